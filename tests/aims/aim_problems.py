"""Problems with known optima, and their criteria computed apart from the product."""

import numpy as np
import pandas as pd
from support import changed, normal, problem, span, uniform

A, E, C = 4.298, 0.05884, 21.8


def about(value):
    return uniform(*sorted([0.7 * value, 1.3 * value]), guess=value)


def optimal(settings, **design):
    return changed(settings, design={"strategy": "optimal", "draws": 1} | design)


def compartment(runs, **design):
    """Atkinson, Chaloner, Herzberg and Juritz (1993)."""
    derived = {"auc": "c*(1/e - 1/a)", "tmax": "ln(a/e)/(a - e)"}
    parameters = {"a": about(A), "e": about(E), "c": about(C)}
    return optimal(
        problem("c*(exp(-e*t) - exp(-a*t))", {"t": span(0, 48)}, parameters, runs, derived=derived), **design
    )


def compartment_information(times):
    t = np.asarray(times)
    rows = np.column_stack([C * t * np.exp(-A * t), -C * t * np.exp(-E * t), np.exp(-E * t) - np.exp(-A * t)])
    return rows.T @ rows


def quadratic(names, runs, factor=None, **design):
    terms = ["1", *names, *(f"{x}*{y}" for at, x in enumerate(names) for y in names[: at + 1])]
    formula = " + ".join(f"b{at}*{term}" for at, term in enumerate(terms))
    parameters = {f"b{at}": normal(0, 10) for at in range(len(terms))}
    return optimal(problem(formula, dict.fromkeys(names, factor or span(-1, 1)), parameters, runs), **design)


def line(runs, **design):
    return optimal(problem("a + b*x", {"x": span(0, 1)}, {"a": normal(0, 1), "b": normal(0, 1)}, runs), **design)


def quadratic_information(plan, names, ratio=1.0):
    x = plan[names].to_numpy()
    products = [x[:, i] * x[:, j] for i in range(len(names)) for j in range(i + 1)]
    rows = np.column_stack([np.ones(len(x)), x, *products])
    blocks = pd.get_dummies(plan["block"]).to_numpy(float) if "block" in plan else np.zeros((len(x), 1))
    return rows.T @ np.linalg.solve(np.eye(len(x)) + ratio**2 * blocks @ blocks.T, rows)


def against_a_quadratic(runs, **design):
    """Atkinson and Fedorov (1975)."""
    rival = {"parameters": {f"q{at}": normal(0, 10) for at in range(3)}, "model": {"formula": "q0 + q1*x + q2*x^2"}}
    parameters = {"a": about(4.5), "b": about(-1.5), "c": about(-2)}
    settings = problem("a + b*exp(x) + c*exp(-x)", {"x": span(-1, 1)}, parameters, runs, alternatives={"flat": rival})
    return optimal(settings, criterion="discrimination", **design)


def log_det(matrix):
    return np.linalg.slogdet(matrix)[1]


def measures(table):
    return {(row.quantity + f" {row.parameter}").strip(): row.value for row in table.itertuples()}
