from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import normal, span, uniform

import caldesign
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.fingerprint import digest
from caldesign.problem.problem import Problem

GRID = span(0, 1, step=0.1)
# Each with the digest of the points that the first release asks for. They name stored calls, and must never change.
RELEASED = {
    "3e7e41b29c0e2996761a": {"factors": {"x": span(0, 10)}, "parameters": {"a": uniform(1, 3), "b": normal(0.5, 0.2)}},
    "19f67fa5ac81bd08743c": {
        "seed": 7,
        "factors": {
            "x": span(1e-3, 10, scale="log"),
            "t": span(-5, 5, step=0.5),
            "m": {"categories": ["Pt", "Pd", "Rh"]},
            "l": {"levels": [1, 2, 5]},
        },
        "parameters": {
            "a": {"prior": "lognormal", "median": 2, "sigma": 0.5},
            "b": {"prior": "loguniform", "low": 0.01, "high": 10},
            "c": normal(1.7e9, 10, low=1.7e9 - 5),
        },
    },
    "82f6b256048662478daf": {"factors": {"x": span(0, 1), "z": span(0, 1)}, "constraints": ["x + z <= 0.4"]},
    "c5db45b8ef5d05abb5fe": {"factors": {"x": GRID, "z": GRID}, "constraints": ["x + z == 0.7"]},
    "5e78e9a5f606c19fcf89": {
        "seed": 3,
        "factors": {f"x{i}": span(0, 1) for i in range(14)},
        "constraints": ["x0 <= x1"],
        "parameters": {f"a{i}": uniform(1, 3) for i in range(15)},
    },
}


@pytest.mark.parametrize("expected", RELEASED)
def test_the_points_are_the_first_releases_whatever_numpys_generator_does(expected, monkeypatch):
    monkeypatch.setattr(np.random, "default_rng", lambda *_: np.random.Generator(np.random.MT19937(0)))
    settings = {"parameters": {"a": uniform(1, 3)}, "model": {"command": "true", "surrogate": {"runs": 40}}}
    assert digest(computer_experiment(Problem.from_dict(settings | RELEASED[expected])).records()) == expected


def planned(parameters, **sections):
    model = {"formula": f"x + {' + '.join(parameters)}", "surrogate": {}}
    settings = {"factors": {"x": span(0, 1)}, "parameters": parameters, "model": model}
    return computer_experiment(caldesign.load(settings | sections)).frame()


def test_integers_are_whole_and_fixed_parameters_cost_no_calls():
    plan = planned({"n": uniform(1, 5, integer=True), "g": {"value": 9.81}, "phase": uniform(0, 6, periodic=True)})
    assert list(plan) == ["x", "n", "phase"]
    assert len(plan) == 30
    assert sorted(set(plan["n"])) == [1, 2, 3, 4, 5]
    assert plan["n"].value_counts().min() >= 3
    assert np.diff(np.sort(np.append(plan["phase"], [0, 6]))).max() < 0.6


def test_no_call_breaks_the_priors_constraints():
    plan = planned({"a": uniform(0, 1), "b": uniform(0, 1)}, joint_prior={"constraints": ["a > b + 0.8"]})
    assert (plan["a"] > plan["b"] + 0.8).all()
    assert len(plan.drop_duplicates()) == 30
    assert np.ptp(plan["b"]) > 0.15


def test_calls_follow_a_prior_of_samples():
    rng = np.random.default_rng(0)
    a = rng.normal(5, 1, 1000)
    pd.DataFrame({"a": a, "b": a + rng.normal(0, 0.1, 1000)}).to_csv(Path("samples.csv"), index=False)
    plan = planned({"a": {"prior": "samples"}, "b": {"prior": "samples"}}, joint_prior={"samples": "samples.csv"})
    assert (plan["a"] - plan["b"]).abs().max() < 0.6
    assert plan["a"].min() < 3 < 7 < plan["a"].max()
