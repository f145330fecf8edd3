"""Simulate at some of the design's settings."""

from caldesign.design.nesting import nested_requests
from caldesign.models.simulations import Simulator
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    requests = nested_requests(job.problem, job.table("design"), job.table("draws"), job.table("simulations"), job.span)
    job.save(answers=Simulator(job.problem, job.results).run(requests))
