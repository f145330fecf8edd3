"""Reduce the local optima to a few runs."""

from caldesign.design.assemble import reduce_optima
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(core=reduce_optima(job.planning))
