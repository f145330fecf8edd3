import numpy as np
import pandas as pd
import pytest
from support import changed, decay, example

import caldesign
from caldesign.models.build import direct_model
from caldesign.study import reweighting
from caldesign.study.factorial import factorial_points
from caldesign.study.ratios import geometric_interval
from caldesign.study.truth import Truth


def ratios(scores):
    logs = np.log(scores.set_index(["tau2", "repeat", "design"])["rmspe"]).unstack()
    return np.exp(logs.sub(logs["robust"], axis=0).groupby("tau2").mean())


def test_the_papers_claim_and_the_predictive_strategys_gain():
    found = ratios(caldesign.compare(example("toy", study={"tau2": [0, 0.1, 0.5], "repeats": 200})))
    assert found.loc[0, ["pure_model", "factorial"]].between(0.85, 1.3).all()
    assert found.loc[0.1:, "pure_model"].min() >= 1.3
    assert found.loc[0.1:, "factorial"].min() >= 1.2
    assert found.loc[0.1:, "predictive"].max() <= 0.85
    assert found.loc[0, "predictive"] <= 1.05


@pytest.mark.parametrize(("name", "tau2", "repeats"), [("toy", [0, 0.1], 8), ("diaper", [0, 6], 3)])
def test_the_fast_estimator_agrees_with_emcee(name, tau2, repeats):
    study = {"tau2": tau2, "repeats": repeats, "designs": ["robust", "factorial"], "test_points": 200}
    fast, slow = (
        caldesign.compare(example(name, design={"draws": 6}, study=study | {"sampler": sampler}))
        for sampler in ("auto", "emcee")
    )
    assert (set(fast["sampler"]), set(slow["sampler"])) == ({"shared"}, {"emcee"})
    fast, slow = (each.groupby(["design", "tau2"])[["rmspe", "coverage"]].mean() for each in (fast, slow))
    np.testing.assert_allclose(fast["rmspe"], slow["rmspe"], rtol=0.02)
    np.testing.assert_allclose(fast["coverage"], slow["coverage"], atol=0.02)


def test_a_thin_sample_falls_back_to_emcee(monkeypatch):
    monkeypatch.setattr(reweighting, "LEAST_EFFECTIVE_SIZE", 1e9)
    scores = caldesign.compare(example("toy", study={"tau2": [0], "repeats": 2, "designs": ["robust"]}))
    assert set(scores["sampler"]) == {"emcee"}
    assert scores["rmspe"].max() < 0.08


def test_the_simulated_discrepancy_has_the_stated_covariance():
    problem = caldesign.load(example("toy"))
    truth, points = Truth.of(problem, direct_model(problem)), np.array([[0.1, 0.1], [0.32, 0.1]])
    draws = [truth.discrepancy(points, repeat)[:, 0] for repeat in range(3000)]
    np.testing.assert_allclose(np.cov(draws, rowvar=False), [[1, np.exp(-0.5)], [np.exp(-0.5), 1]], atol=0.08)


def test_a_users_design_meets_the_same_reality():
    settings = decay(response={"noise_sd": 0.05}, design={"draws": 3})
    caldesign.make_design(settings).to_csv("mine.csv")
    scores = caldesign.compare(
        changed(settings, study={"tau2": [0.1], "repeats": 4, "designs": ["robust", "mine.csv"]})
    )
    ours, theirs = (scores[scores["design"] == name]["rmspe"] for name in ("robust", "mine.csv"))
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("factors", "runs", "distinct", "words"),
    [
        (2, 8, 4, []),
        (5, 16, 8, [3, 3, 4]),
        (6, 32, 16, [4, 4, 4]),
        (7, 64, 32, [4, 5, 5]),
        (5, 32, 16, [5]),
        (4, 19, 8, [4]),
    ],
)
def test_fractions_have_the_catalogued_minimum_aberration(factors, runs, distinct, words):
    points = factorial_points(factors, runs)
    subsets = (np.arange(1, 2**factors)[:, None] >> np.arange(factors)) & 1
    constant = np.ptp(points @ subsets.T % 2, axis=0) == 0
    assert sorted(subsets[constant].sum(axis=1)) == words
    assert (len(points), len(pd.DataFrame(points).drop_duplicates())) == (runs, distinct)


def test_the_interval_of_a_geometric_mean():
    assert geometric_interval(np.exp([0.0, 2.0])) == pytest.approx(np.exp([1, 1 - 12.7062, 1 + 12.7062]), rel=1e-4)
