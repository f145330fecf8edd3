"""Calibrate on the runs already made, for a follow-up design."""

from caldesign.calibration.calibrate import calibrate
from caldesign.calibration.measurements import Measurements
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    fit = calibrate(job.problem, job.model, Measurements.from_rows(job.problem.existing).table(job.problem))
    job.save(posterior=fit.posterior, learnt=fit.discrepancy)
