"""Stages and lengths of time, as the progress line says them."""

_DOING = {
    "plan_simulations": "Planning the simulations",
    "simulate": "Simulating",
    "gather_simulations": "Fitting the surrogate",
    "fit_surrogate": "Fitting the surrogate",
    "calibrate_existing": "Calibrating on the runs already made",
    "prior_draws": "Drawing parameters",
    "search": "Searching for the best settings",
    "gather_searches": "Choosing the runs",
    "reduce_optima": "Choosing the runs",
    "augment": "Choosing the runs",
    "simulate_design": "Simulating at the design's settings",
    "refit": "Refitting the surrogate",
    "keep_last_round": "Refitting the surrogate",
    "diagnose": "Measuring the design",
    "budget": "Trying other budgets",
    "run_sheet": "Writing the run sheets",
    "simulate_data": "Simulating measurements",
    "read_data": "Reading the measurements",
    "calibrate": "Calibrating",
    "predict": "Predicting",
    "rival_design": "Making the study's designs",
    "read_design": "Making the study's designs",
    "score": "Scoring the study's designs",
    "gather_scores": "Scoring the study's designs",
    "design_figures": "Drawing figures",
    "calibration_figures": "Drawing figures",
    "study_figures": "Drawing figures",
    "write_report": "Writing the report",
}


def doing(stage: str) -> str:
    return _DOING.get(stage, stage.replace("_", " ").capitalize())


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
