"""Join the local designs."""

from caldesign.design.strategies.local_optima import judge_searches
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    local = job.table("parts")
    judge_searches(job.problem, job.model, local)
    job.save(local=local)
