"""Do the stage that has this rule's name. Its function is in caldesign/pipeline/stages/."""

from caldesign.pipeline.hand_over import run_job

run_job(snakemake)
