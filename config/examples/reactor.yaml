description: >-
  A -> B -> C in a batch reactor (Wang and Dowling 2022, the example of Pyomo.DoE). One run is to determine two
  prefactors and two activation energies. The design chooses the charge and eight steps of temperature.
factors:
  CA0: {low: 1, high: 5, unit: mol/l}
  T1: &temperature {low: 300, high: 700, unit: K}
  T2: *temperature
  T3: *temperature
  T4: *temperature
  T5: *temperature
  T6: *temperature
  T7: *temperature
  T8: *temperature
  t: {low: 0, high: 1, unit: h}
series:
  along: t
  at: [0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1]
parameters:
  A1: {prior: uniform, low: 70, high: 100, guess: 84.79}
  A2: {prior: uniform, low: 300, high: 450, guess: 371.72}
  E1: {prior: uniform, low: 7, high: 8.5, guess: 7.78}
  E2: {prior: uniform, low: 13.5, high: 16.5, guess: 15.05}
responses:
  A: {unit: mol/l, noise_sd: 0.01}
  B: {unit: mol/l, noise_sd: 0.01}
  C: {unit: mol/l, noise_sd: 0.01}
model:
  time: t
  inputs:
    T: {at: [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875], values: [T1, T2, T3, T4, T5, T6, T7, T8], shape: steps}
  terms:
    k1: A1*exp(-1000*E1/(8.314*T))
    k2: A2*exp(-1000*E2/(8.314*T))
  ode:
    A: {initial: CA0, rate: -k1*A}
    B: {initial: 0, rate: k1*A - k2*B}
    C: {initial: 0, rate: k2*B}
design:
  runs: 1
  strategy: optimal
  draws: 1   # the design is for the guesses; raise it to allow for the priors' spread
