name: pathway
description: When to sample the intermediate of A → B → C, with the model in an SBML file. All values are invented.
factors:
  t: {low: 0.5, high: 30, step: 0.5, unit: min}
parameters:
  k1: {prior: uniform, low: 0.4, high: 1, unit: 1/min}
  k2: {prior: uniform, low: 0.1, high: 0.3, unit: 1/min}
response: {name: B, unit: mM}
model: {sbml: pathway.xml, time: t}
design: {runs: 8, draws: 8}
