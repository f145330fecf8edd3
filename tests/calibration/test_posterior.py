import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import changed, decay, example, normal, problem, span, uniform

import caldesign
from caldesign.calibration.fitting.convergence import ess_and_rhat
from caldesign.calibration.fitting.modes import Modes

PLAIN = {"location_scale": False, "discrepancy": "never"}
LINE = problem("a + b*x", {"x": span(0, 1)}, {"a": uniform(-100, 100), "b": uniform(-100, 100)}, calibration=PLAIN)


def measured(function, count=12, noise=0.1, high=1.0, seed=0):
    x = np.linspace(0, high, count)
    return pd.DataFrame({"x": x, "y": function(x) + noise * np.random.default_rng(seed).normal(size=count)})


def test_puromycin_matches_r():
    fit = caldesign.calibrate(example("puromycin", calibration=PLAIN), "puromycin.csv")
    found = fit.parameters.set_index("parameter")
    assert found["best_fit"].tolist() == pytest.approx([212.684, 0.064121, 10.934], rel=5e-5)
    assert (found["sd"][:2] / [6.947, 0.008281]).between(1, 1.35).all()
    assert found["ess"].min() >= 1000
    assert found["rhat"].max() <= 1.02
    assert (fit.warnings, fit.summary["discrepancy_added"]) == ([], False)
    # The replicates' sum of squares is 697.5, and R's fit leaves 10 × 10.934².
    assert fit.summary["lack_of_fit"]["f"] == pytest.approx((10 * 10.934**2 - 697.5) / 4 / (697.5 / 6), rel=1e-3)


def test_a_line_with_unknown_noise_has_students_intervals():
    data = measured(lambda x: 1 + 2 * x)
    fit, peer = caldesign.calibrate(LINE, data), stats.linregress(data["x"], data["y"])
    slope, quantile = fit.parameters.iloc[1], stats.t.ppf(0.975, 10)
    assert slope["best_fit"] == pytest.approx(peer.slope, rel=1e-8)
    assert ((slope[["low", "high"]] - peer.slope) / peer.stderr).tolist() == pytest.approx(
        [-quantile, quantile], rel=0.08
    )
    residual = np.sqrt(((data["y"] - peer.intercept - peer.slope * data["x"]) ** 2).sum() / 10)
    at_zero = fit.predict({"x": [0]}).iloc[0]
    assert at_zero["high"] - at_zero["mean"] == pytest.approx(
        quantile * np.hypot(residual, peer.intercept_stderr), rel=0.04
    )


def test_normal_priors_and_known_noise_give_the_conjugate_posterior():
    data = measured(lambda x: 1 + 2 * x, 5, 0.5)
    settings = changed(LINE, parameters={"a": normal(0, 1), "b": normal(1, 0.5)}, response={"noise_sd": 0.5})
    found, design = caldesign.calibrate(settings, data).parameters, np.column_stack([np.ones(5), data["x"]])
    covariance = np.linalg.inv(design.T @ design / 0.25 + np.diag([1, 4]))
    mean = covariance @ (design.T @ data["y"] / 0.25 + [0, 4])
    assert found["parameter"].tolist() == ["a", "b"]
    np.testing.assert_allclose(found["best_fit"], mean, rtol=1e-7)
    np.testing.assert_allclose(found["mean"], mean, atol=0.025)
    np.testing.assert_allclose(found["sd"], np.sqrt(covariance.diagonal()), rtol=0.05)


@pytest.mark.parametrize(
    ("prior", "peer"),
    [
        ({"prior": "lognormal", "median": 2, "sigma": 0.5}, stats.lognorm(0.5, scale=2)),
        ({"prior": "loguniform", "low": 0.5, "high": 10}, stats.loguniform(0.5, 10)),
    ],
)
def test_log_priors_match_quadrature_and_the_mode_is_in_the_users_units(prior, peer):
    settings = problem("a*x", {"x": span(0, 1)}, {"a": prior}, calibration=PLAIN, response={"noise_sd": 1})
    found = caldesign.calibrate(settings, {"x": [1], "y": [3.5]}).parameters.iloc[0]
    grid = np.linspace(0.5, 10, 200_001)
    density = peer.pdf(grid) * stats.norm.pdf(3.5, grid)
    assert found["best_fit"] == pytest.approx(grid[density.argmax()], abs=1e-3)
    assert found["mean"] == pytest.approx(np.average(grid, weights=density), abs=0.06)


