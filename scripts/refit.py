"""Refit the surrogate on the new simulations, and design again."""

from caldesign.pipeline.job import Job
from caldesign.pipeline.stages import Round, next_round

with Job(snakemake) as job:
    before = Round(*map(job.table, ("simulations", "surrogate", "local", "design")))
    number = int(snakemake.wildcards.round)
    after = next_round(job.problem, before, job.table("answers"), job.table("draws"), job.optional("learnt"), number)
    job.save(**vars(after))
