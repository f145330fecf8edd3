"""The one version of the problem and its tables that all jobs of a run work from, on whichever machine."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from caldesign.errors import CaldesignError
from caldesign.pipeline.encoding import decode
from caldesign.problem.problem import Inputs, Problem
from caldesign.problem.schema import Settings
from caldesign.tables.atomic import write_atomically

# The environment variables in which jobs find their run's name, and how often it retries a failed job.
RUN_VARIABLE, RETRIES_VARIABLE = "CALDESIGN_RUN", "CALDESIGN_RETRIES"
FOLDER = Path(".snakemake/caldesign")
SUPERSEDED = "this job belongs to a run that a newer one has replaced, so it publishes nothing."


@dataclass(frozen=True)
class Snapshot:
    """`inputs` and `given` are encoded. The model is not copied: `model` is its digest when the run began.

    `hidden` has the keys that each stage does not see, and `versions` the version of each task.
    """

    run: str
    settings: dict[str, Any]
    folder: str
    source: str
    results: str
    inputs: Any
    given: dict[str, Any]
    input_paths: tuple[list[str], list[str]]
    model: str
    hidden: dict[str, list[str]]
    versions: dict[str, str]

    @classmethod
    def read(cls, run: str) -> "Snapshot":
        try:
            return cls(**json.loads(path_of(run).read_bytes()))
        except FileNotFoundError:
            raise CaldesignError(f"{SUPERSEDED} Or else {FOLDER} was deleted, or this machine cannot see it.") from None

    def write(self) -> None:
        content = {name: getattr(self, name) for name in self.__dataclass_fields__}
        write_atomically(path_of(self.run), json.dumps(content).encode())

    @cached_property
    def problem(self) -> Problem:
        settings = Settings.model_validate(self.settings)
        return Problem(settings, Path(self.folder), self.source, Inputs(**decode(self.inputs)))


def path_of(run: str) -> Path:
    return FOLDER / f"run.{run}.json"
