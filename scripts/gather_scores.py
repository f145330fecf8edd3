"""Join the scores, and compare the designs."""

from caldesign.pipeline.job import Job
from caldesign.study.ratios import rmspe_ratios

with Job(snakemake) as job:
    study = job.table("parts")
    job.save(study=study, ratios=rmspe_ratios(study))
