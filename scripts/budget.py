"""Estimate what other numbers of runs would give."""

from caldesign.design.budget import budget
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(budget=budget(job.planning, job.table("design")))
