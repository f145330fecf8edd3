"""Paired comparisons of designs over a study's repeats."""

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.tables.store import Table, from_records


def geometric_interval(ratios: Array) -> tuple[float, float, float]:
    """Return the geometric mean of independent ratios, and the ends of its 95% interval."""
    from scipy.special import stdtrit

    logs = np.log(ratios)
    half = stdtrit(len(logs) - 1, 0.975) * logs.std(ddof=1) / np.sqrt(len(logs)) if len(logs) > 1 else np.nan
    return float(np.exp(logs.mean())), float(np.exp(logs.mean() - half)), float(np.exp(logs.mean() + half))


def rmspe_ratios(study: Table) -> Table:
    """Return each design's RMSPE over that of `robust`, or of the first design, for each τ²."""
    names = list(dict.fromkeys(study["design"].tolist()))
    baseline = "robust" if "robust" in names else names[0]
    base = study.take(study["design"] == baseline)
    rows = []
    for name in names:
        own = study.take(study["design"] == name)
        for tau2 in np.unique(own["tau2"]).tolist():
            these = own["tau2"] == tau2
            ratio, low, high = geometric_interval(own["rmspe"][these] / base["rmspe"][these])
            means = {key: own[key][these].mean() for key in ("rmspe", "coverage", "parameter_error")}
            rows.append({"design": name, "tau2": tau2, "ratio": ratio, "low": low, "high": high, **means})
    return from_records(rows, baseline=baseline)
