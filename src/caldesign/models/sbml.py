"""A model in SBML, run by libRoadRunner."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.models.model_file import ModelFile
from caldesign.models.time_course import MOST_STEPS, NEGLIGIBLE, USUAL_TOLERANCE
from caldesign.numerics.arrays import Array
from caldesign.problem.time_axis import TimeAxis

# CVODE sizes its first step by the first time asked for, so that one is always this share of the range.
_FIRST_OUTPUT = 1e-6


class Sbml(ModelFile):
    library = "roadrunner"

    def open(self, path: Path) -> "SbmlEngine":
        return SbmlEngine(path, self.axis, self.problem.settings.model.tolerance or USUAL_TOLERANCE)


class SbmlEngine:
    """A species' name means what it does in the file's own formulas: its concentration, or else its amount."""

    def __init__(self, path: Path, axis: TimeAxis, tolerance: float) -> None:
        import roadrunner

        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        text = path.read_text(encoding="utf-8-sig", errors="replace").strip()
        try:
            # libRoadRunner would take any other text for the address of a model.
            if not ElementTree.fromstring(text).tag.endswith("sbml"):
                raise RuntimeError("its outermost element is not sbml")
            # A reaction's own parameter k becomes reaction_k.
            runner: Any = roadrunner.RoadRunner(roadrunner.RoadRunner.getParamPromotedSBML(text))
        except (ElementTree.ParseError, RuntimeError) as error:
            raise CaldesignError(f"model.sbml: {path.name} cannot be run as SBML: {_brief(error)}.") from None
        self._runner = runner
        model, self._axis, self._tolerance, self.failure = runner.model, axis, tolerance, ""
        self._species = [*model.getFloatingSpeciesIds(), *model.getBoundarySpeciesIds()]
        self._compartments = list(model.getCompartmentIds())
        quantities = [*model.getGlobalParameterIds(), *self._compartments, *self._species]
        ruled = set(runner.getAssignmentRuleIds())
        self.readable = dict.fromkeys([*quantities, *model.getReactionIds()])
        self.settable = dict.fromkeys(name for name in quantities if name not in ruled)

    def prepare(self, setting: list[str], reading: list[str]) -> None:
        runner = self._runner
        assigned = set(runner.getInitialAssignmentIds())
        for name in assigned.intersection(setting):
            runner.removeInitialAssignment(name, True)
        # A stated concentration must outlast a change of its compartment's size, so species are set last.
        resized = not {*assigned, *setting}.isdisjoint(self._compartments)
        self._kept = [
            (f"init([{each.get('id')}])", float(each.attrib["initialConcentration"]))
            for each in ElementTree.fromstring(runner.getSBML()).iterfind(".//{*}species[@initialConcentration]")
            if resized and each.get("id") in self.settable and each.get("id") not in (*assigned, *setting)
        ]
        order = sorted(range(len(setting)), key=lambda place: setting[place] in self._species)
        self._setters = [(f"init({self._symbol(setting[place])})", place) for place in order]
        self._columns = len(reading)
        runner.timeCourseSelections = ["time", *map(self._symbol, reading)]
        integrator = runner.integrator
        integrator.relative_tolerance, integrator.absolute_tolerance = self._tolerance, self._tolerance * NEGLIGIBLE
        integrator.maximum_num_steps = MOST_STEPS

    def run(self, values: Array, times: Array) -> Array:
        model, axis = self._runner.model, self._axis
        for symbol, value in [*((symbol, float(values[place])) for symbol, place in self._setters), *self._kept]:
            model.setValue(symbol, value)
        results = np.full((len(times), self._columns), np.nan)
        first = [axis.start, axis.start + _FIRST_OUTPUT * (axis.end - axis.start)]
        # A failure loses all of a call's results, so the last time that can be reached is found by halving.
        reached, count, failed = 0, len(times), len(times) + 1
        while count > reached:
            asked = np.union1d(first, times[:count])
            try:
                self._runner.resetAll()
                results[:count] = np.asarray(self._runner.simulate(times=asked.tolist()))[
                    asked.searchsorted(times[:count]), 1:
                ]
                reached = count
            except RuntimeError as error:
                self.failure, failed = _brief(error), count
            count = (reached + failed) // 2
        return results

    def _symbol(self, name: str) -> str:
        return f"[{name}]" if name in self._species and not self._runner.getHasOnlySubstanceUnits(name) else name


def _brief(error: Exception) -> str:
    """Return the message without the C++ function that it names."""
    return " ".join(str(error).split()).split(", at ")[0].split("; In ")[0][:300].rstrip(".")
