"""Take support points of the prior, or of the posterior of the runs already made."""

from caldesign.design.draws import prior_draws
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(draws=prior_draws(job.problem, job.model, job.optional("posterior")))
