"""Draw the study's figures."""

from caldesign.pipeline.job import Job
from caldesign.report.plotting import save_figures
from caldesign.report.study_figures import study_figures
from caldesign.study.truth import Truth

with Job(snakemake) as job:
    truth = Truth.of(job.problem, job.model)
    save_figures(study_figures(truth, job.tables("designs"), job.table("study"), job.table("ratios")), snakemake.output)
