"""The figures of each section, with the captions that the page gives them."""

MOST_RESPONSES = 24  # that get panels: a taller figure is slow to draw, and nobody reads it

FIGURES = {
    "design": {
        "design": "The runs, marked by why they are there. A number counts the runs made at one place.",
        "planned_curves": "Each run's curve as the model expects it, with the samples to take, and any doses and "
        "inputs. The band spans the draws of the parameters.",
        "local_optima": "The best settings for each draw of the parameters, over the model's sensitivity to "
        "them and over its response, both at the central draw. Scatter shows how much the best settings "
        "depend on what is not yet known.",
        "budget": "What fewer or more runs are expected to give. The dotted line is the chosen budget.",
    },
    "calibration": {
        "posterior": "What was believed before the measurements (prior), and after (posterior).",
        "observed": "Each measurement against its prediction from all the others, and with one factor the "
        "predictions along it. Bars and bands are 95% intervals for a new measurement.",
        "curves": "Each run's measurements, with the calibrated prediction and any doses and inputs. The band is the "
        "95% interval of a measurement in a new run at the same settings.",
        "residuals": "Measurements minus the calibrated model, before any discrepancy is added, over the noise's "
        "deviation there. Noise alone leaves 95% in the band. A pattern shows where the model is wrong.",
        "discrepancy": "The estimated discrepancy along each factor, averaged over the others. The band "
        "is the 95% interval of a new measurement about the calibrated model.",
    },
    "study": {
        "rmspe_ratio": "Each design's prediction error over the baseline's, with 95% intervals. Below 1 is "
        "better than the baseline.",
        "designs": "The designs that were compared.",
        "discrepancy_growth": "One of the simulated discrepancies, as its variance τ² grows.",
        "observed_against_model": "Simulated measurements against the model at its true parameters.",
        "error_ratios": "Absolute prediction errors over the baseline's, point by point, in the first repeat.",
    },
}
_OF_A_SERIES = ("planned_curves", "curves")


def figures_of(section: str, is_series: bool) -> list[str]:
    return [name for name in FIGURES[section] if is_series or name not in _OF_A_SERIES]
