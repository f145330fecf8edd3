"""Calibrate a problem's model and each of its rivals on the same measurements."""

from dataclasses import replace

from caldesign.calibration.calibrate import calibrate
from caldesign.calibration.model_choice import compare_models
from caldesign.calibration.result import Calibration
from caldesign.errors import CaldesignError, collected_warnings, warn
from caldesign.models.build import direct_model
from caldesign.models.model import Model
from caldesign.problem.problem import Problem
from caldesign.problem.schema.alternatives import MAIN
from caldesign.tables.store import Table

# Of a rival's warnings, only these bear on its probability. That it fits badly is what the comparison is for.
_PASSED_ON = ("Sampling did not converge", "The search for the best fit", "The posterior of")


def calibrate_with_alternatives(problem: Problem, model: Model, measured: Table) -> tuple[Calibration, Table]:
    """Return the main model's calibration, whose summary gains `models`, and the table that compares them all."""
    main = calibrate(problem, model, measured, support=True)
    fitted = {MAIN: main.parameters}
    with collected_warnings() as notes:
        for name, rival in problem.alternatives.items():
            try:
                with collected_warnings() as own:
                    fitted[name] = calibrate(rival, direct_model(rival), measured, support=True).parameters
            except CaldesignError as error:
                raise CaldesignError(f"alternatives.{name}: {error}") from None
            for note in own:
                if note.startswith(_PASSED_ON):
                    warn(f"For the alternative {name}: {note}")
        models = compare_models({name: each.details for name, each in fitted.items()})
    for note in notes:
        warn(note)
    rows = [row | {"parameters": fitted[row["model"]].records()} for row in models.records()]
    parameters = main.parameters.noting(models=rows, warnings=[*main.parameters.details["warnings"], *notes])
    return replace(main, parameters=parameters), models
