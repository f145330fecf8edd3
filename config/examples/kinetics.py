"""The reactions 2A -> B -> C in a batch reactor. Every argument is an array with an entry for each run."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

GAS_CONSTANT = 8.314e-3  # kJ/(mol K)
REFERENCE = 343.15  # K, at which k1 and k2 are stated
STEPS = 24


def predict(
    temperature: Array,
    time: Array,
    catalyst: NDArray[np.str_],
    k1: Array,
    k2: Array,
    energy: Array,
    pd_boost: Array,
) -> Array:
    """Return the yield of B in percent, from a' = -k1 a² and b' = k1 a² - k2 b."""
    arrhenius = np.exp(-energy / GAS_CONSTANT * (1 / (temperature + 273.15) - 1 / REFERENCE))
    first, second = k1 * arrhenius * np.where(catalyst == "Pd", pd_boost, 1.0), k2 * arrhenius
    a, b = np.ones_like(time), np.zeros_like(time)
    # Steps grow with time, since the first reaction is fastest at the start. Splitting each keeps it stable.
    for share in np.diff(np.linspace(0, 1, STEPS + 1) ** 2):
        step = share * time
        converted = a - a / (1 + first * a * step)
        decay = np.exp(-second * step / 2)
        a, b = a - converted, (b * decay + converted) * decay
    return 100 * b
