"""How the problem's model fares against its `alternatives`."""

from typing import Any

from caldesign.problem.problem import Problem
from caldesign.report.wording import Rows, Tables, amount, chance, interval, with_unit

DECISIVE = 0.95  # the probability from which one model is said to be singled out


def models_of(tables: Tables) -> list[dict[str, Any]]:
    """Return a record for each model, the problem's own first, or none if it has no rivals."""
    return list(tables["parameters"].details.get("models", []))


def models_sentence(tables: Tables) -> list[str]:
    if not (models := models_of(tables)):
        return []
    best, second, *_ = sorted(models, key=lambda each: -each["probability"])
    winner, runner_up = (f"{each['model']} ({chance(each['probability'])})" for each in (best, second))
    if best["probability"] >= DECISIVE:
        text = f"Of the {len(models)} models, the data single out {winner}."
    else:
        text = f"The data do not single out one of the {len(models)} models: {winner} leads {runner_up}."
    return [text + " The estimates and predictions are those of main." * (best is not models[0])]


def model_rows(problem: Problem, tables: Tables) -> Rows:
    """Return each model's probability and leave-one-out errors."""
    if not (models := models_of(tables)):
        return []
    several = len(problem.responses) > 1
    errors = {f"loo_rmspe[{each.name}]" if several else "loo_rmspe": each for each in problem.responses}
    heading = [f"leave-one-out error{f' of {each.name}' * several}" for each in errors.values()]
    rows = [
        [model["model"], chance(model["probability"]), *(amount(model[key], r.unit, 3) for key, r in errors.items())]
        for model in models
    ]
    return [["model", "probability", *heading], *rows]


def rival_parameter_rows(problem: Problem, tables: Tables) -> Rows:
    """Return the estimates of each alternative's own parameters."""
    rows = []
    for model in models_of(tables)[1:]:
        stated = problem.settings.alternatives[model["model"]].parameters
        for row in model["parameters"]:
            if (name := row["parameter"]) in stated:
                mean, low, high = interval(row["mean"], row["low"], row["high"])
                rows.append([model["model"], with_unit(name, stated[name].unit), mean, f"{low} to {high}"])
    return [["alternative", "parameter", "mean", "95% interval"], *rows] if rows else []
