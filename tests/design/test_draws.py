"""The draws stand for the joint prior, or for a posterior, whatever kind its parameters are."""

import numpy as np
import pytest
from support import decay, designed, normal, problem, span, uniform

import caldesign
from caldesign.design.draws import prior_draws
from caldesign.models.build import direct_model
from caldesign.tables.store import Table


def draws_of(settings, posterior=None):
    loaded = caldesign.load(settings)
    return prior_draws(loaded, direct_model(loaded), posterior)


def test_draws_follow_correlations():
    draws = draws_of(decay(joint_prior={"correlations": [["a", "b", -0.9]]}))
    assert np.corrcoef(draws["a"], draws["b"])[0, 1] == pytest.approx(-0.9, abs=0.06)


def test_draws_keep_out_of_a_gap_in_the_prior():
    draws = draws_of(decay(joint_prior={"constraints": ["abs(a - 2) > 0.8"]}, design={"draws": 5}))
    assert (np.abs(draws["a"] - 2) > 0.8).all()


def test_a_posterior_across_the_ends_of_a_period_stays_one_cluster():
    parameters = {"a": uniform(1, 2), "phase": uniform(0, 2 * np.pi, periodic=True)}
    sample = np.random.default_rng(0).normal([1.5, 0], [0.1, 0.1], (2000, 2))
    posterior = Table({"a": sample[:, 0], "phase": sample[:, 1] % (2 * np.pi)})
    settings = problem("a*sin(x + phase)", {"x": span(0, 6)}, parameters, 6, design={"draws": 5})
    phases = draws_of(settings, posterior)["phase"]
    assert ((phases >= 0) & (phases <= 2 * np.pi)).all()
    assert np.cos(phases).min() > np.cos(0.3)
    assert np.sin(phases).std() == pytest.approx(0.1, abs=0.03)


def test_a_fixed_parameter_needs_no_runs():
    planning, plan = designed(decay(4, parameters={"a": {"value": 2}}, design={"draws": 1}))
    assert list(planning.draws.columns) == ["draw", "b"]
    assert plan.query("role == 'd_optimal'")["x"].tolist() == pytest.approx([1 / 0.55] * 2, abs=1e-3)


def test_what_is_learnt_of_one_parameter_narrows_a_correlated_one():
    parameters, joint = {"a": normal(1, 1), "b": normal(1, 1)}, {"correlations": [["a", "b", 0.96]]}
    settings = problem("a + 1e-9*b*x", {"x": span(0, 1)}, parameters, 6, joint_prior=joint, response={"noise_sd": 1e-3})
    sds = caldesign.diagnose(settings).query("quantity == 'expected_sd'")["value"]
    assert sds.tolist() == pytest.approx([1e-3 / 6**0.5, 0.28], rel=0.02)
