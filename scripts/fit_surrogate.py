"""Fit the Gaussian-process surrogate."""

from caldesign.models.surrogate_fit import fit_surrogate
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(surrogate=fit_surrogate(job.problem, job.table("simulations")))
