# The problem that made results/stored, with invented measurements. Its work files, logs and figures are left out.
name: stored
factors:
  x: {low: 0, high: 4, step: 0.1}
parameters:
  a: {prior: uniform, low: 1, high: 3}
  b: {prior: uniform, low: 0.3, high: 0.8}
model:
  command: sh model.sh {x} {a} {b}
  surrogate: {runs: 14, calls_per_job: 14}
design: {runs: 8, draws: 2}
calibration: {data: results/stored/run_sheet.csv, location_scale: false, discrepancy: always, max_steps: 20}
study: {tau2: [0], repeats: 2, test_points: 8, designs: [robust]}
