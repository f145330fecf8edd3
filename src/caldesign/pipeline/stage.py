"""The declaration of a stage, from which both the rules and the Python API take their work."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from caldesign.pipeline import scopes

if TYPE_CHECKING:
    from caldesign.pipeline.plan import Plan
    from caldesign.pipeline.work import Work
    from caldesign.problem.problem import Problem
    from caldesign.tables.store import Table

Outputs = Mapping[str, "Table | bytes"]
Function = Callable[["Work"], Outputs]


@dataclass(frozen=True)
class Stage:
    """A function from named files to named files. It has the name of its rule.

    inputs, outputs   groups of files in `layout.py`
    settings          the keys of `scopes.SCOPED` that it reads; it gets all other keys without asking
    packages          those of `freshness.SCOPED_PACKAGES` whose code it runs
    given             the entry of `Plan.given` that it reads, if any
    when              whether a problem has this stage
    each              the values of each wildcard; there is a job for every combination
    """

    function: Function
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    settings: frozenset[str] | Callable[["Problem"], frozenset[str]] = frozenset()
    packages: Sequence[str] = ()
    given: str | None = None
    when: Callable[["Plan"], object] = lambda plan: True
    each: Callable[["Plan"], Mapping[str, Sequence[str]]] = lambda plan: {}

    @property
    def name(self) -> str:
        return self.function.__name__

    def hidden_keys(self, problem: "Problem") -> list[str]:
        return scopes.hidden_keys(problem, self.settings(problem) if callable(self.settings) else self.settings)


def stage(**declaration: Any) -> Callable[[Function], Stage]:
    return lambda function: Stage(function, **declaration)
