"""The rival designs, and their scores on simulated experiments."""

from caldesign.pipeline import scopes
from caldesign.pipeline.stage import Outputs, stage
from caldesign.pipeline.work import Work
from caldesign.problem.schema import BUILT_IN_DESIGNS


@stage(
    inputs=["planning"],
    outputs=["new rival"],
    settings=scopes.PREDICTIVE,
    packages=["design", "study"],
    each=lambda plan: {"rival": BUILT_IN_DESIGNS},
)
def rival_design(work: Work) -> Outputs:
    """Make one of the study's designs."""
    from caldesign.study.rivals import rival_design

    return {"design": rival_design(work.planning, work.wildcards["rival"])}


@stage(
    outputs=["new rival"],
    given="design {rival}",
    each=lambda plan: {"rival": [name for name in plan.rivals if name not in BUILT_IN_DESIGNS]},
)
def read_design(work: Work) -> Outputs:
    """Store a user's design, as it was when the run began."""
    return {"design": work.given}


@stage(
    inputs=["surrogate", "rival"],
    outputs=["scores"],
    settings=scopes.SCORE,
    packages=["calibration", "study"],
    given="label {rival}",
    each=lambda plan: {"rival": list(plan.rivals), "span": plan.study_jobs},
)
def score(work: Work) -> Outputs:
    """Score one design on some repeats."""
    from caldesign.study.scores import score_design

    return {"scores": score_design(work.problem, work.model, work.given, work.table("design"), work.span)}


@stage(inputs=["all scores"], outputs=["study"], settings=scopes.STUDY, packages=["study"])
def gather_scores(work: Work) -> Outputs:
    """Join the scores, and compare the designs."""
    from caldesign.study.ratios import rmspe_ratios

    study = work.table("parts")
    return {"study": study, "ratios": rmspe_ratios(study)}
