"""Read the user's measurements."""

from caldesign.inputs.runs import read_measurements
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(
        measured=read_measurements(job.problem, job.problem.calibration.data).table(
            job.problem.whole_region, job.problem.responses
        )
    )
