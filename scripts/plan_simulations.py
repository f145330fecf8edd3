"""Choose where to run the slow model."""

from caldesign.models.computer_experiment import computer_experiment
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(requests=computer_experiment(job.problem))
