description: >-
  Does an inhibitor compete with the substrate, or bind elsewhere? The design is for telling the two mechanisms apart.
  The values are invented, and so are the data, which were simulated from the competitive one.
factors:
  substrate: {low: 0.5, high: 30, step: 0.5, unit: mM}
  inhibitor: {low: 0, high: 40, step: 1, unit: uM}
parameters: &kinetics
  vmax: {prior: uniform, low: 5, high: 12}
  km: {prior: lognormal, median: 4, sigma: 0.5}
  ki: {prior: lognormal, median: 8, sigma: 0.8}
response: {name: rate, noise_sd: 0.4}
model:
  formula: vmax*substrate/(km*(1 + inhibitor/ki) + substrate)
alternatives:
  noncompetitive:
    parameters: *kinetics
    model:
      formula: vmax*substrate/((km + substrate)*(1 + inhibitor/ki))
design:
  strategy: optimal
  criterion: discrimination
  runs: 12
calibration:
  data: rivals.csv
