"""Draw the design's figures."""

from caldesign.pipeline.job import Job
from caldesign.report.design_figures import design_figures
from caldesign.report.plotting import save_figures

with Job(snakemake) as job:
    save_figures(design_figures(job.planning, job.table("design"), job.table("budget")), snakemake.output)
