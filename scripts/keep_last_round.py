"""Put the last round of nesting where results belong."""

from caldesign.pipeline.job import Job

with Job(snakemake) as job:
    job.save(**{name: job.table(name) for name, _ in snakemake.output.items()})
