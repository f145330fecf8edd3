"""Write the page."""

from pathlib import Path

from caldesign.pipeline.job import Job
from caldesign.report.page import render_page
from caldesign.tables.atomic import write_atomically

with Job(snakemake) as job:
    names = [name for name, paths in snakemake.input.items() if paths and name not in ("stamp", "figures")]
    figures = {Path(path).stem: Path(path).read_bytes() for path in snakemake.input.figures}
    page = render_page(job.problem, {name: job.table(name) for name in names}, figures, snakemake.params.notes)
    write_atomically(Path(snakemake.output.page), page.encode())
