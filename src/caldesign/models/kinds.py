"""What the rest of caldesign asks of a kind of model.

A new kind is a file with a subclass of `Kind`, and its key in `problem.schema.model.ModelSettings`, marked
`Registered`. One that computes in this process needs only `model`, `definition` and any `own_files`.
"""

import importlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from caldesign.errors import CaldesignError
from caldesign.models.curves import Curves
from caldesign.models.model import Model
from caldesign.models.outcome import Outcome
from caldesign.problem.problem import Problem
from caldesign.tables import store


class Kind:
    """One problem's model, as its file defines it."""

    # Whether an evaluation costs nothing, so that none is stored.
    is_free: ClassVar[bool] = False
    # Whether there is a `model` to evaluate, with or without a surrogate.
    in_process: ClassVar[bool] = True
    # The usual number of simulations in one job. None puts them all in one.
    calls_per_job: ClassVar[int | None] = 5

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.responses = [each.name for each in problem.responses]

    @property
    def can_simulate(self) -> bool:
        """Return whether it can answer for new inputs."""
        return self.problem.settings.model.registered.can_simulate

    @property
    def curves(self) -> Curves | None:
        """Return the grid, if a call gives whole curves."""
        return None

    @cached_property
    def model(self) -> Model:
        raise CaldesignError(f"model.{self.problem.settings.model.kind} can be evaluated only through its surrogate.")

    def check(self) -> None:
        """Refuse whatever can be found wrong without paying for a simulation."""
        self.model  # noqa: B018  (building it is the check)

    def definition(self) -> Any:
        """Return, fit for JSON, what besides files decides the answers. It is part of the stored format."""
        settings = self.problem.settings.model
        return [settings.formula, settings.constants, settings.terms]

    def own_files(self) -> list[Path]:
        """Return the files that decide the answers, though `model.files` need not list them."""
        return []

    def first_release_files(self) -> list[Path]:
        """Return those of `own_files` that the first release's fingerprint covered."""
        return self.own_files()

    def contents(self) -> str:
        """Return a digest of all that the model is made from."""
        from caldesign.models.fingerprint import model_fingerprint

        return model_fingerprint(self.problem)

    def call(self, inputs: Mapping[str, float | str], log: Path) -> Outcome:
        """Make one simulation. `inputs` has each factor and each parameter, fixed ones too."""
        row = store.from_records([dict(inputs)])
        values = self.model.evaluate(self.problem.whole_region.values_in(row), row.matrix(self.problem.priors.names))
        return Outcome.in_order(values[0].tolist(), self.responses)

    def wrote(self, log: Path, inputs: Mapping[str, float | str]) -> bool:
        """Return whether `log` proves that a call with these inputs was made by this very definition."""
        return False


def kind_of(problem: Problem) -> Kind:
    module, name = problem.settings.model.registered.source.split(":")
    return getattr(importlib.import_module(f"caldesign.models.{module}"), name)(problem)
