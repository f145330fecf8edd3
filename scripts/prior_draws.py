"""Take support points of the prior, or of the posterior of the runs already made."""

from caldesign.design.draws import prior_draws
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    posterior = job.optional("posterior")
    doubts = [f"From the runs already made: {each}" for each in posterior.details["warnings"]] if posterior else []
    job.save(draws=prior_draws(job.problem, job.model, posterior).noting(warnings=doubts))
