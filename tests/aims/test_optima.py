"""Optimal designs against published and closed-form optima."""

import numpy as np
import pytest
from aims.aim_problems import (
    A,
    C,
    E,
    about,
    against_a_quadratic,
    compartment,
    compartment_information,
    line,
    log_det,
    measures,
    optimal,
    quadratic,
    quadratic_information,
)
from scipy.optimize import minimize_scalar
from support import changed, example, normal, problem, span, uniform

import caldesign

GRADIENTS = {
    "auc": np.array([C / A**2, -C / E**2, 1 / E - 1 / A]),
    "tmax": np.array([1 / A - np.log(A / E) / (A - E), np.log(A / E) / (A - E) - 1 / E, 0]) / (A - E),
}


def test_d_optimal_times():
    plan = caldesign.make_design(compartment(6))
    assert set(plan["role"]) == {"optimal"}
    assert np.exp((log_det(compartment_information(plan["t"]) / 6) - 7.388692) / 3) > 0.9999


@pytest.mark.parametrize(
    ("name", "variance", "weight", "runs"), [("auc", 2193.885, 0.013503, 20), ("tmax", 0.0281383, 0.606159, 10)]
)
def test_a_singular_c_optimum_is_approached_and_stays_estimable(name, variance, weight, runs):
    information = compartment_information(caldesign.make_design(compartment(runs, focus=name))["t"])
    assert np.linalg.cond(information) < 1e12
    rounded = min(variance * (weight**2 / k + (1 - weight) ** 2 / (runs - k)) for k in range(1, runs))
    assert rounded / (GRADIENTS[name] @ np.linalg.solve(information, GRADIENTS[name])) > 0.99


def test_a_focus_may_need_fewer_runs_than_there_are_parameters():
    assert caldesign.make_design(quadratic(["x"], 2, focus="b1"))["x"].tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("design", "counts"),
    [({"criterion": "A"}, [5, 10, 5]), ({"criterion": "E"}, [4, 12, 4]), ({"focus": "b2"}, [5, 10, 5])],
)
def test_the_textbook_weights_of_a_quadratic(design, counts):
    settings = quadratic(["x"], 20, **design)
    x = caldesign.make_design(settings)["x"]
    assert x.tolist() == pytest.approx(np.repeat([-1, 0, 1], counts), abs=0.02)
    found = measures(caldesign.diagnose(settings))
    assert found["d_efficiency_median"] > 0.995
    assert found["optimality_bound"] > 0.99


def test_a_takes_each_parameter_relative_to_its_prior():
    """With n0 runs at 0 and n1 at 1, the sum is (1/n0)/sa² + (1/n0 + 1/n1)/sb². So n0/n1 = √(1 + sb²/sa²) = 3."""
    settings = changed(line(12, criterion="A"), parameters={"b": normal(0, 8**0.5)})
    assert caldesign.make_design(settings)["x"].tolist() == [0] * 9 + [1] * 3


def test_logarithms_are_averaged_over_the_draws():
    """One run of exp(-k x) has log information 2 log x - 2 k x, whose mean is greatest at 1 / mean k."""
    settings = optimal(problem("exp(-k*x)", {"x": span(0, 10)}, {"k": uniform(0.1, 1.9)}, 1), draws=40)
    assert caldesign.make_design(settings)["x"].item() == pytest.approx(1, rel=0.02)


def test_existing_runs_count(tmp_path):
    (tmp_path / "done.csv").write_text("x\n0\n0\n0\n")
    assert caldesign.make_design(line(5, existing=str(tmp_path / "done.csv")))["x"].tolist() == [0, 1, 1, 1, 1]


def test_logistic_and_poisson_optima():
    parameters = {"b0": normal(0, 1), "b1": about(1)}
    binomial = {"noise": "binomial", "trials": 10}
    settings = problem("1/(1 + exp(-b0 - b1*x))", {"x": span(-6, 6)}, parameters, 4, response=binomial)
    x = caldesign.make_design(optimal(settings))["x"].to_numpy()
    rows = np.column_stack([x**0, x]) / (2 * np.cosh(x / 2))[:, None]
    assert np.exp((log_det(rows.T @ rows / 4) + 2.993365) / 2) > 0.999
    parameters = {"b0": about(1), "b1": about(0.5)}
    settings = problem("exp(b0 + b1*x)", {"x": span(0, 10)}, parameters, 2, response={"noise": "poisson"})
    x = caldesign.make_design(optimal(settings))["x"].to_numpy()
    rows = np.column_stack([x**0, x]) * np.exp((1 + 0.5 * x) / 2)[:, None]
    assert np.exp((log_det(rows.T @ rows) - 12.772589) / 2) > 0.999


def test_t_optimal_runs():
    x = caldesign.make_design(against_a_quadratic(12))["x"]
    miss = np.polyfit(x, 4.5 - 1.5 * np.exp(x) - 2 * np.exp(-x), 2, full=True)[1].item() / 12
    assert 0.99 * 0.001034727 < miss <= 0.001086725


