# A caldesign problem. It runs as it is: change it, piece by piece, into your own.
#   caldesign check problem.yaml    finds mistakes in seconds
#   caldesign run problem.yaml      writes results/cooling/report.html and the run sheet
name: cooling

# What you can set in an experiment.
factors:
  minutes: {low: 1, high: 60, unit: min, step: 1}     # step: what the instrument can set
  start: {low: 40, high: 90, unit: °C, step: 0.5}
  # dose: {low: 0.01, high: 100, scale: log}
  # speed: {levels: [100, 200, 400]}
  # lid: {categories: [open, closed]}                 # in a formula: where(lid == "open", a, b)
# constraints:
#   - start + minutes <= 130

# The model's unknown constants, with what you believe about each.
parameters:
  rate: {prior: lognormal, median: 0.05, sigma: 0.5, unit: 1/min}
  room: {prior: normal, mean: 21, sd: 3, unit: °C}
  # a: {prior: uniform, low: 0, high: 1}
  # b: {prior: loguniform, low: 1e-3, high: 10}

# What you measure. Add noise_sd if you know it; otherwise it is estimated.
response: {name: temperature, unit: °C}

# Give one of these four.
model:
  formula: room + (start - room) * exp(-rate * minutes)
  # python: model.py:predict
  # command: ./simulate {minutes} {start} {rate} {room}
  # table: simulations.csv

design:
  runs: 12
  # strategy: predictive                              # best for prediction; the default is robust

# After the experiment, type the results into the run sheet, remove the two # below, and run again.
# calibration:
#   data: results/cooling/run_sheet.csv

# To compare this design with others by simulation:
# study: {repeats: 20}
