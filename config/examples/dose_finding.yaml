description: >-
  Which dose gives 90% of the greatest effect? A sigmoid Emax curve, with invented values. Higher doses cost more, and
  the money, not the number of subjects, is the limit.
factors:
  dose: {low: 0, high: 200, step: 5, unit: mg}
parameters:
  e0: {prior: normal, mean: 2, sd: 1}
  emax: {prior: normal, mean: 12, sd: 2}
  ed50: {prior: lognormal, median: 25, sigma: 0.3}
  hill: {prior: uniform, low: 1.5, high: 3}
derived:
  ed90: ed50*9^(1/hill)
response: {name: effect, noise_sd: 1}
model:
  formula: e0 + emax*dose^hill/(ed50^hill + dose^hill)
design:
  strategy: optimal
  focus: [ed90]
  runs: 80
  cost: 100 + 0.5*dose
  max_cost: 8000