def test_a_rival_imitates_only_within_its_priors():
    """A slope of at most 0.5 cannot follow one of 1, and misses it most at the ends."""
    rival = {"parameters": {"c": normal(0, 1), "d": uniform(0, 0.5)}, "model": {"formula": "c + d*x"}}
    settings = changed(line(4, criterion="discrimination"), parameters={"b": about(1)}, alternatives={"slow": rival})
    assert caldesign.make_design(settings)["x"].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(("names", "plots", "best"), [(["w", "s"], 4, 5.986139), (["w", "s1", "s2"], 5, 14.646144)])
def test_split_plots(names, plots, best):
    plan = caldesign.make_design(quadratic(names, 3 * plots, blocks={"count": plots, "fixed": "w"}))
    assert plan.groupby("block")["w"].agg(["size", "nunique"]).to_numpy().tolist() == [[3, 1]] * plots
    information = quadratic_information(plan, names)
    assert np.exp((log_det(information) - best) / len(information)) > 0.99


def test_scheffes_quadratic():
    parameters = {f"b{at}": normal(0, 1) for at in range(6)}
    formula = "b0*x + b1*u + b2*z + b3*x*u + b4*x*z + b5*u*z"
    settings = problem(formula, dict.fromkeys("xuz", span(0, 1)), parameters, 6, constraints=["x + u + z == 1"])
    x, y, z = caldesign.make_design(optimal(settings))[list("xuz")].to_numpy().T
    rows = np.column_stack([x, y, z, x * y, x * z, y * z])
    assert np.exp((log_det(rows.T @ rows) + 8.317766) / 6) > 0.999


def test_the_best_design_for_the_money():
    """The determinant is n0 n1 x², with n0 runs at 0 and n1 at x. Every n0 and n1 is tried."""
    plan = caldesign.make_design(line(100, cost="1 + 8*x^3", max_cost=40))
    best = max(
        n0 * n1 * min((40 - n0 - n1) / (8 * n1), 1) ** (2 / 3) for n0 in range(1, 39) for n1 in range(1, 40 - n0)
    )
    assert plan["cost"].tolist() == pytest.approx(1 + 8 * plan["x"] ** 3)
    assert plan["cost"].sum() <= 40
    assert (len(plan) ** 2 * plan["x"].var(ddof=0) / best) ** 0.5 > 0.995


@pytest.mark.parametrize("samples", [2, 8])
def test_the_times_of_a_series(samples):
    """Box and Lucas (1959), with B measured."""
    formula, parameters = "k1*(exp(-k2*t) - exp(-k1*t))/(k1 - k2)", {"k1": about(0.7), "k2": about(0.2)}
    settings = problem(formula, {"t": span(0, 20)}, parameters, 1, series={"along": "t", "samples": samples})
    times = caldesign.make_design(optimal(settings))["t"]
    assert times.tolist() == pytest.approx(np.repeat([1.229471, 6.857689], samples // 2), rel=0.01)


def test_a_narrow_line_is_found():
    parameters = {"centre": uniform(500.001, 500.002, guess=500.0015)}
    settings = problem("1/(1 + ((x - centre)/0.001)^2)", {"x": span(0, 1000)}, parameters, 1)
    best = minimize_scalar(lambda u: -u / (1 + u**2) ** 2, bounds=(0, 3)).x
    assert abs(caldesign.make_design(optimal(settings))["x"].item() - 500.0015) / 0.001 == pytest.approx(best, rel=0.03)


def reactor_score(plan):
    """Return log10 det of the information on the parameters' logarithms, by the closed form on each step."""

    def responses(logs):
        (a1, a2, e1, e2), run = np.exp(logs), plan.iloc[0]
        a, b, found = run["CA0"], 0.0, []
        for step in range(1, 9):
            k1, k2 = (each * np.exp(-1000 * e / (8.314 * run[f"T{step}"])) for each, e in ((a1, e1), (a2, e2)))
            first, second = np.exp(-k1 / 8), np.exp(-k2 / 8)
            a, b = a * first, b * second + a * k1 / (k2 - k1) * (first - second)
            found += [a, b, run["CA0"] - a - b]
        return np.array(found)

    logs = np.log([84.79, 371.72, 7.78, 15.05])
    rows = np.column_stack([responses(logs + 1e-20j * axis).imag * 1e20 for axis in np.eye(4)]) / 0.01
    return log_det(rows.T @ rows) / np.log(10)


def test_the_reactor_example_from_one_start():
    assert reactor_score(caldesign.make_design(example("reactor", design={"starts": 1}))) >= 19.26


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_reactor_example_reaches_the_best_known_profile(seed):
    assert reactor_score(caldesign.make_design(example("reactor", seed=seed))) >= 19.43
