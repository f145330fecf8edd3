"""Run simulations, and keep each so that it is never paid for twice.

Every call is filed under the model's fingerprint and its own inputs. These files are no rule's
output, so Snakemake never deletes them.
"""

import math
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.inputs.runs import factor_columns, read_cells
from caldesign.models.command import Command, Outcome
from caldesign.models.fingerprint import digest, model_fingerprint
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array
from caldesign.problem.problem import Problem
from caldesign.problem.schema import MAX_SIMULATIONS, SurrogateSettings
from caldesign.tables import store
from caldesign.tables.atomic import hold_lock
from caldesign.tables.columns import Column
from caldesign.tables.store import Table

CALLS_FOLDER = "simulator_calls"
_RETRY = "To try the failed calls again, add --retry-failed to caldesign run (or --config retry_failed=true)."


class Simulator:
    """Answers tables of inputs. A formula costs nothing, so its answers are not kept."""

    def __init__(self, problem: Problem, results: Path) -> None:
        self._problem = problem
        self._names = [*problem.whole_region.names, *problem.priors.names]
        free = problem.settings.model.formula is not None
        self._folder = None if free else results / CALLS_FOLDER / model_fingerprint(problem)

    def run(self, requests: Table, workers: int = 1) -> Table:
        """Return `requests` with the response, `status`, `call_detail` and `call_log` of each."""
        inputs = [{name: record[name] for name in self._names} for record in requests.records()]
        distinct = {digest(each): each for each in inputs}
        if workers > 1 and self._problem.settings.model.command:
            with ThreadPoolExecutor(workers) as pool:
                answers = dict(zip(distinct, pool.map(self._answer, distinct.values()), strict=True))
        else:
            answers = {key: self._answer(each) for key, each in distinct.items()}
        outcomes = [answers[digest(each)] for each in inputs]
        keeps_logs = self._problem.settings.model.command is not None
        logs = ["/".join(self._file(each, ".log").parts[-3:]) if keeps_logs else "" for each in inputs]
        return _with_outcomes(self._problem, requests.columns, outcomes, logs)

    def stop_if_hopeless(self, plan: Table) -> None:
        """Stop paying for calls once so many have failed that the run must end."""
        allowed = _allowed_failures(self._problem, len(plan))
        if self._folder is None or len(list(self._folder.glob("*.failed.parquet"))) <= allowed:
            return
        outcomes = [self._stored(each) for each in plan.records()]
        failed = np.array([outcome is not None and outcome.status != "ok" for outcome in outcomes])
        if failed.sum() > allowed:
            raise CaldesignError(_too_many(self.run(plan.take(failed)), len(plan)))

    def forget_failures(self) -> int:
        failures = list(self._folder.glob("*.failed.parquet")) if self._folder else []
        for path in failures:
            path.unlink()
        return len(failures)

    def _answer(self, inputs: dict[str, Any]) -> Outcome:
        if self._folder is None:
            return self._call(inputs)
        # A job that outlived a killed run may be making this very call.
        with hold_lock(self._file(inputs, ".log"), wait=True):
            if (outcome := self._stored(inputs)) is None:
                outcome, response = self._call(inputs), self._problem.response
                record = inputs | {response: outcome.response, "status": outcome.status}
                table = store.from_records([record], response=response, detail=outcome.detail, timeout=self._timeout)
                store.save(table, self._file(inputs, ".parquet" if outcome.status == "ok" else ".failed.parquet"))
        return outcome

    def _stored(self, inputs: dict[str, Any]) -> Outcome | None:
        for suffix in (".parquet", ".failed.parquet") if self._folder else ():
            if self._file(inputs, suffix).exists():
                table = store.load(self._file(inputs, suffix))
                status, details = str(table["status"][0]), table.details
                if status != "timeout" or details["timeout"] >= self._timeout:
                    return Outcome(status, float(table[details["response"]][0]), details["detail"])
        return None

    def _call(self, inputs: dict[str, Any]) -> Outcome:
        if self._problem.settings.model.command:
            return Command(self._problem).call(inputs, self._file(inputs, ".log"))
        row = store.from_records([inputs])
        settings = self._problem.whole_region.values_in(row)
        value = float(self._direct.response(settings, row.matrix(self._problem.priors.names))[0])
        if math.isfinite(value):
            return Outcome("ok", value)
        failure = vars(self._direct).get("last_failure", "")
        vars(self._direct)["last_failure"] = ""
        return Outcome("crashed", detail=failure) if failure else Outcome("nan", detail="it is not finite")

    def _file(self, inputs: dict[str, Any], suffix: str) -> Path:
        assert self._folder is not None
        return self._folder / f"{digest(inputs)}{suffix}"

    @property
    def _timeout(self) -> float:
        return self._problem.settings.model.timeout

    @cached_property
    def _direct(self) -> Model:
        from caldesign.models.build import direct_model

        return direct_model(self._problem)