def test_a_change_of_units_changes_no_conclusion():
    data = measured(lambda x: np.exp(-0.5 * x) + 0.2 * np.sin(x), 14, 0.02, 10)
    first, second = (
        caldesign.calibrate(
            problem(f"{scale}*exp(-b*x) + {shift}", {"x": span(0, 10)}, {"b": uniform(0.1, 1)}),
            data.assign(y=scale * data["y"] + shift),
        )
        for scale, shift in ((1, 0), (1e6, 2.7e8))
    )
    assert first.summary["log_bayes_factor"] == pytest.approx(second.summary["log_bayes_factor"], abs=0.3)
    assert first.parameters["best_fit"][0] == pytest.approx(second.parameters["best_fit"][0], rel=1e-4)
    np.testing.assert_allclose(second.predict()["sd"] / 1e6, first.predict()["sd"], rtol=0.08)


@pytest.mark.parametrize(("shift", "scale"), [(0.4, 1.3), (50, 1), (0, 3)])
def test_a_location_and_scale_bias_is_recovered(shift, scale):
    settings = problem("exp(-b*x)", {"x": span(0, 10)}, {"b": uniform(0.1, 1)})
    fit = caldesign.calibrate(settings, measured(lambda x: shift + scale * np.exp(-0.5 * x), 16, 0.005, 10))
    assert fit.parameters["mean"][:3].tolist() == pytest.approx([0.5, shift, scale - 1], abs=0.02)
    assert not fit.summary["discrepancy_added"]


def test_measurements_at_one_point_still_calibrate():
    data = pd.DataFrame({"x1": 0.5, "x2": 1.0, "y": 1.13 + 0.05 * np.random.default_rng(0).normal(size=8)})
    for response in ({"noise_sd": 0.05}, {}):
        fit = caldesign.calibrate(example("toy") | {"response": response}, data)
        assert fit.summary["converged"]
        assert fit.predict(data[:1])["mean"].item() == pytest.approx(data["y"].mean(), abs=0.02)


def test_rows_may_be_missing_reordered_or_off_plan():
    data = measured(lambda x: 1 + 2 * x, high=1.2)
    messy = pd.concat([data[::-1], pd.DataFrame({"x": [0.3, 0.4]})]).assign(operator="A")
    fit = caldesign.calibrate(LINE, messy)
    pd.testing.assert_frame_equal(fit.parameters, caldesign.calibrate(LINE, data).parameters, check_exact=True)
    assert fit.warnings[0].startswith("2 of 14 rows have no y")
    assert fit.warnings[1].startswith("2 of 12 measurements are outside the region, the first at x = 1.09")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            decay(parameters={"b": uniform(0.1, 0.4)}, calibration=PLAIN),
            "b is pressed against the upper bound of its prior, 0.4",
        ),
        (
            problem("2*exp(-b^2*x)", {"x": span(0, 10)}, {"b": uniform(-2, 2)}),
            "several modes: near b = -?0.7.*; b = -?0.7",
        ),
        (decay(calibration={"location_scale": True}), "a scales the whole model, and so is confounded with beta1"),
        (decay(calibration=PLAIN | {"max_steps": 20}), "Sampling did not converge"),
        (decay(calibration=PLAIN, response={"noise_sd": 0.001}), "intervals may be too narrow"),
    ],
)
def test_doubts_are_voiced(settings, message):
    with pytest.warns(caldesign.CaldesignWarning, match=message):
        caldesign.calibrate(settings, measured(lambda x: 2 * np.exp(-0.5 * x), 12, 0.02, 10))


def test_the_diagnostics_on_chains_of_known_correlation():
    rng, chains = np.random.default_rng(0), np.zeros((4000, 16))
    for step in range(1, len(chains)):
        chains[step] = 0.8 * chains[step - 1] + rng.normal(size=16)
    ess, rhat = ess_and_rhat(chains)
    assert (ess, rhat) == (pytest.approx(chains.size * 0.2 / 1.8, rel=0.1), pytest.approx(1, abs=0.01))
    chains[:, 0] += 4
    assert ess_and_rhat(chains)[1] > 1.05


@pytest.mark.parametrize("seed", range(4))
def test_a_frequency_is_found_among_many_modes(seed):
    settings = problem("a*sin(w*x)", {"x": span(0, 10)}, {"a": uniform(0, 5), "w": uniform(0, 30)}, seed=seed)
    fit = caldesign.calibrate(settings, measured(lambda x: 2 * np.sin(17 * x), 120, 0.05, 10))
    assert fit.parameters["best_fit"][1] == pytest.approx(17, abs=0.01)
    assert fit.parameters["mean"].iloc[-1] < 0.07


