"""Join the calls, or read the user's table of them."""

from caldesign.models.simulations import read_simulations
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(simulations=job.optional("parts") or read_simulations(job.problem))
