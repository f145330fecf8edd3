name: oven
description: A resin is cured on four days, and the oven is set once a day. The model and its values are invented.
factors:
  temp: {low: 100, high: 160, step: 5, unit: °C}
  time: {low: 5, high: 90, step: 1, unit: min}
parameters:
  rate: {prior: lognormal, median: 0.04, sigma: 0.3, unit: 1/min}
  doubling: {prior: uniform, low: 15, high: 30, unit: °C}
  full: {prior: normal, mean: 85, sd: 5, unit: Shore D}
response: {name: hardness, unit: Shore D}
model:
  formula: full * (1 - exp(-rate * 2^((temp - 130)/doubling) * time))
design:
  runs: 12
  blocks: {count: 4, fixed: [temp]}
