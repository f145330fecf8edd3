name: mixture
description: Hardness of a tablet made of three excipients that add up to 100%. The model and its values are invented.
factors:
  lactose: {low: 10, high: 80, step: 0.5, unit: "%"}
  cellulose: {low: 10, high: 70, step: 0.5, unit: "%"}
  starch: {low: 5, high: 40, step: 0.5, unit: "%"}
constraints:
  - lactose + cellulose + starch == 100
parameters:
  h_lactose: {prior: uniform, low: 40, high: 100}
  h_cellulose: {prior: uniform, low: 100, high: 200}
  synergy: {prior: normal, mean: 0, sd: 80}
  softening: {prior: uniform, low: 0.01, high: 0.06}
response: {name: hardness, unit: N, noise_sd: 2}
model:
  terms:
    l: lactose / 100
    c: cellulose / 100
  formula: (h_lactose*l + h_cellulose*c + synergy*l*c) * exp(-softening*starch)
design: {runs: 16}
