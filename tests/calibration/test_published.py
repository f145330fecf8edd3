"""Maximum-likelihood fits that were computed without caldesign, in R or SciPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, changed, example, problem, span, uniform

import caldesign

DATA = Path(__file__).parent / "data"
PLAIN = {"location_scale": False, "discrepancy": "never"}
PINENE = '''
import numpy as np


def predict(time, k1, k2, k3, k4, k5):
    """The closed form: the last three species follow a pair of linear equations, forced by the first."""
    total = k1 + k2
    pinene, middle = 100 * np.exp(-total * time), (k3 + k4 + k5) / 2
    slow, fast = middle - np.sqrt(middle**2 - k3 * k5), middle + np.sqrt(middle**2 - k3 * k5)
    terms = [(a, 100 * k2 * np.exp(-a * time) / ((b - a) * (c - a))) for a, b, c in
             ((total, slow, fast), (slow, total, fast), (fast, total, slow))]
    allo, dimer = sum((k5 - a) * term for a, term in terms), sum(k4 * term for _, term in terms)
    dipentene = k1 / total * (100 - pinene)
    pyronene = 100 - pinene - dipentene - allo - dimer
    return dict(pinene=pinene, dipentene=dipentene, alloocimene=allo, pyronene=pyronene, dimer=dimer)
'''


def borrowed(name):
    """Return data from a GPL package, which cannot be kept here."""
    path = ROOT.parent / "shared" / "reference" / "data" / name
    return pd.read_csv(path) if path.exists() else pytest.skip(f"{name} is GPL data, and is not in {path.parent}")


def check(settings, data, best, log_likelihood=None, **scales):
    fit = caldesign.calibrate(changed(settings, calibration=PLAIN), data)
    np.testing.assert_allclose(fit.parameters["best_fit"][: len(best)], best, rtol=5e-5)
    if log_likelihood:
        assert fit.summary["log_likelihood"] == pytest.approx(log_likelihood, abs=2e-4)
    for name, value in scales.items():
        assert fit.summary["maximum_likelihood_scales"][name] == pytest.approx(value, rel=5e-5)
    assert fit.summary["converged"]
    return fit


def test_five_responses_each_with_its_own_noise():
    Path("pinene.py").write_text(PINENE)
    data = pd.read_csv(ROOT / "config" / "examples" / "pinene.csv", comment="#")
    settings = {
        "factors": {"time": span(0, 40000)},
        "parameters": {f"k{index}": uniform(1e-6, 1e-3) for index in range(1, 6)},
        "responses": {name: {} for name in data.columns[1:]},
        "model": {"python": "pinene.py:predict"},
    }
    fit = check(settings, data, 1e-5 * np.array([5.923785, 2.952759, 2.048190, 30.29641, 4.919698]), -41.102034)
    sds = [each["maximum_likelihood_scales"]["noise_sd"] for each in fit.summary["responses"].values()]
    np.testing.assert_allclose(sds, [0.750117, 0.804165, 0.429310, 0.607028, 0.898789], rtol=5e-5)
    assert fit.parameters["parameter"].tolist()[5:7] == ["noise_sd[pinene]", "noise_sd[dipentene]"]
    assert list(fit.predict({"time": [100]})) == ["time", "response", "mean", "sd", "low", "high", "model_mean"]


def test_binomial_counts_with_a_column_of_trials():
    settings = problem(
        "1/(1 + exp(-b0 - b1*dose))",
        {"dose": span(1.6, 1.9)},
        {"b0": uniform(-200, 0), "b1": uniform(0, 100)},
        response={"name": "killed", "noise": "binomial", "trials": "n"},
        derived={"ld50": "-b0/b1"},
    )
    fit = check(settings, DATA / "beetles.csv", [-60.71745, 34.27033, 1.771721], -18.71513)
    np.testing.assert_allclose(fit.parameters["sd"], [5.18071, 2.91214, 0.0038581], rtol=0.06)
    half = fit.predict({"dose": [1.771721] * 2, "n": [20, 1000]})
    np.testing.assert_allclose(half["mean"], [10, 500], rtol=0.01)
    assert half.loc[0, ["low", "high"]].tolist() in ([5, 15], [5, 14], [6, 15], [6, 14])


@pytest.mark.parametrize(
    ("noise", "best", "log_likelihood", "scales"),
    [
        ("proportional", [198.0571, 0.0470110], -50.44306, {"noise_cv": 0.123198}),
        ("lognormal", [203.5829, 0.0528518], -49.85856, {"noise_sd": 0.118213}),
    ],
)
def test_noise_that_follows_the_signal(noise, best, log_likelihood, scales):
    check(example("puromycin", response={"noise": noise}), "puromycin.csv", best, log_likelihood, **scales)


@pytest.mark.parametrize(
    ("noise", "best", "log_likelihood"),
    [
        ({"sd_column": "sd"}, [10.1341, 957.771, 128.281, 34.2443, 209.691], None),
        ({"noise": "poisson"}, [11.046, 961.38, 127.62, 34.233, 211.62], -191.9524),
    ],
)
def test_decay_counts(noise, best, log_likelihood):
    highs = {"a1": 50, "a2": 2000, "a3": 500, "a4": 1000, "a5": 1000}
    settings = problem(
        "a1 + a2*exp(-time/a4) + a3*exp(-time/a5)",
        {"time": span(0, 900)},
        {name: uniform(1, high) for name, high in highs.items()},
        response={"name": "counts", **noise},
        joint_prior={"constraints": ["a4 < a5"]},
    )
    fit = check(settings, DATA / "silver.csv", best, log_likelihood)
    assert (fit.posterior["a4"] < fit.posterior["a5"]).all()


def test_left_censoring():
    data = borrowed("tobin.csv")
    data["durable"] = np.where(data.pop("censored"), "<0", data["durable"].astype(str))
    parameters = {"b0": uniform(-200, 200), "b1": uniform(-5, 5), "b2": uniform(-2, 2)}
    factors = {"age": span(30, 65), "quant": span(200, 300)}
    settings = problem("b0 + b1*age + b2*quant", factors, parameters, response={"name": "durable"})
    check(settings, data, [15.14487, -0.1290593, -0.0455417], -28.94013, noise_sd=5.572540)


def test_students_t():
    factors = {"air": span(50, 80), "temp": span(17, 27), "acid": span(70, 95)}
    parameters = {"b0": uniform(-200, 200)} | {name: uniform(-5, 5) for name in ("b1", "b2", "b3")}
    settings = problem(
        "b0 + b1*air + b2*temp + b3*acid", factors, parameters, response={"name": "loss", "outliers": True}
    )
    check(settings, borrowed("stackloss.csv"), [-40.06809, 0.857091, 0.745269, -0.115125], -51.42334, noise_sd=2.024534)


def test_errors_that_carry_over_from_one_reading_to_the_next():
    data, parameters = borrowed("chloride.csv"), {"a": uniform(25, 60), "b": uniform(0.5, 1), "k": uniform(0.03, 0.5)}
    settings = problem(
        "a*(1 - b*exp(-k*time))", {"time": span(2, 8)}, parameters, response={"name": "conc"}, series={"along": "time"}
    )
    ignored = check(settings, data, [39.09490, 0.828437, 0.158522])
    assert any("response.correlated: true" in warning for warning in ignored.warnings)
    scales = {"noise_sd": 0.187007, "correlation_length": -0.1 / np.log(0.682709)}
    fit = check(
        changed(settings, response={"correlated": True}), data, [38.98571, 0.825375, 0.158677], 30.54380, **scales
    )
    assert fit.parameters["parameter"].tolist()[3:] == list(scales)
    assert fit.parameters["best_fit"][3] == pytest.approx(0.192429, rel=5e-5)
