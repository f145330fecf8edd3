"""Simulations as a table, and the verdict on those that failed."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.curves import SAMPLES, Curves
from caldesign.models.outcome import Outcome
from caldesign.numerics.arrays import Mask
from caldesign.problem.problem import Problem
from caldesign.problem.schema import SurrogateSettings
from caldesign.tables.store import Table

_CURVE_DETAIL = 400  # characters of a failure that are repeated in each of a curve's rows. Its log has them all
_RETRY = "To try the failed calls again, add --retry-failed to caldesign run (or --config retry_failed=true)."
_MEMORY = "A call is killed when it runs out of memory: give the simulate rule more, or make fewer calls at once."


def with_outcomes(problem: Problem, inputs: dict[str, Any], outcomes: Sequence[Outcome], logs: list[str]) -> Table:
    """Return the columns `inputs`, then each response, `status`, `call_detail` and `call_log`."""
    names = [each.name for each in problem.responses]
    values = np.array([each.values or [np.nan] * len(names) for each in outcomes], dtype=float).reshape(-1, len(names))
    return Table(
        inputs
        | dict(zip(names, values.T, strict=True))
        | {
            "status": np.array([outcome.status for outcome in outcomes], dtype=str),
            "call_detail": np.array([outcome.detail for outcome in outcomes], dtype=str),
            "call_log": np.array(logs, dtype=str),
        }
    )


def with_samples(problem: Problem, curves: Curves, calls: Table, outcomes: Sequence[Outcome]) -> Table:
    """Turn the table that `with_outcomes` gives into one with a row for each sample of each curve."""
    names, count = [each.name for each in problem.responses], len(curves.grid)
    blank = np.full((len(names), count), np.nan)
    values = np.hstack([blank[:, :0], *(blank if each.curves is None else each.curves for each in outcomes)])
    details = np.array([detail[:_CURVE_DETAIL] for detail in calls["call_detail"].tolist()], dtype=str)
    columns = {name: column.repeat(count) for name, column in (calls.columns | {"call_detail": details}).items()}
    columns |= {curves.along: np.tile(curves.grid, len(calls))} | dict(zip(names, values, strict=True))
    return Table({name: columns[name] for name in [*problem.settings.factors, *columns]}, {SAMPLES: count})


def has_failed(problem: Problem, simulations: Table) -> Mask:
    """Return which calls lack a response. In a table that has others, an empty cell was merely not computed."""
    fine = ["ok"] if problem.settings.model.registered.can_simulate else ["ok", "partial"]
    return ~np.isin(simulations["status"], fine)


def allowed_failures(problem: Problem, calls: int) -> int:
    return min(int((problem.surrogate or SurrogateSettings()).max_failures * calls), calls - 1)


def refuse_too_many(problem: Problem, made: Table, calls: int) -> None:
    """Stop if some response has failed in more of the calls `made` than is allowed for all the `calls`."""
    failed = made.take(has_failed(problem, made))
    worst = max((np.isnan(failed[each.name]) for each in problem.responses), key=np.sum)
    if worst.sum() > allowed_failures(problem, calls):
        failed = failed.take(worst)
        first = failed.records()[0]
        log = f"\nIts log is {first['call_log']} in the results folder." if first["call_log"] else ""
        raise CaldesignError(
            f"{len(failed)} of {calls} simulations failed ({_tally(failed)}), which is more than "
            f"model.surrogate.max_failures allows. The first: {first['call_detail']}{log}\n"
            f"Finished simulations are kept. {_advice(problem, failed)}"
        )


def judge_failures(problem: Problem, simulations: Table) -> None:
    """Warn of failed calls, and stop if they are too many."""
    refuse_too_many(problem, simulations, len(simulations))
    failed = simulations.take(has_failed(problem, simulations))
    partial = failed.take(failed["status"] == "partial")
    if len(failed):
        lacking = ", ".join(each.name for each in problem.responses if np.isnan(partial[each.name]).any())
        used = f"The partial ones lack {lacking}, and serve for the responses that they gave. " * bool(lacking)
        warn(
            f"{len(failed)} of {len(simulations)} simulations failed ({_tally(failed)}) and are left out, so "
            f"the surrogate is guessing near them. {used}See simulations.parquet. {_advice(problem, failed)}".strip()
        )


def _advice(problem: Problem, failed: Table) -> str:
    if not problem.settings.model.registered.can_simulate:
        return ""
    return f"{_MEMORY} {_RETRY}" if "killed" in failed["status"] else _RETRY


def _tally(failed: Table) -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(failed["status"].tolist()).items())
