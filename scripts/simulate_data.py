"""Simulate one experiment on the design."""

from caldesign.pipeline.job import Job
from caldesign.study.truth import Truth

with Job(snakemake) as job:
    job.save(measured=Truth.of(job.problem, job.model).example(job.table("design")))
