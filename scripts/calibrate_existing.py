"""Calibrate on the runs already made, for a follow-up design."""

from caldesign.calibration.calibrate import calibrate
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    fit = calibrate(
        job.problem, job.model, job.problem.existing.measured().table(job.problem.whole_region, job.problem.responses)
    )
    job.save(posterior=fit.posterior, learnt=fit.discrepancy)
