"""The finished calls of a simulator that returns whole curves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from caldesign.models.call_store import CallStore, Inputs
from caldesign.models.curves import Curves
from caldesign.models.fingerprint import digest
from caldesign.models.outcome import Outcome
from caldesign.tables.store import Table


@dataclass(frozen=True)
class CurveStore(CallStore):
    """A call is named by the digest of its inputs, the grid and the responses in order. It has a row a sample."""

    curves: Curves

    def path(self, inputs: Inputs, suffix: str) -> Path:
        return self.folder / f"{digest([inputs, self.curves.grid.tolist(), list(self.responses)])}{suffix}"

    def _ordered(self, inputs: Inputs, suffix: str) -> Path:
        return self.path(inputs, suffix)

    def _table(self, inputs: Inputs, outcome: Outcome) -> Table:
        call = super()._table(inputs, outcome)
        if outcome.curves is None:
            return call
        samples = {self.curves.along: self.curves.grid} | dict(zip(self.responses, outcome.curves, strict=True))
        return Table(call.take(np.zeros(len(self.curves.grid), dtype=int)).columns | samples, call.details)

    def _outcome(self, table: Table) -> Outcome | None:
        if (outcome := super()._outcome(table)) is None or self.curves.along not in table.columns:
            return outcome
        names = table.details.get("responses") or [table.details["response"]]
        return Outcome(outcome.status, outcome.values, outcome.detail, curves=table.matrix(names).T)
