name: kinetics
description: The yield of B in the reactions 2A -> B -> C, from an ODE in Python. All values are invented.
factors:
  temperature: {low: 40, high: 100, unit: °C, step: 1}
  time: {low: 2, high: 120, unit: min, scale: log}
  catalyst: {categories: [Pt, Pd]}
constraints:
  - temperature + 0.4*time <= 115     # long hot runs foul the reactor
parameters:
  k1: {prior: lognormal, median: 0.08, sigma: 0.4, unit: 1/min}
  k2: {prior: lognormal, median: 0.01, sigma: 0.4, unit: 1/min}
  energy: {prior: normal, mean: 45, sd: 8, low: 10, unit: kJ/mol}
  pd_boost: {prior: uniform, low: 1, high: 3}
response: {name: yield, unit: "%", noise_sd: 1}
model:
  python: kinetics.py:predict
design: {runs: 16, draws: 12}
study:
  tau2: [0, 25]
  length_scale: 0.5
  repeats: 10
  test_points: 200
