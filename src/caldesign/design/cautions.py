"""What an experimenter must be told of a finished design, before any run is paid for."""

import numpy as np

from caldesign.design.criteria.information import whitener
from caldesign.design.exact import Exact
from caldesign.design.planning import Planning, Runs
from caldesign.design.samples import Samples
from caldesign.errors import CaldesignError, warn
from caldesign.models.checks import dependent_columns

# The design is as good as singular if it leaves some mix of the parameters an sd this many times the local optimum's.
NEARLY_SINGULAR = 1e4
# With columns of like size, a smaller ratio of singular values leaves a mix of the parameters to their priors.
LOOSELY_TIED = 1e-3
# No instrument's error follows its signal down to this share of its usual size.
TINY_NOISE = 1e-4


def warn_of_design(planning: Planning, runs: Runs) -> None:
    if planning.problem.design.has_aim or planning.problem.design.strategy == "optimal":
        _check_aim(planning, runs)
    else:
        _warn_if_singular(planning, runs)
    _warn_if_noise_vanishes(planning, runs)
    if aside := len(planning.models) - len(planning.trusted):
        warn(
            f"For {aside} of the {len(planning.models)} draws the model fails over much of the region. The runs are "
            "not confined to the rest, so some may lie where it fails for such parameters. Narrower priors would "
            "avoid this."
        )


def _check_aim(planning: Planning, runs: Runs) -> None:
    """Refuse runs that, as they stand on the sheet, cannot do what they are for. Say what else they cannot do."""
    exact, samples = Exact(planning, quick=True), Samples(runs.points)
    estimable = exact.aim_at(samples).estimable(samples)
    if estimable.mean() < 0.5:
        raise CaldesignError(
            f"the design's runs cannot {exact.aim_in_words} at the settings that can be set. Raise design.runs, with "
            "replicates of 1 or more, and do not move the runs by merge_within or model.surrogate.nested: nearest."
        )
    if not estimable.all():
        warn(f"For some draws the design's runs cannot {exact.aim_in_words}. Raise design.runs, or narrow the priors.")
    if planning.problem.design.has_aim:
        rows = next(iter(planning.some_models(1).values())).all_rows(runs.points)
        if (lost := dependent_columns(rows, LOOSELY_TIED)).any():
            warn(
                f"The design is made to {exact.aim_in_words} and no more. It says little or nothing of "
                f"{', '.join(np.array(planning.problem.priors.names)[lost].tolist())} taken singly, so it relies on "
                "their priors being about right."
            )


def _warn_if_singular(planning: Planning, runs: Runs) -> None:
    """Say so if the runs, as they stand on the sheet, leave parameters undetermined that other runs would determine."""
    (optima, rows), draws = planning.optima("d_optimal"), planning.some_models(20)
    lost = []
    for number, draw in draws.items():
        best, ours = draw.all_rows(optima[rows["draw"] == number]), draw.all_rows(runs.points)
        if (transform := whitener(best)) is not None:
            sizes = np.linalg.svd(np.vstack([ours @ transform, 0 * transform]), compute_uv=False)
            if sizes[-1] < 1 / NEARLY_SINGULAR:
                faint = np.abs(ours).max(axis=0) < np.abs(best).max(axis=0) / NEARLY_SINGULAR
                lost.append(faint | dependent_columns(ours, 1 / NEARLY_SINGULAR))
    if lost:
        names = ", ".join(np.array(planning.problem.priors.names)[np.any(lost, axis=0)].tolist()) or "the parameters"
        share = f" for {len(lost)} of {len(draws)} draws of the parameters" * (len(lost) < len(draws))
        mend = "Raise design.runs and design.replicates, or narrow the priors"
        if not (runs.roles == "d_optimal").any():
            mend = "Use strategy: robust with replicates of 1 or more, or raise design.runs"
        warn(f"The design is singular, or nearly so{share}: its runs cannot determine {names}. {mend}.")


def _warn_if_noise_vanishes(planning: Planning, runs: Runs) -> None:
    """Noise that follows the signal makes a value near 0 look as informative as any, and draws runs to it."""
    draw = next(iter(planning.some_models(1).values()))
    for index, response in enumerate(planning.problem.responses):
        if response.kind not in ("proportional", "lognormal") or np.isfinite(response.limits[0]):
            continue
        sizes = np.abs(draw.means(np.vstack([runs.points, planning.reference]))[:, index])
        if (tiny := sizes[: len(runs.points)] < TINY_NOISE * np.nanmean(sizes[len(runs.points) :])).any():
            where = planning.region.describe(planning.region.values(runs.points[tiny])[0])
            warn(
                f"{response.name} is nearly 0 at {tiny.sum()} run(s), the first at {where}, and {response.kind} noise "
                f"takes it to be measured as well there as anywhere. If it is not, set {response.key}.limits to what "
                "the instrument can read, or use noise: combined."
            )
