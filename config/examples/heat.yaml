# A rod is heated at one end and loses heat along its length. An external program solves for its
# temperature, and a surrogate stands in for that program. All values are invented, and so are the
# measurements in heat.csv: the solver at diffusivity 1.1 and loss 0.006, with noise.
name: heat
description: A heated rod, solved by an external program. The measurements are invented.
factors:
  position: {low: 2, high: 10, unit: cm, step: 0.5}
  seconds: {low: 10, high: 120, unit: s, step: 1}
parameters:
  diffusivity: {prior: uniform, low: 0.6, high: 1.6, unit: cm²/s}
  loss: {prior: uniform, low: 0.001, high: 0.015, unit: 1/s}
response: {name: temperature, unit: °C, noise_sd: 0.3}
model:
  command: python3 heat.py {position} {seconds} {diffusivity} {loss}
  timeout: 60
  surrogate: {runs: 40}
design: {runs: 10}
calibration: {data: heat.csv, location_scale: false}
