"""The folder of one model's finished calls. No rule has these files as output, so Snakemake never deletes them.

A call is named by the digest of its inputs. Several values given in order mean something only with the order of
the responses, so then that joins the digest. Values given by name are all kept, and serve any list of responses.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from caldesign.models.fingerprint import digest
from caldesign.models.outcome import Outcome
from caldesign.tables import store
from caldesign.tables.store import Table

Inputs = Mapping[str, float | str]
_GOOD, _FAILED = ".parquet", ".failed.parquet"
# These do not depend on which responses were asked for.
_NO_ANSWER = ("crashed", "killed", "timeout")


@dataclass(frozen=True)
class CallStore:
    """`timeout` is the present limit, and `strict` is that of `Outcome.by_name`."""

    folder: Path
    responses: Sequence[str]
    timeout: float
    strict: bool

    def path(self, inputs: Inputs, suffix: str) -> Path:
        return self.folder / f"{digest(inputs)}{suffix}"

    def find(self, inputs: Inputs) -> Outcome | None:
        """Return what this call gave, unless it has not been made or timed out under a shorter limit."""
        for suffix in (_GOOD, _FAILED):
            for path in dict.fromkeys([self._ordered(inputs, suffix), self.path(inputs, suffix)]):
                if path.exists() and (outcome := self._outcome(store.load(path))):
                    return outcome
        return None

    def _table(self, inputs: Inputs, outcome: Outcome) -> Table:
        values = dict(zip(self.responses, outcome.values or [math.nan] * len(self.responses), strict=True))
        names = {"response": self.responses[0]} if len(values) == 1 else {"responses": list(values)}
        record = {**inputs, **values, "status": outcome.status}
        table = store.from_records([record], **names, detail=outcome.detail, timeout=self.timeout)
        return table if outcome.named is None else table.noting(named=outcome.named)

    def keep(self, inputs: Inputs, outcome: Outcome) -> None:
        place = self.path if outcome.named is not None or outcome.status in _NO_ANSWER else self._ordered
        store.save(self._table(inputs, outcome), place(inputs, _GOOD if outcome.status == "ok" else _FAILED))
        earlier = self.path(inputs, _FAILED)
        if outcome.status not in _NO_ANSWER and earlier.exists() and store.load(earlier)["status"][0] in _NO_ANSWER:
            earlier.unlink()

    def failures(self) -> list[Path]:
        return list(self.folder.glob(f"*{_FAILED}"))

    def forget_failures(self) -> int:
        """Delete the failed calls, but for those that have all of the responses now asked for."""
        outcomes = {path: self._outcome(store.load(path)) for path in self.failures()}
        failed = [path for path, outcome in outcomes.items() if outcome is None or outcome.status != "ok"]
        for path in failed:
            path.unlink()
        for path in self.folder.glob("*.deaths"):
            path.unlink()
        return len(failed)

    def _ordered(self, inputs: Inputs, suffix: str) -> Path:
        if len(self.responses) == 1:
            return self.path(inputs, suffix)
        return self.folder / f"{digest([inputs, list(self.responses)])}{suffix}"

    def _outcome(self, table: Table) -> Outcome | None:
        status, details = str(table["status"][0]), table.details
        if "named" in details:
            outcome = Outcome.by_name(details["named"], self.responses, self.strict)
            unchanged = (
                outcome.status == status and details.get("responses", [details.get("response")]) == self.responses
            )
            return replace(outcome, detail=details["detail"]) if unchanged else outcome
        if status in _NO_ANSWER:
            too_short = status == "timeout" and details["timeout"] < self.timeout
            return None if too_short else Outcome(status, detail=details["detail"])
        # A lone response may have been renamed since.
        names = details.get("responses") or [details["response"]]
        if len(names) != len(self.responses) or (len(names) > 1 and names != self.responses):
            return None
        return Outcome(status, tuple(float(table[name][0]) for name in names), details["detail"])
