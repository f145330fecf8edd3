"""What either method learnt of one response's discrepancy, in the form that is stored and that predicts."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from caldesign.calibration.correction import JointCorrection, TwoStepCorrection
from caldesign.calibration.likelihood.covariance import Kernels, LowRank, NoiseShape
from caldesign.calibration.likelihood.parts import Part
from caldesign.calibration.likelihood.response import Draws, ResponseLikelihood
from caldesign.calibration.observations import Observations
from caldesign.calibration.prediction import Calibrated
from caldesign.calibration.step_two import StepOne, StepTwo
from caldesign.numerics.arrays import Array


def betas_of(likelihood: ResponseLikelihood, draws: Draws) -> tuple[Array, Array]:
    """Return the draws of β0 and β1."""
    return draws.shift - draws.slope * likelihood.bias.centre + 0.0, draws.slope + 0.0


@dataclass(frozen=True)
class Learnt:
    """`columns` are this response's rows of discrepancy.parquet, and `record` is its entry in that table's details.

    Arrays in `record` are stored as lists. Both methods keep `scales`, the noise's unknown scales when its typical
    sd is `level`, and for noise that is not normal the pseudo-data's `values` and relative `sd`. The joint fit adds
    the noise's `parts`, and the `part`, `cell` and `drawn_level` of each draw.
    """

    columns: Mapping[str, Array]
    record: Mapping[str, Any]

    @classmethod
    def joint(cls, likelihood: ResponseLikelihood, draws: Draws, kept: Draws) -> "Learnt":
        """The table sums up all the `draws`, and predictions use the `kept` ones."""
        cells, counts = likelihood.cells, np.bincount(draws.cell, minlength=len(likelihood.cells))
        squares = np.bincount(draws.cell, draws.level**2, len(cells))
        noise = np.sqrt(np.where(counts > 0, squares / np.maximum(counts, 1), np.mean(draws.level**2)))
        columns = {"kernel": cells.kernel, "probability": counts / counts.sum(), "discrepancy_sd": cells.ratio * noise}
        record = {"parts": [asdict(part) for part in likelihood.grid.parts()], "ratios": cells.ratio}
        record |= {"part": kept.part, "cell": kept.cell, "drawn_level": kept.level}
        return cls(columns | {"noise_sd": noise}, _noise_record(likelihood, draws) | record)

    @classmethod
    def two_step(
        cls, likelihood: ResponseLikelihood, draws: Draws, mean: Array, kernels: Kernels, parameters: int, hidden: float
    ) -> "Learnt":
        """Fit step two, given step one's `draws` and their (draws, n) model values."""
        data, pseudo, made_of = likelihood.data, likelihood.pseudo, likelihood.made_of
        shape = NoiseShape(pseudo.relative_sd)
        model = likelihood.bias.corrected(data.noise.link.forward(mean), draws.shift[:, None], draws.slope[:, None])
        first = StepOne(
            shape.whiten(pseudo.values - model.mean(axis=0)),
            shape.whiten(model - model.mean(axis=0)),
            draws.level * np.hypot(1, likelihood.cells.ratio[draws.cell]),
            parameters + 2,
            None if data.has_free_level else pseudo.level,
            None if made_of.error is None else LowRank.of_root(made_of.error / shape.sd[:, None]),
            hidden,
        )
        second = StepTwo.fit(kernels.spectrum(shape), made_of.kernel_prior, first, likelihood.bias.discrepancy)
        columns = {
            "kernel": np.repeat(np.arange(len(second.noise)), len(second.ratios)),
            "probability": second.probabilities.ravel(),
            "discrepancy_sd": (second.ratios * np.sqrt(second.noise)).ravel(),
            "noise_sd": np.sqrt(second.noise).ravel(),
        }
        record = {"ratios": second.ratios, "log_bayes_factor": second.log_bayes_factor, "added": second.added}
        return cls(columns, _noise_record(likelihood, draws) | record)

    @property
    def is_joint(self) -> bool:
        return "cell" in self.record

    def calibrated(
        self,
        data: Observations,
        kernels: Kernels,
        mean: Array,
        betas: tuple[Array, Array],
        scales: Mapping[str, Array],
        error: Array | None,
    ) -> Calibrated:
        """Return what predicts, given the kept draws: their (draws, n) model values, βs and noise `scales`."""
        record, ratios = self.record, np.asarray(self.record["ratios"])
        plain = Calibrated(data.response, betas[0][:, None], betas[1][:, None], {}, None)
        model, observed = plain.with_betas(mean), np.asarray(record.get("values", data.linked))
        sd = np.asarray(record["sd"]) if "sd" in record else data.rough_sd / data.rough_level
        if self.is_joint:
            cell, correction = np.asarray(record["cell"]), None
            if ratios[cell].any():
                used = np.unique(np.asarray(record["part"])[cell > 0]).tolist()
                shapes = {index: Part(**record["parts"][index]).shape(data, sd, error) for index in used}
                correction = JointCorrection(
                    {index: (shape, kernels.spectrum(shape)) for index, shape in shapes.items()},
                    observed - model,
                    np.asarray(record["part"]),
                    self.columns["kernel"].astype(int)[cell],
                    ratios[cell],
                    np.asarray(record["drawn_level"]),
                )
            sizes = {name: value[:, None] for name, value in scales.items()}
            return Calibrated(data.response, plain.beta0, plain.beta1, sizes, correction)
        shape, centre = NoiseShape(sd), model.mean(axis=0)
        probabilities, noise = (self.columns[name].reshape(-1, len(ratios)) for name in ("probability", "noise_sd"))
        second = StepTwo(
            kernels.spectrum(shape), ratios, probabilities, noise**2, record["log_bayes_factor"], record["added"]
        )
        growth = second.level / record["level"] if data.has_free_level else 1.0
        process = TwoStepCorrection(second, shape.whiten(observed - centre), shape.whiten(model - centre))
        grown = {name: value * growth for name, value in record["scales"].items()}
        return Calibrated(data.response, plain.beta0, plain.beta1, grown, process)

    def stored(self) -> dict[str, Any]:
        return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in self.record.items()}


def _noise_record(likelihood: ResponseLikelihood, draws: Draws) -> dict[str, Any]:
    def typical(values: Array) -> float:
        return float(np.exp(np.log(values).mean()))

    record: dict[str, Any] = {
        "scales": {name: typical(each) for name, each in draws.scales.items()},
        "level": typical(draws.level),
    }
    if not likelihood.data.is_normal:
        record |= {"values": likelihood.pseudo.values, "sd": likelihood.pseudo.relative_sd}
    return record
