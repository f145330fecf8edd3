# Needs the `slurm` extra. Add your site's settings on the command line or in a copy of this folder:
#   --default-resources slurm_account=... slurm_partition=...
executor: slurm
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
rerun-incomplete: true
nolock: true
# Outputs are written whole or not at all. Without this, a failing job of a killed run would delete a newer run's.
keep-incomplete: true

# Rules that take a moment are local. Short jobs share an allocation, and no group has more than two side by side.
groups:
  search: search
  reduce_optima: assemble
  augment: assemble
  calibrate: calibration
  predict: calibration
  calibration_figures: calibration
  rival_design: rivals
  score: study
group-components:
  search: 2
  rivals: 2
  study: 2

# Each rule states its own memory and time, which grow with each retry. They are not here, because one
# --set-resources on the command line would replace the whole table. These are for anything else.
default-resources:
  mem_mb: 1000 * attempt
  runtime: 30 * attempt
