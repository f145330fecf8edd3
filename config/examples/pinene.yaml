name: pinene
description: >-
  Thermal isomerisation of alpha-pinene, measured by Fuguitt and Hawkins (1947), with the model of Box, Hunter,
  MacGregor and Erjavec (1973). Five rates are fitted to five responses, and six further samples are planned.
  The model misses pyronene, as the report shows.
factors:
  time: {low: 600, high: 40000, step: 10, unit: min}
parameters:
  k1: {prior: loguniform, low: 1e-6, high: 1e-2, unit: 1/min}
  k2: {prior: loguniform, low: 1e-6, high: 1e-2, unit: 1/min}
  k3: {prior: loguniform, low: 1e-6, high: 1e-2, unit: 1/min}
  k4: {prior: loguniform, low: 1e-6, high: 1e-2, unit: 1/min}
  k5: {prior: loguniform, low: 1e-6, high: 1e-2, unit: 1/min}
responses:
  pinene: {unit: "%"}
  dipentene: {unit: "%"}
  alloocimene: {unit: "%"}
  pyronene: {unit: "%"}
  dimer: {unit: "%"}
model:
  time: time
  ode:
    pinene: {initial: 100, rate: -(k1 + k2)*pinene}
    dipentene: {initial: 0, rate: k1*pinene}
    alloocimene: {initial: 0, rate: k2*pinene - (k3 + k4)*alloocimene + k5*dimer}
    pyronene: {initial: 0, rate: k3*alloocimene}
    dimer: {initial: 0, rate: k4*alloocimene - k5*dimer}
design: {runs: 6, existing: pinene.csv}
calibration: {data: pinene.csv}
