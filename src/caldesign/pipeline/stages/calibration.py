"""From measurements, real or simulated, to predictions."""

from caldesign.errors import CaldesignError
from caldesign.pipeline import scopes
from caldesign.pipeline.stage import Outputs, stage
from caldesign.pipeline.work import Work


@stage(
    inputs=["surrogate", "rehearsed design"],
    outputs=["data"],
    settings=scopes.TRUTH,
    packages=["calibration", "study"],
    when=lambda plan: plan.simulates_data,
)
def simulate_data(work: Work) -> Outputs:
    """Simulate one experiment on the design."""
    from caldesign.study.truth import Truth

    return {"measured": Truth.of(work.problem, work.model).example(work.table("design"))}


@stage(outputs=["data"], settings=scopes.DATA, given="data", when=lambda plan: not plan.simulates_data)
def read_data(work: Work) -> Outputs:
    """Store the user's measurements, as they were when the run began."""
    if work.given is None:
        raise CaldesignError("there are no measurements to calibrate on. calibration.data must name a table of them.")
    return {"measured": work.given}


@stage(
    inputs=["surrogate", "data"],
    outputs=["calibration", "models"],
    settings=scopes.FIT | scopes.TABLE_OPTIONS,
    packages=["calibration"],
    given="model folder",
)
def calibrate(work: Work) -> Outputs:
    """Calibrate, and note with the posterior what it takes to predict from it later."""
    from caldesign.calibration.alternatives import calibrate_with_alternatives
    from caldesign.calibration.calibrate import calibrate
    from caldesign.pipeline.stored import provenance

    compared = {}
    if work.problem.settings.alternatives:
        fit, compared["models"] = calibrate_with_alternatives(work.problem, work.model, work.table("measured"))
    else:
        fit = calibrate(work.problem, work.model, work.table("measured"))
    posterior = fit.posterior
    if work.is_stored:
        posterior = posterior.noting(provenance=provenance(work.problem, work.optional("surrogate"), work.results))
    return {
        "measured": fit.measured,
        "posterior": posterior,
        "parameters": fit.parameters,
        "discrepancy": fit.discrepancy,
        **compared,
    }


@stage(
    inputs=["surrogate", "calibration"],
    outputs=["predictions", "residuals"],
    settings=scopes.FIT | scopes.POINTS,
    packages=["calibration"],
    given="points",
)
def predict(work: Work) -> Outputs:
    """Predict at the user's points, or over the region."""
    return {"predictions": work.calibration.predictions(work.given), "residuals": work.calibration.residuals()}
