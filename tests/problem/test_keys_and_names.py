"""The keys of responses, fixed parameters and derived quantities, and the names that they reserve."""

import pytest
from support import changed, problem, span, uniform

from caldesign import CaldesignError
from caldesign.problem.problem import Problem

ONE = problem("k*x", {"x": span(0, 1)}, {"k": uniform(1, 2)})
TWO = changed(ONE, responses={"a": {}, "b c": None}, model={"formula": {"a": "k*x", "b c": "k"}})
COUNTED = {"noise": "binomial", "trials": "n"}


@pytest.mark.parametrize(
    ("base", "changes", "message"),
    [
        (TWO, {"response": {"name": "y"}}, "both response and responses"),
        (ONE, {"responses": ["a", "b"]}, "responses is .* Write it as responses: {"),
        (ONE, {"response": {"a": {"unit": "g"}}}, "write responses in place of response"),
        (ONE, {"noise": "poisson"}, "noise is an unknown key here. It belongs in response:"),
        (TWO, {"calibration": {"outliers": True}}, "belongs in responses, inside each"),
        (TWO, {"responses": {"noise": "poisson"}}, "noise belongs inside each response"),
        (TWO, {"responses": {"a": {"name": "z"}}}, "name is its key, 'a'"),
        (TWO, {"responses": {"a": {"nois_cv": 1}}}, "responses.a.nois_cv is an unknown key. Did you mean 'noise_cv'"),
        (TWO, {"responses": {"a": {"low": 1}}}, "belongs in responses.a.limits"),
        (TWO, {"responses": {"a": {"limits": [1, 2]}}}, "must hold keys and values: low, high"),
        (TWO, {"responses": {"c[1]": {"noise_sd": 0}}}, r"responses.c\[1\].noise_sd is 0, but"),
        (ONE, {"response": COUNTED | {"trials": 2.5}}, "response.trials must be a whole number above 0, or the name"),
        (
            ONE,
            {"response": COUNTED | {"trials": [5]}},
            r"response.trials is \[5\], but must be a whole number, or text",
        ),
        (ONE, {"calibration": {"location_scale": "atuo"}}, "must be true or false, or 'auto'. Did you mean 'auto'"),
        (TWO, {"model": {"formula": {"a": None}}}, "model.formula.a is blank"),
        (ONE, {"model": {"formula": ["k"]}}, "model.formula is .* must be text, or names with a value for each"),
        (ONE, {"design": {"runs": 8, "draws_per_job": 0}}, "design.draws_per_job is 0, but .* greater"),
        (ONE, {"correlations": []}, "belongs in joint_prior"),
        (ONE, {"derived": "2*k"}, "Write it as derived: {"),
        (ONE, {"derived": {"k": "2*k"}}, "'k' is used in both parameters and derived"),
        (ONE, {"derived": {"beta1": "2*k"}}, "derived: 'beta1' clashes"),
        (TWO, {"derived": {"a": "2*k"}}, "'a' is used in both derived and responses"),
        (TWO, {"derived": {"beta0[a]": "2*k"}}, "clashes"),
        (TWO, {"factors": {"response": span(0, 1)}}, "factors: 'response' clashes"),
        (TWO, {"responses": {"x": {}}}, "'x' is used in both factors and responses"),
        (ONE, {"parameters": {"g": {"value": 1}}, "model": {"constants": {"g": 1}}}, "parameters and model.constants"),
        (ONE, {"parameters": {"noise_cv": uniform(0, 1)}, "response": {"noise": "combined"}}, "'noise_cv' clashes"),
        (ONE, {"factors": {"censored": span(0, 1)}, "response": {"limits": {"low": 0}}}, "'censored' clashes"),
        (ONE, {"response": {"sd_column": "x"}}, "both factors and response.sd_column"),
        (ONE, {"response": {"sd_column": "run"}}, "response.sd_column: 'run' clashes"),
        (TWO, {"responses": {"a": {"sd_column": "b c"}}}, "both responses and responses.a.sd_column"),
        (TWO, {"responses": {"a": {"sd_column": "n"}, "b c": COUNTED}}, "a column of its own"),
        (ONE, {"parameters": {"g": {"value": 1}}, "study": {"truth": {"g": 2}}}, "'g' is held fixed"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_mistakes_are_named_once(base, changes, message):
    with pytest.raises(CaldesignError, match=f"^problem: .*{message}") as caught:
        Problem.from_dict(changed(base, **changes))
    assert "\n" not in str(caught.value)


def test_new_names_are_free_where_their_keys_are_not_used():
    factors = {name: span(0, 1) for name in ("response", "censored", "beta0[y]")}
    loaded = Problem.from_dict(changed(ONE, factors=factors, parameters={"noise_cv": uniform(0, 1)}))
    assert list(loaded.settings.factors) == ["x", *factors]


def test_responses_may_be_named_like_terms_and_share_a_column():
    responses = {"a": COUNTED, "b c": COUNTED, "value": None, "d": {"sd_column": "sd"}}
    loaded = Problem.from_dict(changed(TWO, responses=responses, model={"terms": {"a": "k"}, "constants": {"d": 1}}))
    assert [each.name for each in loaded.responses] == list(responses)


def test_the_least_number_of_runs_counts_free_parameters_and_responses():
    parameters = {"m": uniform(0, 1), "g": {"value": 1}}
    assert Problem.from_dict(changed(TWO, parameters=parameters, design={"runs": 4})).runs == 4
    with pytest.raises(CaldesignError, match=r"2 parameters x 2 replicates \+ 2 extrema need 6"):
        Problem.from_dict(changed(ONE, parameters=parameters, design={"runs": 4}))
