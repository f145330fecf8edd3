"""Write the run sheets, keeping any that have been edited."""

from pathlib import Path

from caldesign.design.sheet import in_run_order, sheet_contents
from caldesign.pipeline.job import Job
from caldesign.tables.sheet_keeper import SheetKeeper

with Job(snakemake) as job:
    design, keeper = job.table("design"), SheetKeeper(job.results)
    data, others = (set(map(Path, snakemake.config[key])) for key in ("data_paths", "other_paths"))
    keeper.publish(sheet_contents(job.problem, design), data, others)
    job.save(record=in_run_order(job.problem, design).noting(files=[str(path) for path in keeper.current()]))
