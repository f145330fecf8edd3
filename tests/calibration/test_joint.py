"""The joint fit, against posteriors that are worked out here with dense matrices and grids."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import changed, decay, example, normal, problem, span, uniform

import caldesign
from caldesign.calibration.likelihood.cells import Cells
from caldesign.numerics.bias_priors import length_scale_prior
from caldesign.numerics.kernels import correlation
from caldesign.pipeline.in_process import InProcess

PLAIN = {"location_scale": False, "discrepancy": "never"}
X = np.linspace(0.05, 1, 10)
NOISE = np.random.default_rng(0).normal(size=40)


def agrees(fit, row, grid, log_density):
    weights = np.exp(log_density - logsumexp(log_density))
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    ends = np.interp([0.025, 0.975], weights.cumsum() - weights / 2, grid)
    found = fit.parameters.iloc[row]
    assert found["mean"] == pytest.approx(mean, abs=0.08 * sd)
    np.testing.assert_allclose(found[["low", "high"]].to_numpy(float), ends, atol=0.25 * sd)


@pytest.mark.parametrize("bump", [0.0, 0.12])
def test_the_posterior_the_evidence_and_a_prediction_match_quadrature(bump):
    y, grid = np.exp(-2 * X) + bump * np.sin(6 * X) + 0.03 * NOISE[:10], np.linspace(0.2, 6, 600)
    settings = problem("exp(-k*x)", {"x": span(0, 1)}, {"k": uniform(0.2, 6)}, response={"noise_sd": 0.03})
    fit = caldesign.calibrate(changed(settings, calibration={"location_scale": False}), {"x": X, "y": y})
    (lengths, chances), points = length_scale_prior(1), np.append(X, 0.5)[:, None]
    cells, residuals, logs, means = Cells.smooth(chances, 40, 10, False), y - np.exp(-np.outer(grid, X)), [], []
    for kernel, ratio, mass in zip(cells.kernel, cells.ratio, cells.log_mass, strict=True):
        near = ratio**2 * correlation(points / lengths[kernel], points / lengths[kernel], "matern")
        covariance = np.eye(10) + near[:10, :10]
        logs.append(mass + stats.multivariate_normal.logpdf(residuals, cov=0.03**2 * covariance))
        means.append(np.exp(-grid / 2) + residuals @ np.linalg.solve(covariance, near[:10, 10]))
    density = logsumexp(logs, axis=0)
    agrees(fit, 0, grid, density)
    assert fit.parameters["best_fit"][0] == pytest.approx(grid[density.argmax()], abs=0.01)
    assert fit.summary["discrepancy_probability"] == pytest.approx(
        np.exp(logsumexp(logs[1:]) - logsumexp(logs)), abs=0.02
    )
    predicted = fit.predict({"x": [0.5]}).iloc[0]
    assert predicted["mean"] == pytest.approx(np.average(means, weights=np.exp(logs - np.max(logs))), abs=0.002)
    assert predicted["model_mean"] == pytest.approx(np.exp(-fit.posterior["k"] / 2).mean(), abs=0.003)


def test_censored_combined_noise_with_outliers_matches_quadrature():
    x = np.linspace(0, 4, 16)
    y = 5 * np.exp(-x) + np.hypot(0.1, 0.5 * np.exp(-x)) * NOISE[:16]
    cells = np.where(y < 0.25, "<0.25", y.astype(str))
    response = {"noise": "combined", "noise_sd": 0.1, "outliers": True}
    settings = problem("5*exp(-k*x)", {"x": span(0, 4)}, {"k": uniform(0.5, 2)}, response=response, calibration=PLAIN)
    fit = caldesign.calibrate(settings, {"x": x, "y": cells})
    grid, log_cv = np.linspace(0.5, 2, 400), np.linspace(-14, 4, 200)
    mean = 5 * np.exp(-np.outer(grid, x))[:, None]
    peer = stats.t(4, mean, np.hypot(0.1, np.exp(log_cv)[:, None] * mean))
    mix = np.log(0.1 / np.sqrt(np.mean(np.maximum(y, 0.25) ** 2))) - log_cv
    logs = np.where(y < 0.25, peer.logcdf(0.25), peer.logpdf(y)).sum(axis=2) + stats.norm.logpdf(mix, -1, 2.5)
    agrees(fit, 0, grid, logsumexp(logs, axis=1))


def test_counts_with_a_discrepancy_match_a_plain_monte_carlo_integral():
    """The Laplace approximation is checked against averaging the Poisson likelihood over drawn discrepancies."""
    rng, x, grid = np.random.default_rng(1), np.linspace(0, 1, 6), np.linspace(-1, 5, 90)
    y = rng.poisson(30 * np.exp(-2 * x + 0.4 * np.sin(7 * x)))
    settings = problem("30*exp(-k*x)", {"x": span(0, 1)}, {"k": uniform(-1, 5)}, response={"noise": "poisson"})
    settings = changed(settings, calibration={"location_scale": False, "data": write(x, y)})
    stages = InProcess(caldesign.load(settings))
    tables = stages.after("calibrate")
    lengths, chances = length_scale_prior(1)
    cells, logs = Cells.smooth(chances, 40, 6, False), []
    for kernel, size, ratio, mass in zip(
        cells.kernel, tables["discrepancy"]["discrepancy_sd"], cells.ratio, cells.log_mass, strict=True
    ):
        near = correlation(x[:, None] / lengths[kernel], x[:, None] / lengths[kernel], "matern")
        bias = size * rng.multivariate_normal(np.zeros(6), near, 16_000 if ratio else 1)
        linked = np.log(30) - np.outer(grid, x)
        likelihoods = (linked @ y)[:, None] + bias @ y - np.exp(linked) @ np.exp(bias).T
        logs.append(mass + logsumexp(likelihoods, axis=1) - np.log(len(bias)))
    fit = caldesign.calibrate(stages.graph.plan.problem)
    assert fit.summary["discrepancy_probability"] == pytest.approx(
        np.exp(logsumexp(logs[1:]) - logsumexp(logs)), abs=0.03
    )
    # At counts this low the approximation uses up most of the tolerance, so four chains' errors are averaged.
    fits = [caldesign.calibrate(settings | {"seed": seed}, "data.csv") for seed in range(4)]
    pooled = sum(each.parameters[["mean", "low", "high"]] for each in fits) / len(fits)
    agrees(SimpleNamespace(parameters=pooled), 0, grid, logsumexp(logs, axis=0))


def write(x, y):
    pd.DataFrame({"x": x, "y": y}).to_csv("data.csv")
    return "data.csv"


def test_block_offsets_match_quadrature():
    x, day = np.tile(np.linspace(0, 1, 4), 5), np.repeat(list("abcde"), 4)
    same = day[:, None] == day
    y = 2 + x + 0.1 * NOISE[:20] + 0.3 * np.repeat(NOISE[20:25], 4)
    settings = problem("a + x", {"x": span(0, 1)}, {"a": uniform(-2, 6)}, calibration=PLAIN | {"block": "day"})
    fit, grid, logs = caldesign.calibrate(settings, {"x": x, "y": y, "day": day}), np.linspace(-2, 6, 1500), []
    for ratio in np.geomspace(0.03, 60, 120):
        covariance, residuals = np.eye(20) + ratio**2 * same, y - x - grid[:, None]
        squares = (residuals * np.linalg.solve(covariance, residuals.T).T).sum(axis=1)
        logs.append(np.log(ratio / (1 + ratio**2)) - np.linalg.slogdet(covariance)[1] / 2 - 10 * np.log(squares))
    agrees(fit, 0, grid, logsumexp(logs, axis=0))
    assert fit.parameters["parameter"].tolist() == ["a", "noise_sd", "block_sd"]
    squares = (fit.posterior[["noise_sd", "block_sd"]] ** 2).sum(axis=1).mean() + fit.posterior["a"].var()
    assert fit.predict({"x": [0.5]})["sd"][0] == pytest.approx(np.sqrt(squares), rel=0.1)


@pytest.mark.parametrize("response", [{}, {"noise_sd": 0.1}])
def test_leave_one_out_is_that_of_least_squares(response):
    y, parameters = 1 + 2 * X + 0.1 * NOISE[:10], {"a": uniform(-1e3, 1e3), "b": uniform(-1e3, 1e3)}
    settings = problem(
        "a + b*x", {"x": span(0, 1)}, parameters, response=response, calibration=PLAIN | {"data": write(X, y)}
    )
    residuals, design = InProcess(caldesign.load(settings)).after("predict")["residuals"], np.column_stack([X**0, X])
    for row in range(10):
        rest, others = np.delete(design, row, 0), np.delete(y, row)
        best, squares = np.linalg.lstsq(rest, others)[:2]
        variance = 0.01 if response else squares[0] / (7 - 2)
        assert residuals["loo_mean"][row] == pytest.approx(design[row] @ best, abs=1e-5)
        leverage = design[row] @ np.linalg.solve(rest.T @ rest, design[row])
        assert residuals["loo_sd"][row] == pytest.approx(np.sqrt(variance * (1 + leverage)), rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "noise", "dropped"),
    [
        ("a + b*x/(0.3 + x)", "constant", {"beta0": ["a"], "beta1": ["b"]}),
        ("a*exp(-b*x)", "constant", {"beta1": ["a"]}),
        ("a*exp(-b*x)", "lognormal", {"beta0": ["a"], "beta1": ["b"]}),
        ("exp(-a*x) + x^b", "constant", {}),
    ],
)
def test_a_beta_is_dropped_where_the_parameters_do_its_job(formula, noise, dropped):
    settings = problem(
        formula, {"x": span(0, 1)}, {"a": normal(2, 0.5), "b": normal(1, 0.2)}, response={"noise": noise}
    )
    fit = caldesign.calibrate(settings, {"x": X, "y": 2 + X / 2 + 0.05 * NOISE[:10]})
    assert fit.summary["dropped"] == dropped
    assert [beta for beta in ("beta0", "beta1") if not fit.posterior[beta].any()] == list(dropped)


def test_puromycin_mildly_favours_an_offset_and_keeps_the_least_squares_value():
    fit = caldesign.calibrate(example("puromycin"))
    assert fit.parameters["low"][1] < 0.064121 < fit.parameters["high"][1]
    assert 0.25 < fit.summary["location_scale_probability"] < 0.95
    split = fit.summary["with_without"]["location_scale"]
    assert split["without"]["K"]["low"] < 0.064121 < split["without"]["K"]["high"]
    assert split["with"]["K"]["mean"] > split["without"]["K"]["mean"]


def test_responses_with_gaps_add_their_information():
    settings = decay(None, calibration=PLAIN) | {
        "parameters": {"a": normal(0, 1)},
        "responses": {"u": {"noise_sd": 0.5}, "v": {"noise_sd": 2}},
        "model": {"formula": {"u": "a*x", "v": "3*a"}},
    }
    fit = caldesign.calibrate(settings, {"x": [1, 2, 3], "u": [1.2, None, 2.7], "v": [None, 2.0, 4.0]})
    precision = 1 + (1 + 9) / 0.25 + 2 * 9 / 4
    assert fit.parameters["best_fit"][0] == pytest.approx(((1.2 + 8.1) / 0.25 + 18 / 4) / precision)
    assert fit.parameters["sd"][0] == pytest.approx(precision**-0.5, rel=0.05)


def test_correlated_priors_and_an_earlier_posterior_give_the_conjugate_posterior():
    y, design = 1 + 2 * X + 0.5 * NOISE[:10], np.column_stack([X**0, X])
    line = problem("a + b*x", {"x": span(0, 1)}, {"a": normal(0, 1), "b": normal(0, 1)}, response={"noise_sd": 0.5})
    line = changed(line, calibration=PLAIN, joint_prior={"correlations": [["a", "b", 0.8]]})
    covariance = np.linalg.inv(design.T @ design / 0.25 + np.linalg.inv([[1, 0.8], [0.8, 1]]))
    mean, sd = covariance @ design.T @ y / 0.25, np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(caldesign.calibrate(line, {"x": X, "y": y}).parameters["best_fit"], mean, rtol=1e-5)
    caldesign.calibrate(line, {"x": X[:5], "y": y[:5]}).posterior.to_parquet("earlier.parquet")
    later = line | {
        "parameters": {name: {"prior": "samples"} for name in "ab"},
        "joint_prior": {"samples": "earlier.parquet"},
    }
    found = caldesign.calibrate(later, {"x": X[5:], "y": y[5:]}).parameters
    np.testing.assert_allclose((found["mean"] - mean) / sd, 0, atol=0.12)
    np.testing.assert_allclose(found["sd"], sd, rtol=0.07)


def test_an_integer_parameter_matches_summation():
    x, k = np.linspace(0.3, 3, 8), np.linspace(0.5, 2, 500)
    y = (1 - np.exp(-x)) ** 3 + 0.03 * NOISE[:8]
    parameters = {"k": uniform(0.5, 2), "n": uniform(1, 6, integer=True), "top": {"value": 1}}
    settings = problem(
        "top*(1 - exp(-k*x))^n", {"x": span(0, 3)}, parameters, response={"noise_sd": 0.03}, calibration=PLAIN
    )
    fit = caldesign.calibrate(settings, {"x": x, "y": y})
    logs = np.array([stats.norm.logpdf(y, (1 - np.exp(-np.outer(k, x))) ** n, 0.03).sum(axis=1) for n in range(1, 7)])
    shares = [(fit.posterior["n"] == n).mean() for n in range(1, 7)]
    np.testing.assert_allclose(shares, np.exp(logsumexp(logs, axis=1) - logsumexp(logs)), atol=0.03)
    assert fit.parameters["best_fit"][1] == 1 + logs.max(axis=1).argmax()
    assert fit.warnings == []


def test_model_probabilities_are_those_of_the_normal_marginal_likelihoods():
    y = 1 + X + 0.5 * X**2 + 0.05 * NOISE[:10]
    line = problem("a + b*x", {"x": span(0, 1)}, {"a": normal(0, 2), "b": normal(0, 2)}, response={"noise_sd": 0.05})
    curve = {"parameters": {name: normal(0, 2) for name in "abc"}, "model": {"formula": "a + b*x + c*x^2"}}
    fit = caldesign.calibrate(changed(line, calibration=PLAIN, alternatives={"curve": curve}), {"x": X, "y": y})
    designs = [np.vander(X, columns) for columns in (2, 3)]
    logs = np.array(
        [stats.multivariate_normal.logpdf(y, cov=0.05**2 * np.eye(10) + 4 * each @ each.T) for each in designs]
    )
    models = pd.DataFrame(fit.summary["models"])
    assert models["model"].tolist() == ["main", "curve"]
    assert np.diff(np.log(models["probability"]))[0] == pytest.approx(logs[1] - logs[0], abs=0.05)
    assert any("depend heavily on the widths" in warning for warning in fit.warnings)
