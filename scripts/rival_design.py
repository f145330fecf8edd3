"""Make one of the study's designs."""

from caldesign.pipeline.job import Job
from caldesign.study.rivals import rival_design

with Job(snakemake) as job:
    job.save(design=rival_design(job.planning, snakemake.wildcards.rival))
