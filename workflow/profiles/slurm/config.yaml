# Needs the `slurm` extra. Add your site's settings on the command line or in a copy of this folder:
#   --default-resources slurm_account=... slurm_partition=... mem_mb=1000 runtime=30
executor: slurm
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
rerun-incomplete: true
nolock: true

# Rules that take a moment are local. Short jobs share an allocation.
groups:
  search: search
  reduce_optima: assemble
  augment: assemble
  calibrate: calibration
  predict: calibration
  calibration_figures: calibration
  rival_design: study
  score: study
group-components:
  search: 2

# Memory is in MB and time in minutes. Both grow with each retry.
# The time for a simulator's calls comes from model.timeout.
default-resources:
  mem_mb: 1000 * attempt
  runtime: 30 * attempt
set-resources:
  simulate: {mem_mb: 2000 * attempt}
  simulate_design: {mem_mb: 2000 * attempt}
  fit_surrogate: {mem_mb: 2000 * attempt, runtime: 30 * attempt}
  refit: {mem_mb: 2000 * attempt, runtime: 60 * attempt}
  calibrate_existing: {mem_mb: 2000 * attempt, runtime: 60 * attempt}
  prior_draws: {mem_mb: 1000 * attempt, runtime: 10 * attempt}
  search: {mem_mb: 1000 * attempt, runtime: 30 * attempt}
  reduce_optima: {mem_mb: 1000 * attempt, runtime: 15 * attempt}
  augment: {mem_mb: 1500 * attempt, runtime: 30 * attempt}
  diagnose: {mem_mb: 1000 * attempt, runtime: 15 * attempt}
  budget: {mem_mb: 1500 * attempt, runtime: 30 * attempt}
  calibrate: {mem_mb: 2000 * attempt, runtime: 60 * attempt}
  predict: {mem_mb: 2000 * attempt, runtime: 15 * attempt}
  rival_design: {mem_mb: 1500 * attempt, runtime: 30 * attempt}
  score: {mem_mb: 1500 * attempt, runtime: 60 * attempt}
  design_figures: {mem_mb: 1000 * attempt, runtime: 10 * attempt}
  calibration_figures: {mem_mb: 2000 * attempt, runtime: 10 * attempt}
  study_figures: {mem_mb: 1000 * attempt, runtime: 10 * attempt}
