"""Several responses and fixed parameters, for each kind of model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import span, uniform

import caldesign
from caldesign.models.build import direct_model
from caldesign.models.computer_experiment import computer_experiment
from caldesign.models.fingerprint import digest, model_identity
from caldesign.models.last_line import read_last_line
from caldesign.models.simulations import Simulator, read_simulations
from caldesign.models.surrogate import Surrogate
from caldesign.models.surrogate_fit import fit_surrogate

X, K = np.linspace(0.1, 1.9, 7)[:, None], np.array([1.2])
FORMULAS = {"left": "g*exp(-k*x)", "made": "k*x + g"}


def loaded(model, responses=("left", "made"), g=2, **sections):
    responses = responses if isinstance(responses, dict) else {name: {} for name in responses}
    parameters = {"k": uniform(0.5, 2), "g": {"value": g}}
    return caldesign.load(
        {"factors": {"x": span(0, 2)}, "parameters": parameters, "responses": responses, "model": model} | sections
    )


def python(body, **keys):
    Path("model.py").write_text(f"import math\nimport numpy as np\n\n\ndef predict(x, k, g):\n    {body}\n")
    return {"python": "model.py:predict"} | keys


def command(printed='"%.12g %.12g"', runs=20):
    program = f"BEGIN {{ printf {printed}, g*exp(-k*x), k*x + g }}"
    Path("run.sh").write_text(f"echo $1 >> calls.txt\nawk -v x=$1 -v k=$2 -v g=$3 '{program}'\n")
    return {"command": "sh run.sh {x} {k} {g}", "surrogate": {"runs": runs}}


AS_JSON = r'"{\"left\": %.12g, \"note\": \"fine\", \"made\": %.12g}"'


def table(rows=50, **columns):
    x, k = (np.random.default_rng(0).random((rows, 2)) * [2, 1.5] + [0, 0.5]).T
    g = columns.get("g", 2)
    pd.DataFrame({"x": x, "k": k, "left": g * np.exp(-k * x), "made": k * x + g} | columns).to_csv(
        "runs.csv", index=False
    )
    return {"table": "runs.csv"}


def simulated(problem):
    if problem.settings.model.table:
        return read_simulations(problem)
    return Simulator(problem, Path("results")).run(computer_experiment(problem))


def surrogate(problem):
    return Surrogate(problem, fit_surrogate(problem, simulated(problem)))


def calls():
    return len(Path("calls.txt").read_text().split())


def assert_is_the_model(model, tolerance):
    values, slopes = model.linearise(X, K)
    np.testing.assert_allclose(values, np.hstack([2 * np.exp(-K * X), K * X + 2]), atol=tolerance)
    np.testing.assert_allclose(slopes[..., 0], np.hstack([-2 * X * np.exp(-K * X), X]), atol=5 * tolerance)
    np.testing.assert_allclose(model.evaluate(X, K), values, rtol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        lambda: {"formula": FORMULAS},
        lambda: python("return {'made': k*x + g, 'note': 'fine', 'left': g*np.exp(-k*x)}"),
        lambda: python("return {'made': k*x + g, 'left': g*math.exp(-k*x)}"),
        lambda: python("import pandas\n    return pandas.DataFrame({'made': k*x + g, 'left': g*np.exp(-k*x)})"),
    ],
)
def test_direct_models(model):
    model = direct_model(loaded(model()))
    assert_is_the_model(model, 1e-7)


@pytest.mark.parametrize(
    "model",
    [
        command,
        lambda: python("return {'made': k*x + g, 'left': g*np.exp(-k*x)}", surrogate={}),
        table,
        lambda: table(g=2),
        lambda: table(g=np.linspace(1, 4, 50)),
    ],
)
def test_surrogates(model):
    model = surrogate(loaded(model()))
    assert_is_the_model(model, 0.01)
    assert [error.covariance(X, X[:3], K).shape for error in model.errors()] == [(7, 3), (7, 3)]


@pytest.mark.parametrize(
    ("line", "status", "values"),
    [
        ("1.5D0\t-2", "ok", (1.5, -2)),
        ("1, 2", "ok", (1, 2)),
        ("[1, 2]", "ok", (1, 2)),
        ('{"b": [2], "a": 1, "steps": [1, 2]}', "ok", (1, 2)),
        ('{"a": 1, "b": null}', "partial", (1, np.nan)),
        ("inf;2", "partial", (np.nan, 2)),
        ("nan NA", "nan", (np.nan, np.nan)),
        ('{"a": 1}', "omitted", ()),
        ('{"a": 1, "b": true}', "unreadable", ()),
        ('{"error": "diverged", "step": 3}', "unreadable", ()),
        ("1,5 2,5", "unreadable", ()),
        ("step 2", "unreadable", ()),
    ],
)
def test_last_lines(line, status, values):
    outcome = read_last_line(["working", line], ["a", "b"])
    assert outcome.status == status
    np.testing.assert_equal(outcome.values, values)


@pytest.mark.parametrize(("printed", "repeated"), [('"%.12g %.12g"', 5), (AS_JSON, 0)])
def test_a_call_is_stored_once_and_the_order_of_responses_counts_where_it_matters(printed, repeated):
    model = command(printed, runs=5)
    first = simulated(loaded(model))
    assert simulated(loaded(model)).records() == first.records()
    assert calls() == len(list(Path("results").rglob("*.parquet"))) == 5
    swapped = simulated(loaded(model, ["made", "left"]))
    assert calls() == 5 + repeated
    assert swapped["made"].tolist() == first["left" if repeated else "made"].tolist()


def test_named_answers_serve_other_responses_and_are_never_mistaken_for_them():
    model = command(AS_JSON, runs=5)
    left, made = (simulated(loaded(model, [name])) for name in ("left", "made"))
    np.testing.assert_allclose(made["made"], left["k"] * left["x"] + 2)
    assert calls() == 5


def test_another_fixed_value_means_other_calls():
    model = command(runs=5)
    two, three, again = (simulated(loaded(model, g=g)) for g in (2, 3, 2))
    np.testing.assert_allclose(three["made"], two["made"] + 1)
    assert (calls(), again.records()) == (10, two.records())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: {"formula": {"left": "k*x"}}, "omits the response 'made'"),
        (lambda: {"formula": {"left": "k*x", "mad": "x"}}, "'mad', which is not a response.*Did you mean 'made'"),
        (lambda: {"formula": "k*x"}, "each response needs its own"),
        (lambda: python("return {'left': k*x, 'Made': x}"), "omits the response 'made'. Did you mean 'Made'"),
        (lambda: python("return {'left': k*x}", surrogate={}), "omits the response 'made'"),
        (lambda: python("return k*x, x"), "returned a tuple, but must name each response"),
        (lambda: command(r'"{\"left\": %g, \"other\": %g}"'), "omits the response 'made'"),
        (lambda: command('"%g"', runs=5), "omits the response 'made'"),
        (lambda: table(made=np.nan), "omits the response 'made'"),
        (lambda: table(g=3), "g is held at 2, but every row of model.table has 3"),
        (lambda: table(g=np.linspace(3, 4, 50)), "g is held at 2, but model.table covers it only from 3 to 4"),
        (lambda: {"command": "echo {x} {k}"}, "never passes {g}"),
    ],
)
def test_mistakes(model, message):
    with pytest.raises(caldesign.CaldesignError, match=message):
        surrogate(loaded(model()))


def test_a_partly_failed_call_serves_for_what_it_gave():
    body = "assert k < 1.8\n    return {'made': k*x + g if k > 0.7 else math.nan, 'left': g*math.exp(-k*x)}"
    problem = loaded(python(body, surrogate={"runs": 30}))
    with pytest.warns(caldesign.CaldesignWarning, match="partial ones lack made"):
        model = surrogate(problem)
    assert_is_the_model(model, 0.01)
    parameters, succeeded = model.simulated_parameters
    assert len(parameters) == 30
    assert succeeded.tolist() == ((parameters[:, 0] > 0.7) & (parameters[:, 0] < 1.8)).tolist()
    np.testing.assert_allclose(model.evaluate(X, np.array([0.55]))[:, :1], 2 * np.exp(-0.55 * X), atol=0.01)


def test_empty_cells_of_a_table_are_no_failures():
    model = table(100)
    rows = pd.read_csv("runs.csv")
    rows.loc[:59, "made"] = rows.loc[60:, "left"] = np.nan
    rows.to_csv("runs.csv", index=False)
    assert_is_the_model(surrogate(loaded(model)), 0.01)


@pytest.mark.parametrize(
    ("noise", "formula", "most"),
    [
        ({"noise": "lognormal"}, "exp(-5*k*x^2)", np.inf),
        ({"noise": "poisson"}, "50*k*max(x - 0.7, 0)", np.inf),
        ({"noise": "binomial", "trials": 9}, "1/(1 + exp(-9*k*(x - 1)))", 1),
        ({"noise": "binomial", "trials": 9}, "min(k*x, 1)", 1),
    ],
)
def test_a_surrogate_gives_only_values_that_the_noise_allows(noise, formula, most):
    problem = loaded({"formula": formula, "surrogate": {"runs": 30}}, {"y": noise})
    model, rng, grid = surrogate(problem), np.random.default_rng(0), np.linspace(0, 2, 101)[:, None]
    draws = np.array([model.realisation(rng).evaluate(grid, K)[:, 0] for _ in range(100)])
    assert 0 < draws.min() < draws.max() < most
    exact, (values, slopes) = direct_model(problem).evaluate(grid, K), model.linearise(grid, K)
    assert np.sqrt(np.mean((values - exact) ** 2)) < 0.1 * exact.std()
    difference = (model.evaluate(grid, K + 1e-3) - model.evaluate(grid, K - 1e-3)) / 2e-3
    assert np.quantile(np.abs(slopes[..., 0] - difference), 0.95) < 1e-3 * exact.max()
    # The claimed error is in the response's own units, like the draws' scatter.
    inner = (draws > draws.min()).all(axis=0) & (draws < draws.max()).all(axis=0)
    claimed = np.diag(model.errors()[0].covariance(grid, grid, K))
    assert 0.6 < np.median(draws.var(axis=0)[inner] / claimed[inner]) < 1.6


def test_a_surrogate_goes_round_a_periodic_parameter():
    parameters = {"k": uniform(0, 2 * np.pi, periodic=True)}
    model = surrogate(loaded({"formula": "sin(x + k)", "surrogate": {"runs": 30}}, ["y"], parameters=parameters))
    phases = np.array([-0.5, 0, 3, 2 * np.pi, 7])[:, None, None]
    values, slopes = model.linearise(X, phases)
    np.testing.assert_allclose(values, np.sin(X + phases), atol=0.01)
    np.testing.assert_allclose(slopes[..., 0], np.cos(X + phases), atol=0.02)


def test_a_surrogates_identity_covers_every_response_and_is_unchanged_for_one():
    one, both = loaded(table(), ["left"]), loaded(table())
    fitted = fit_surrogate(one, simulated(one))
    assert model_identity(one, fitted) == digest([fitted["left"].tolist(), fitted.details["length_scales"]])
    fitted = fit_surrogate(both, simulated(both))
    before = model_identity(both, fitted)
    fitted["made"][0] += 1
    assert model_identity(both, fitted) != before
