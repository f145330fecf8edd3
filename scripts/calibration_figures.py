"""Draw the calibration's figures."""

from caldesign.pipeline.job import Job
from caldesign.report.calibration_figures import calibration_figures
from caldesign.report.plotting import save_figures

with Job(snakemake) as job:
    save_figures(calibration_figures(job.calibration, job.table("residuals")), snakemake.output)
