"""Measure the design."""

from caldesign.design.diagnostics import diagnostics, efficiencies
from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    design = job.table("design")
    by_draw = efficiencies(job.planning, job.planning.region.points_in(design))
    job.save(efficiency=by_draw, diagnostics=diagnostics(job.planning, design, by_draw))
