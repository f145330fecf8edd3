"""The quantities that a design is for: those of `design.focus`, or else all the parameters."""

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem

_STEP = 1e-5  # of a central difference, in prior sds
_UNSTEADY = 0.1  # a jump doubles a difference quotient when its step is halved
# A quantity whose sd is this many times what its quartiles suggest has tails so heavy that its sd means nothing.
_HEAVY_TAILS = 5.0
_NORMAL_IQR = 1.349


def focus_of(problem: Problem) -> list[str]:
    return problem.design.focus or list(problem.priors.names)


def gradients(priors: Priors, names: list[str], values: Array) -> Array:
    """Return (draws, parameters, quantities): some quantities' derivatives at (draws, parameters) values.

    They are NaN at a jump, where halving the step changes them.
    """
    steps = _STEP * np.minimum(priors.scale_at(values), np.where(values != 0, 100 * np.abs(values), np.inf))

    def differences(steps: Array) -> Array:
        shifts = steps[:, :, None] * np.eye(len(priors))
        above, below = (priors.formulas.derive(values[:, None] + sign * shifts) for sign in (1, -1))
        columns = [
            (above[name] - below[name]) / (2 * steps) if name in above else 0 * values + np.equal(priors.names, name)
            for name in names
        ]
        return np.stack(columns, axis=2)

    coarse, fine = differences(steps), differences(steps / 2)
    change, size = (np.abs(each * steps[:, :, None]).max(axis=1, keepdims=True) for each in (fine - coarse, coarse))
    return np.where(change <= _UNSTEADY * size, coarse, np.nan)


def prior_sds(priors: Priors, names: list[str], values: Array) -> Array:
    """Return (draws, quantities). A parameter whose prior is in logarithms has an sd in proportion to its value."""
    sds = dict(zip(priors.names, priors.scale_at(values).T, strict=True))
    if set(names) - set(sds):
        for name, sample in priors.derive(priors.sample(4096, stream(0, "derived"))).items():
            sample = sample[np.isfinite(sample)] if np.isfinite(sample).any() else np.zeros(1)
            central = float(np.ptp(np.quantile(sample, [0.25, 0.75]))) / _NORMAL_IQR
            sds[name] = np.full(len(values), central if sample.std() > _HEAVY_TAILS * central > 0 else sample.std())
    return np.column_stack([sds[name] for name in names])


def relative_gradients(priors: Priors, names: list[str], values: Array) -> Array:
    """Return the `gradients` of each quantity over its prior sd."""
    sds = prior_sds(priors, names, values)
    return gradients(priors, names, values) / np.where(sds > 0, sds, 1.0)[:, None]
