import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from support import changed, decay, example

import caldesign
from caldesign.calibration.likelihood.covariance import Kernels, NoiseShape
from caldesign.calibration.step_two import StepTwo, _marginal

X = np.repeat(np.linspace(0, 10, 10), 2)
SETTINGS = decay(calibration={"location_scale": False})


def data(bump, seed=0, x=X):
    noise = 0.03 * np.random.default_rng(seed).normal(size=len(x))
    return pd.DataFrame({"x": x, "y": 2 * np.exp(-0.5 * x) + bump * np.sin(x) + noise})


def test_one_case_of_the_process_agrees_with_scikit_learn():
    rng, new = np.random.default_rng(0), np.linspace(-1, 11, 25)[:, None]
    residuals, absorbed, ratios = rng.normal(size=20), rng.normal(size=(20, 2)), np.array([0.0, 3.0])
    kernels = Kernels(caldesign.load(SETTINGS).region, X[:, None], np.array([[0.2]]))
    peer = GaussianProcessRegressor(9 * Matern(2.0, nu=2.5), alpha=1.0, optimizer=None).fit(X[:, None], residuals)
    spectrum = kernels.spectrum(NoiseShape(np.ones(20)))
    process = StepTwo(spectrum, ratios, np.array([[0.0, 1.0]]), np.ones((1, 2)), 0.0, True)
    mean, variance, _ = process.predict(kernels.features(new), residuals, np.zeros((1, 20)), np.zeros((1, 25)))
    np.testing.assert_allclose([mean, np.sqrt(variance)], peer.predict(new, return_std=True), atol=1e-6)
    log_volume, squares = _marginal(spectrum, ratios, np.ones(2), absorbed, residuals)
    covariance = peer.kernel_(X[:, None]) + np.eye(20) + absorbed @ absorbed.T
    expected = stats.multivariate_normal.logpdf(residuals, cov=covariance)
    assert -0.5 * (log_volume + squares + 20 * np.log(2 * np.pi))[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["joint", "two_step"])
@pytest.mark.parametrize("response", [{}, {"noise_sd": 0.03}])
def test_auto_adds_the_process_only_when_the_data_call_for_it(response, method):
    settings = changed(SETTINGS, response=response, calibration={"method": method})
    assert sum(caldesign.calibrate(settings, data(0, seed)).summary["discrepancy_added"] for seed in range(8)) <= 1
    fit = caldesign.calibrate(settings, data(0.3))
    assert fit.summary["discrepancy_added"]
    assert fit.summary["lack_of_fit"]["p_value"] < 1e-4
    new = data(0.3, 1, np.linspace(0, 10, 200))
    assert (fit.predict(new)["mean"] - new["y"]).std() < 0.05
    if not response:
        assert fit.parameters.set_index("parameter")["mean"]["noise_sd"] == pytest.approx(0.03, rel=0.4)


def test_always_and_never_are_obeyed():
    for mode, bump in (("always", 0), ("never", 0.3)):
        fit = caldesign.calibrate(changed(SETTINGS, calibration={"discrepancy": mode}), data(bump))
        assert fit.summary["discrepancy_added"] == (mode == "always")


def test_a_known_noise_does_not_make_step_one_overconfident():
    settings = changed(SETTINGS, response={"noise_sd": 0.03})
    clean, biased = (caldesign.calibrate(settings, data(bump)).parameters["sd"][0] for bump in (0, 0.3))
    assert biased > 4 * clean


def test_two_thousand_measurements():
    rng = np.random.default_rng(0)
    fit = caldesign.calibrate(SETTINGS, data(0.1, 0, 10 * rng.random(2000)))
    new = data(0.1, 1, 10 * rng.random(2000))
    predicted = fit.predict(new)
    assert fit.summary["converged"]
    assert 0.93 < new["y"].between(predicted["low"], predicted["high"]).mean() < 0.97
    assert predicted["sd"].median() == pytest.approx(0.03, rel=0.06)


@pytest.mark.parametrize("known", [True, False], ids=["known noise", "unknown noise"])
@pytest.mark.parametrize(("name", "tau2"), [("toy", [0, 0.5]), ("diaper", [0, 6, 100])])
def test_intervals_cover_new_measurements(name, tau2, known):
    settings = example(name, study={"tau2": tau2, "repeats": 150, "designs": ["robust"], "test_points": 128})
    if not known:
        settings = changed(settings, study={"noise_sd": settings.pop("response")["noise_sd"]})
    coverage = caldesign.compare(settings).groupby("tau2")["coverage"].mean()
    assert coverage.between(0.90, 0.98).all(), coverage
