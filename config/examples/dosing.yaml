name: dosing
description: A drug is taken twice by mouth. Choose each subject's dose and sampling times. All values are invented.
factors:
  dose: {levels: [50, 100, 200], unit: mg}
  t: {low: 0.25, high: 48, step: 0.25, unit: h}
series: {along: t, samples: 5, min_gap: 0.5}
parameters:
  ka: {prior: uniform, low: 0.6, high: 2, unit: 1/h}
  clearance: {prior: uniform, low: 4, high: 10, unit: l/h}
  volume: {prior: uniform, low: 20, high: 45, unit: l}
response:
  name: conc
  unit: mg/l
  noise: proportional
  limits: {low: 0.05}        # the assay reads nothing below this: type <0.05
model:
  time: t
  ode:
    gut: {initial: 0, rate: -ka*gut}
    blood: {initial: 0, rate: ka*gut - clearance/volume*blood}
  doses:
    - {state: gut, amount: dose, at: [0, 12]}
  formula: blood/volume
design: {runs: 6}
