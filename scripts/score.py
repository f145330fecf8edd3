"""Score one design on some repeats."""

from caldesign.pipeline.job import Job
from caldesign.study.scores import score_design

with Job(snakemake) as job:
    job.save(scores=score_design(job.problem, job.model, snakemake.params.label, job.table("design"), job.span))
