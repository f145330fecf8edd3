"""Run simulations, and keep each so that it is never paid for twice.

Every call is filed under the model's fingerprint and its own inputs, which include the fixed parameters.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from caldesign.errors import CaldesignError, advance
from caldesign.models.call_store import CallStore, Inputs
from caldesign.models.curve_store import CurveStore
from caldesign.models.curves import by_call
from caldesign.models.earlier_calls import adopt_earlier_calls
from caldesign.models.fingerprint import ModelFiles, digest
from caldesign.models.kinds import kind_of
from caldesign.models.outcome import Outcome
from caldesign.models.outcome_table import allowed_failures, refuse_too_many, with_outcomes, with_samples
from caldesign.models.table import read_simulation_rows, read_simulations
from caldesign.problem.problem import Problem
from caldesign.tables.atomic import hold_lock
from caldesign.tables.store import Table

__all__ = ["CALLS_FOLDER", "Simulator", "read_simulation_rows", "read_simulations"]

CALLS_FOLDER = "simulator_calls"
# A call that has been killed this often is left as failed: the slurm profile makes three attempts.
MOST_DEATHS = 3


class Simulator:
    """Answers tables of inputs. A formula costs nothing, so its answers are not kept.

    `retries_left` is how many more times this job will be started if it fails, perhaps with more memory.
    It is None where nothing retries.
    """

    def __init__(self, problem: Problem, results: Path, retries_left: int | None = None) -> None:
        self._problem, self._kind, self._retries_left = problem, kind_of(problem), retries_left
        self._calls: CallStore | None = None
        if not self._kind.is_free:
            self._files = ModelFiles(self._kind)
            folder = results / CALLS_FOLDER / self._files.fingerprint
            adopt_earlier_calls(self._files, folder)
            timeout = problem.settings.model.timeout
            given, curves = (folder, self._kind.responses, timeout, self._kind.in_process), self._kind.curves
            self._calls = CurveStore(*given, curves) if curves else CallStore(*given)

    def run(self, requests: Table, workers: int = 1) -> Table:
        """Return `requests` with the responses, `status`, `call_detail` and `call_log`. A curve has a row a sample."""
        inputs = self._inputs(requests)
        distinct = {digest(each): each for each in inputs}
        if workers > 1 and not self._kind.in_process:
            with ThreadPoolExecutor(workers) as pool:
                answers = dict(zip(distinct, pool.map(self._answer, distinct.values()), strict=True))
        else:
            answers = {}
            for key, each in distinct.items():
                answers[key] = self._answer(each)
                advance(len(answers) / len(distinct))
        if killed := [key for key, outcome in answers.items() if outcome is None]:
            raise CaldesignError(
                f"{len(killed)} simulation(s) were killed, most likely for lack of memory. They are not stored, "
                "so the job's next attempt makes them again."
            )
        return self._table(requests, [outcome for each in inputs if (outcome := answers[digest(each)])])

    def stop_if_hopeless(self, plan: Table) -> None:
        """Stop paying for calls once so many have failed that the run must end."""
        if self._calls is None or len(self._calls.failures()) <= allowed_failures(self._problem, len(plan)):
            return
        outcomes = [self._settled(self._calls, each) for each in self._inputs(plan)]
        made = plan.take(np.array([outcome is not None for outcome in outcomes]))
        refuse_too_many(self._problem, by_call(self._table(made, [each for each in outcomes if each])), len(plan))

    def forget_failures(self) -> int:
        return self._calls.forget_failures() if self._calls else 0

    def _inputs(self, requests: Table) -> list[Inputs]:
        priors = self._problem.priors
        names = [*self._problem.whole_region.names, *priors.names]
        if curves := self._kind.curves:
            names.remove(curves.along)
        fixed = {name: float(value) for name, value in priors.fixed.items()}
        return [{name: record[name] for name in names} | fixed for record in requests.records()]

    def _table(self, requests: Table, outcomes: list[Outcome]) -> Table:
        logs = [""] * len(requests)
        if self._calls and not self._kind.in_process:
            logs = ["/".join(self._calls.path(each, ".log").parts[-3:]) for each in self._inputs(requests)]
        table, curves = with_outcomes(self._problem, requests.columns, outcomes, logs), self._kind.curves
        return with_samples(self._problem, curves, table, outcomes) if curves else table

    def _answer(self, inputs: Inputs) -> Outcome | None:
        """Return the call's outcome, or None if it is left to the job's next attempt."""
        if (calls := self._calls) is None:
            return self._kind.call(inputs, Path())
        # A job that outlived a killed run may be making this very call.
        with hold_lock(calls.path(inputs, ".log"), wait=True):
            if (outcome := self._settled(calls, inputs)) is None:
                outcome = self._call(calls, inputs)
                if outcome.status == "killed" and self._retries_left:
                    return None
                if outcome.status == "killed" and self._retries_left is None and self._deaths(calls, inputs) == 1:
                    # The calls beside it may have had the memory.
                    outcome = self._call(calls, inputs)
                calls.keep(inputs, outcome)
        if outcome.status == "omitted":
            raise CaldesignError(
                f"model.{self._problem.settings.model.kind}: {outcome.detail}\nThe model must give every response, "
                "as NaN or null where it has no value. The call is kept: if you change the model, or else add "
                "--retry-failed, it is made again."
            )
        return outcome

    def _settled(self, calls: CallStore, inputs: Inputs) -> Outcome | None:
        """Return the stored outcome, unless the call was killed and deserves another chance."""
        outcome = calls.find(inputs)
        again = outcome and outcome.status == "killed" and self._deaths(calls, inputs) < MOST_DEATHS
        return None if again else outcome

    @staticmethod
    def _deaths(calls: CallStore, inputs: Inputs) -> int:
        tally = calls.path(inputs, ".deaths")
        return int(tally.read_text() or 0) if tally.exists() else 0

    def _call(self, calls: CallStore, inputs: Inputs) -> Outcome:
        """Make a call. It counts as a death from the start, for one that kills this process leaves no word."""
        tally, deaths = calls.path(inputs, ".deaths"), self._deaths(calls, inputs)
        # Where jobs are retried, a second run gets its attempts too, since it may have been given more memory.
        if not self._retries_left and deaths >= MOST_DEATHS * (1 if self._retries_left is None else 2):
            return Outcome("killed", detail=f"its job died during it {deaths} times")
        tally.write_text(str(deaths + 1))
        outcome = None
        try:
            outcome = self._call_one_version(calls, inputs)
        finally:
            if outcome is None or outcome.status != "killed":
                tally.unlink(missing_ok=True)
        return outcome

    def _call_one_version(self, calls: CallStore, inputs: Inputs) -> Outcome:
        """Make a call with the model's files as their fingerprint has them, from its start to its end."""
        log, rewrites = calls.path(inputs, ".log"), calls.folder / "rewrites-its-own-files"
        self._files.were_written()
        outcome = self._kind.call(inputs, log)
        if self._files.were_written() and not rewrites.exists():
            # They are as they were, but an edit may have been undone. If it recurs, the model itself writes them.
            outcome = self._kind.call(inputs, log)
            if self._files.were_written():
                rewrites.touch()
        return outcome
