"""What one simulation gave."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from caldesign.errors import suggest
from caldesign.numerics.arrays import Array


@dataclass(frozen=True)
class Outcome:
    """`status` is ok, partial, nan, crashed, killed, timeout, unreadable or omitted.

    `values` has an entry for each response, NaN where there is none; it is empty if the call gave no numbers.
    `named` is all that a model said which names its answers, whether the problem asks for it or not.
    `curves` is (responses, grid) if the call gave whole curves, and `values` are then their first samples.
    """

    status: str
    values: tuple[float, ...] = ()
    detail: str = ""
    named: dict[str, float] | None = None
    curves: Array | None = None

    @classmethod
    def in_order(cls, values: Sequence[float], responses: Sequence[str], failure: str = "") -> "Outcome":
        """Judge one number for each response. `failure` is the detail when none of them is finite."""
        finite = tuple(value if math.isfinite(value) else math.nan for value in values)
        lacking = [name for name, value in zip(responses, finite, strict=True) if math.isnan(value)]
        if len(lacking) == len(responses):
            return cls("nan", finite, failure or "it is not finite")
        return cls("partial", finite, f"it gave no finite {', '.join(lacking)}") if lacking else cls("ok", finite)

    @classmethod
    def by_name(cls, named: Mapping[str, float], responses: Sequence[str], strict: bool) -> "Outcome":
        """Judge named numbers. Unless `strict`, an answer that has none of the responses is a failed call."""
        missing = [name for name in responses if name not in named]
        if not missing:
            return replace(cls.in_order([named[name] for name in responses], responses), named=dict(named))
        status = "omitted" if strict or len(missing) < len(responses) else "unreadable"
        return cls(status, detail=omission(missing[0], list(named), responses), named=dict(named))


def omission(response: str, given: Sequence[str], responses: Sequence[str]) -> str:
    spare = [name for name in given if name not in responses]
    return f"its answer omits the response {response!r}. {suggest(response, spare)}".strip()
