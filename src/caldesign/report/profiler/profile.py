"""All that the page's profiler needs to know of a calibration, as JSON."""

import base64
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from caldesign.calibration.result import Calibration
from caldesign.formula.tape import Tape
from caldesign.models.formula import FormulaModel
from caldesign.noise.continuous import Continuous
from caldesign.numerics.arrays import Array, evenly
from caldesign.problem.factors import Factor
from caldesign.problem.region import Region
from caldesign.report.catalogue import MOST_RESPONSES
from caldesign.report.profiler.kriging import Interpolant
from caldesign.report.profiler.surfaces import Surface, Surfaces
from caldesign.report.wording import with_unit

_MOST_DOTS = 200  # measurements drawn for each response, when there is only one factor


def profile_of(fit: Calibration) -> str:
    """Return JSON for `render_page`. It is null for a rehearsal, whose predictions answer nobody's question."""
    if "simulated" in fit.measured.details:
        return "null"
    region, model = fit.problem.whole_region, fit.model
    count = min(len(fit.problem.responses), MOST_RESPONSES)
    surfaces = Surfaces(fit, count)
    each = [surfaces.of(index) for index in range(count)]
    used = max(max(len(surface.known), len((surface.model or surface.rest).nodes)) for surface in each)
    constraints, plane = region.constraints, region.constraints.equalities
    middle = region.values(region.settle(np.where(region.nominal, 0.0, 0.5)[None]))[0]
    profile = {
        "factors": [_factor(*parts) for parts in zip(region.factors, region.extents.T, region.tied, strict=True)],
        "start": middle.tolist(),
        "constraints": {"texts": constraints.texts, "program": _program(*constraints.tests)},
        "equalities": [[float(term) for term in stated.row] for stated in plane.stated] if plane else [],
        "formula": _program(model.tape, model.means[:count]) if isinstance(model, FormulaModel) else None,
        "parameters": surfaces.parameters.tolist(),
        "nodes": _packed(surfaces.nodes[:used], "<f4"),
        "responses": [_response(fit, index, surface) for index, surface in enumerate(each)],
    }
    return json.dumps(profile, allow_nan=False)


def _factor(factor: Factor, reach: Array, tied: bool) -> dict[str, Any]:
    """`least` and `most` are the ends of the range, as far as a mixture's other components leave room."""
    stated = {key: getattr(factor, key) for key in ("name", "label", "low", "high", "log", "step", "levels")}
    least, most = (float(f"{end:.13g}") if tied else float(end) for end in reach)
    return stated | {"categories": factor.categories, "least": least, "most": most, "tied": bool(tied)}


def _program(tape: Tape, outputs: Sequence[int]) -> dict[str, Any]:
    """Return the steps that lead to some nodes. Constants are text, since JSON has no ∞."""
    needed = tape.needed(outputs)
    return {
        "constants": [[node, json.dumps(tape.constants[node])] for node in needed if node in tape.constants],
        "steps": [[node, *tape.steps[node]] for node in needed if node in tape.steps],
        "outputs": list(outputs),
    }


def _response(fit: Calibration, index: int, surface: Surface) -> dict[str, Any]:
    response, errors = fit.problem.responses[index], surface.errors
    is_count, finite = not isinstance(response.noise, Continuous), errors[np.isfinite(errors)]
    trials = f" out of {surface.gain:g}" * (response.kind == "binomial")
    return {
        "name": response.name,
        "label": with_unit(response.name, response.unit) + trials,
        "isCount": is_count,
        "ceiling": math.ceil(surface.gain) if trials else None,
        "mayBeLog": response.kind == "lognormal",
        "gain": surface.gain,
        "knee": surface.knee,
        "slope": surface.slope,
        "model": surface.model and _interpolant(surface.model),
        "rest": _interpolant(surface.rest),
        "known": None if surface.known.all() else "".join("01"[each] for each in surface.known.tolist()),
        "dots": _dots(fit, index, fit.problem.whole_region),
        "check": {
            "points": len(errors),
            "typical": float(np.quantile(finite, 0.95)) if len(finite) else 0.0,
            "worst": float(finite.max(initial=0.0)),
            "misplaced": len(errors) - len(finite),
        },
    }


def _dots(fit: Calibration, index: int, region: Region) -> list[list[float]]:
    """Return the measurements that can be compared with the curve: those of a problem with one factor."""
    data = fit.data
    if len(region) > 1 or "trials" in fit.problem.responses[index].columns:
        return []
    rows = np.flatnonzero(data.present[:, index] & (data.censoring[:, index] == 0) & region.inside(data.settings))
    rows = rows[evenly(len(rows), _MOST_DOTS)] if len(rows) else rows
    return np.column_stack([data.settings[rows, 0], data.values[rows, index]]).tolist()


def _interpolant(fitted: Interpolant) -> dict[str, Any]:
    metric = {"rates": fitted.metric.rates.tolist(), "bends": fitted.metric.bends.tolist()}
    return metric | {"centre": fitted.centre.tolist(), "weights": _packed(fitted.weights, "<f8")}


def _packed(values: Array, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()