def test_a_mode_that_only_the_sampler_finds_becomes_the_best_fit(monkeypatch):
    monkeypatch.setattr("caldesign.calibration.posterior.find_modes", lambda *_: Modes(np.array([[2.0]])))
    settings = problem("sin(w*x)", {"x": span(0, 10)}, {"w": uniform(0, 8)}, calibration=PLAIN)
    fit = caldesign.calibrate(settings, measured(lambda x: np.sin(6 * x), 60, 0.05, 10))
    assert fit.parameters["best_fit"].tolist() == pytest.approx([6, 0.05], abs=0.015)


def test_a_mistyped_measurement_is_pointed_out():
    data = measured(lambda x: 2 * np.exp(-0.5 * x), noise=0.02, high=5)
    settings = decay(None, calibration={"location_scale": False})
    assert not any("disagrees" in each for each in caldesign.calibrate(settings, data).warnings)
    data.loc[4, "y"] *= 10
    with pytest.warns(caldesign.CaldesignWarning, match=f"disagrees with the rest: y = {data['y'][4]:.6g} at"):
        caldesign.calibrate(settings, data)


@pytest.mark.parametrize("unit", [1, 2.54e-6])
def test_replicates_that_tie_by_rounding_do_not_fake_a_discrepancy(unit):
    x = np.array([0, 0, 0.13, 0.21, 0.38, 0.47, 0.5, 0.5, 0.64, 0.72, 0.86, 0.93, 1, 1])
    settings = changed(LINE, calibration={"discrepancy": "auto"}, model={"formula": f"{unit}*(a + b*x)"})
    fit = caldesign.calibrate(settings, {"x": x, "y": unit * (1 + 3.1416 * x).round(2)})
    assert not fit.summary["discrepancy_added"]
    assert fit.parameters["best_fit"].iloc[-1] > unit * 0.001


def test_measurements_listed_twice_are_refused():
    data = measured(lambda x: x)
    data.to_csv("all.csv")
    data[:6].to_excel("first.xlsx")
    data[6:].to_csv("second.csv")
    assert caldesign.calibrate(changed(LINE, calibration={"data": ["first.xlsx", "second.csv"]})).summary["converged"]
    with pytest.raises(caldesign.CaldesignError, match=r"every measurement in second\.csv is also in all\.csv"):
        caldesign.calibrate(changed(LINE, calibration={"data": ["all.csv", "second.csv"]}))
    with pytest.warns(caldesign.CaldesignWarning, match="6 measurements repeat another exactly"):
        caldesign.calibrate(LINE, pd.concat([data, data[:6]]))


def test_a_response_in_other_units_is_pointed_out():
    settings = problem("exp(-b*x)", {"x": span(0, 10)}, {"b": uniform(0.2, 0.4)})
    with pytest.warns(caldesign.CaldesignWarning, match="closer to .* × the model.*units"):
        caldesign.calibrate(settings, measured(lambda x: 1000 * np.exp(-0.3 * x), 20, 10, 10))


@pytest.mark.parametrize("location_scale", [True, False])
def test_exact_data_are_called_exact(location_scale):
    settings = problem(
        "exp(-b*x)", {"x": span(0, 10)}, {"b": uniform(0, 1)}, calibration={"location_scale": location_scale}
    )
    fit = caldesign.calibrate(settings, measured(lambda x: np.exp(-0.3 * x), 12, 0, 10))
    assert fit.parameters["best_fit"][0] == pytest.approx(0.3, rel=1e-8)
    assert not fit.summary["discrepancy_added"]
    assert "meets the measurements exactly" in fit.warnings[-1]


def test_a_skewed_prediction_gets_a_skewed_interval():
    settings = problem(
        "exp(k*x)", {"x": span(0, 5)}, {"k": normal(1, 0.2)}, calibration=PLAIN, response={"noise_sd": 0.01}
    )
    predicted = caldesign.calibrate(settings, {"x": [0], "y": [1]}).predict({"x": [5]})
    np.testing.assert_allclose(np.log(predicted[["low", "high"]]), [[5 - 1.96, 5 + 1.96]], atol=0.15)


def test_a_point_where_most_of_the_posterior_fails_gets_no_prediction():
    settings = problem(
        "sqrt(x - c)", {"x": span(0, 2)}, {"c": uniform(0, 1)}, calibration=PLAIN, response={"noise_sd": 0.02}
    )
    fit = caldesign.calibrate(settings, {"x": [1, 1.5], "y": [0.5**0.5, 1]})
    with pytest.warns(caldesign.CaldesignWarning, match="fails for most of the posterior at 1 of 2"):
        assert fit.predict({"x": [0.47, 1]})["mean"].isna().tolist() == [True, False]
