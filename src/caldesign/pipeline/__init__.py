"""What the Snakemake rules need: the plan of a run, and the harness of a job."""
