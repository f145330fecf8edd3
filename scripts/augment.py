"""Add the space-filling runs, and apply the strategy."""

from caldesign.design.assemble import complete_design
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    core = job.table("core")
    job.save(design=complete_design(job.planning, core, job.optional("surrogate")).noting(**core.details))
