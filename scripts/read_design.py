"""Read a user's design for the study."""

from caldesign.pipeline.job import Job
from caldesign.study.rivals import users_design

with Job(snakemake) as job:
    job.save(design=users_design(job.problem, snakemake.params.path))