def read_simulation_rows(problem: Problem) -> Array:
    """Return the factors, parameters and responses of each row of `model.table`."""
    columns = factor_columns(problem) + [Column(name, each.unit) for name, each in problem.settings.parameters.items()]
    columns += [Column(each.name, each.unit, blank_ok=True) for each in problem.responses]
    advice = (
        "An exact Gaussian process on more is too slow. Keep an evenly spread subset (see "
        "caldesign.support_points), or fit an emulator of your own and name it as model.python."
    )
    name = problem.settings.model.table or ""
    rows = read_cells(problem, name, "model.table", columns, max_rows=MAX_SIMULATIONS, advice=advice).values
    if not len(rows):
        raise CaldesignError(f"{problem.source}: model.table: {name} has no rows below its header.")
    return rows


def read_simulations(problem: Problem) -> Table:
    """Return `model.table` in the form that `Simulator.run` gives."""
    rows = read_simulation_rows(problem)
    region, priors = problem.whole_region, problem.priors
    positive = [*(factor.log for factor in region.factors), *priors.logged]
    for name, column, logged in zip([*region.names, *priors.names], rows.T, positive, strict=False):
        if logged and column.min() <= 0:
            raise CaldesignError(f"model.table: {name} is on a log scale, but the table has {column.min():g}.")
        if np.ptp(column) == 0:
            raise CaldesignError(f"model.table: {name} never varies, so the table says nothing of its effect.")
    columns = region.columns(rows[:, : len(region)])
    columns |= dict(zip(priors.names, rows[:, len(region) : -1].T, strict=True))
    outcomes = [Outcome("ok", y) if math.isfinite(y) else Outcome("nan", detail="no response") for y in rows[:, -1]]
    return _with_outcomes(problem, columns, outcomes, [""] * len(rows))


def judge_failures(problem: Problem, simulations: Table) -> None:
    """Warn of failed calls, and stop if they are too many."""
    failed = simulations.take(simulations["status"] != "ok")
    if len(failed) > _allowed_failures(problem, len(simulations)):
        raise CaldesignError(_too_many(failed, len(simulations)))
    if len(failed):
        warn(
            f"{len(failed)} of {len(simulations)} simulations failed ({_tally(failed)}) and are left out, so "
            f"the surrogate is guessing near them. See simulations.parquet. {_retry_advice(failed)}".strip()
        )


def _allowed_failures(problem: Problem, calls: int) -> int:
    return min(int((problem.surrogate or SurrogateSettings()).max_failures * calls), calls - 1)


def _too_many(failed: Table, calls: int) -> str:
    first = failed.records()[0]
    log = f"\nIts log is {first['call_log']} in the results folder." if first["call_log"] else ""
    return (
        f"{len(failed)} of {calls} simulations failed ({_tally(failed)}), which is more than "
        f"model.surrogate.max_failures allows. The first: {first['call_detail']}{log}\n"
        f"Finished simulations are kept. {_retry_advice(failed)}"
    )


def _retry_advice(failed: Table) -> str:
    return "" if (failed["call_detail"] == "no response").all() else _RETRY


def _tally(failed: Table) -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(failed["status"].tolist()).items())


def _with_outcomes(problem: Problem, inputs: dict[str, Any], outcomes: Sequence[Outcome], logs: list[str]) -> Table:
    return Table(
        inputs
        | {
            problem.response: np.array([outcome.response for outcome in outcomes], dtype=float),
            "status": np.array([outcome.status for outcome in outcomes], dtype=str),
            "call_detail": np.array([outcome.detail for outcome in outcomes], dtype=str),
            "call_log": np.array(logs, dtype=str),
        }
    )
