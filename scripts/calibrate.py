"""Calibrate in two steps."""

from caldesign.calibration.calibrate import calibrate
from caldesign.pipeline.job import Job
from caldesign.pipeline.stored import provenance

with Job(snakemake) as job:
    fit = calibrate(job.problem, job.model, job.table("measured"))
    posterior = fit.posterior.noting(provenance=provenance(job.problem, job.optional("surrogate"), job.results))
    job.save(measured=fit.measured, posterior=posterior, parameters=fit.parameters, discrepancy=fit.discrepancy)
