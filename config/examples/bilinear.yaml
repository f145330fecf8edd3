# The paper's 13-run example: the four corners twice, and five runs placed by maxpro.
name: bilinear
factors:
  x1: {low: 0, high: 1}
  x2: {low: 0, high: 1}
parameters:
  b0: {prior: normal, mean: 1, sd: 1}
  b1: {prior: normal, mean: 1, sd: 1}
  b2: {prior: normal, mean: 1, sd: 1}
  b3: {prior: normal, mean: 1, sd: 1}
model:
  formula: b0 + b1*x1 + b2*x2 + b3*x1*x2
# The model is linear in its parameters, so one draw gives the design for all.
design: {runs: 13, replicates: 2, draws: 1, extrema: none, fill: maxpro}
