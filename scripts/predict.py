"""Predict from the stored calibration."""

from caldesign.inputs.runs import read_settings
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    path = job.problem.calibration.predict
    points = read_settings(job.problem, path, "calibration.predict") if path else None
    job.save(predictions=job.calibration.predictions(points), residuals=job.calibration.residuals())
