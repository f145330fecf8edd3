import math

import emcee
import numpy as np
import pytest
from scipy import stats
from support import problem, span, uniform

import caldesign
from caldesign.calibration.fitting.moves import IndependenceMove, ScreenedMove
from caldesign.calibration.fitting.proposal import Mixture
from caldesign.calibration.fitting.stand_in import Quadratic
from caldesign.calibration.likelihood import whole

X = np.linspace(0.1, 4, 12)
DECAY = problem("a*exp(-b*x)", {"x": span(0, 4)}, {"a": uniform(1, 20), "b": uniform(0.1, 3)})


def standard(points):
    return -0.5 * (points**2).sum(axis=1)


@pytest.mark.parametrize("screened", [False, True])
def test_the_moves_sample_the_target_whatever_proposes_and_screens(screened):
    rng = np.random.default_rng(0)
    proposal = Mixture(np.ones(1), np.array([[-0.5]]), np.array([[[1.5]]]))
    move = IndependenceMove(standard, proposal, 40, 7, rng)
    if screened:
        wrong = IndependenceMove(lambda points: standard((points - 0.8) / 1.4), proposal, 40, 7, rng)
        move = ScreenedMove(standard, wrong, 3, rng)
    sampler = emcee.EnsembleSampler(40, 1, standard, moves=move, vectorize=True)
    sampler.run_mcmc(rng.normal(size=(40, 1)), 400)
    shares = [0.025, 0.25, 0.5, 0.75, 0.975]
    assert stats.norm.cdf(np.quantile(sampler.get_chain(), shares)) == pytest.approx(shares, abs=0.02)


def test_a_quadratic_is_recovered_and_goes_straight_on_beyond_its_sample():
    priors, rng = caldesign.load(DECAY).priors, np.random.default_rng(0)

    def model(parameters):
        a, b = parameters.T
        return np.stack([1 + a * b, a - b**2], axis=1)[..., None]

    sample, fresh = (rng.normal([10, 1], sd, (60, 2)) for sd in (0.1, 0.03))
    quadratic = Quadratic.fit(priors, sample, model(sample), rng.uniform(0.5, 1, 60))
    np.testing.assert_allclose(quadratic(fresh), model(fresh), rtol=1e-10)
    far = quadratic(quadratic.centre + np.outer([1, 2, 3], [1, 1]))
    np.testing.assert_allclose(far[0] + far[2], 2 * far[1])


def test_remembered_values_are_not_asked_for_again_until_they_are_crowded_out(monkeypatch):
    monkeypatch.setattr(whole, "_MOST_REMEMBERED", 3)
    asked = []
    values = whole.remembering(lambda rows: asked.extend(rows[:, 0].tolist()) or 10 * rows)
    for rows in ([1, 2, 1], [2, 3, 4], [4, 1]):
        assert values(np.array(rows, dtype=float)[:, None])[:, 0].tolist() == [10 * each for each in rows]
    assert asked == [1, 2, 3, 4, 1]


def test_a_costly_model_that_is_wrong_gets_the_formulas_intervals_from_few_calls():
    calls = []

    def decay(x, a, b):
        calls.append(x)
        return a * math.exp(-b * x)

    data = {"x": X, "y": 10 * np.exp(-X) + 0.15 * np.sin(2 * X) + 0.1 * np.random.default_rng(0).normal(size=len(X))}
    settings = DECAY | {"response": {"noise_sd": 0.1}}
    costly, cheap = (caldesign.calibrate(each, data) for each in (settings | {"model": {"python": decay}}, settings))
    assert costly.summary["converged"]
    assert len(calls) < 5000 * len(X)
    ours, theirs = costly.parameters[:2], cheap.parameters[:2]
    for column, within in (("mean", 0.1), ("low", 0.4), ("high", 0.4)):
        assert ((ours[column] - theirs[column]) / theirs["sd"]).abs().max() < within
    assert costly.summary["discrepancy_probability"] == pytest.approx(
        cheap.summary["discrepancy_probability"], abs=0.04
    )


def test_a_costly_model_keeps_both_of_its_modes():
    settings = problem("a*x", {"x": span(0, 4)}, {"a": uniform(-3, 3)}, response={"noise_sd": 0.1})
    settings |= {"model": {"python": lambda x, a: math.pow(a, 2) * x}}
    settings |= {"calibration": {"location_scale": False, "discrepancy": "never"}}
    fit = caldesign.calibrate(settings, {"x": [1, 2, 3], "y": [4, 8, 12]})
    assert (fit.posterior["a"] > 0).mean() == pytest.approx(0.5, abs=0.06)
