# The toy problem of Krishna et al., "Robust Experimental Designs for Model Calibration".
name: toy
factors:
  x1: {low: 0, high: 1}
  x2: {low: 0, high: 1}
parameters:
  eta: {prior: normal, mean: 0.5, sd: 0.2}
response: {name: y, noise_sd: 0.05}
model:
  formula: exp(-eta*(x1 - 1.5*x2)^2) + exp(-2*eta*(x1 + x2 - 0.7)^2)
design: {runs: 8, replicates: 2, draws: 20}
calibration: {method: two_step, location_scale: true}
study:
  truth: {eta: 0.5}
  tau2: {from: 0, to: 0.5, step: 0.01}
  length_scale: 0.22
  repeats: 20
  test_points: 500
