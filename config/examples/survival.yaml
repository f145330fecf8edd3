name: survival
description: >-
  Spores are heated. Some are plated and counted, and some go into 24 tubes that are scored for growth.
  The model, its values and the measurements are invented.
factors:
  time: {low: 1, high: 12, step: 0.5, unit: min}
parameters:
  spores: {prior: lognormal, median: 300, sigma: 0.5}
  rate: {prior: lognormal, median: 0.4, sigma: 0.4, unit: 1/min}
  tube_share: {value: 0.05}
joint_prior:
  correlations: [[spores, rate, 0.3]]
derived:
  decimal_reduction_time: ln(10)/rate
responses:
  colonies: {noise: poisson}
  tubes: {noise: binomial, trials: 24}
model:
  terms: {alive: spores * exp(-rate*time)}
  formula: {colonies: alive, tubes: 1 - exp(-tube_share*alive)}
design: {runs: 8}
calibration: {data: survival.csv}
