"""Paired comparisons of designs over a study's repeats."""

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.tables.store import Table, from_records

_AVERAGED = ("rmspe", "coverage", "parameter_error", "parameter_coverage")


def geometric_interval(ratios: Array) -> tuple[float, float, float]:
    """Return the geometric mean of independent ratios, and the ends of its 95% interval."""
    from scipy.special import stdtrit

    logs = np.log(ratios)
    half = stdtrit(len(logs) - 1, 0.975) * logs.std(ddof=1) / np.sqrt(len(logs)) if len(logs) > 1 else np.nan
    return float(np.exp(logs.mean())), float(np.exp(logs.mean() - half)), float(np.exp(logs.mean() + half))


def rmspe_ratios(study: Table) -> Table:
    """Return each design's RMSPE over that of `robust`, or of the first design, for each response and τ²."""
    names = list(dict.fromkeys(study["design"].tolist()))
    baseline = "robust" if "robust" in names else names[0]
    base, keyed = study.take(study["design"] == baseline), "response" in study.columns
    responses = base["response"] if keyed else np.full(len(base), "")
    rows = []
    for name in names:
        own = study.take(study["design"] == name)
        for response in dict.fromkeys(responses.tolist()):
            for tau2 in np.unique(own["tau2"][responses == response]).tolist():
                these = (own["tau2"] == tau2) & (responses == response)
                ratio, low, high = geometric_interval(own["rmspe"][these] / base["rmspe"][these])
                row = {"design": name} | ({"response": response} if keyed else {})
                row |= {"tau2": tau2, "ratio": ratio, "low": low, "high": high}
                rows.append(row | {key: own[key][these].mean() for key in _AVERAGED})
    return from_records(rows, baseline=baseline)
