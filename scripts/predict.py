"""Predict from the stored calibration."""

from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    path = job.problem.calibration.predict
    points = job.problem.read_runs([path], "calibration.predict", response=False) if path else None
    job.save(predictions=job.calibration.predictions(points), residuals=job.calibration.residuals())
