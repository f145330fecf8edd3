"""Simulated truths for the benchmark problems, and the fit that is told what they are."""

import numpy as np

import caldesign
from benchmarks.problems import Case
from caldesign.models.build import direct_model
from caldesign.models.model import Model
from caldesign.numerics.arrays import normalised
from caldesign.numerics.kernels import RandomFunction, correlation
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem

# Smooth discrepancies of so many noise sds, beside the kinds whose size is a share of the model's spread.
SIZED = {"smooth, 1 sd": 1.0, "smooth, 3 sds": 3.0, "smooth, 10 sds": 10.0}
DISCREPANCIES = ("smooth", "rough", "missing_term", "location_scale")
KINDS = ("none", *DISCREPANCIES, *SIZED)
TEST_POINTS = 256
_TOLD_DRAWS = 1500


class Reality:
    """One repeat: true parameters from the prior, and a discrepancy of each kind."""

    def __init__(self, case: Case, problem: Problem, repeat: int, tests: np.ndarray, physics: Model) -> None:
        rng, self._region, self._priors = stream(1, case.name, repeat), problem.whole_region, problem.priors
        self._model, self._physics = direct_model(problem), physics
        self.parameters = problem.priors.quantile(rng.random(len(problem.priors)))
        self._spread = self._model.evaluate(tests, self.parameters).std()
        self._shapes = [RandomFunction.draw(len(self._region), smoothness, rng, 256) for smoothness in (np.inf, 0.5)]
        self._length = np.sqrt(len(self._region)) * np.exp(rng.uniform(np.log(0.12), np.log(0.4)))
        self._size = self._spread * np.exp(rng.uniform(np.log(0.15), np.log(1.0)))
        self._shift, self._scale = rng.choice([-1, 1], 2) * rng.uniform(0.1, 0.3, 2)
        self._noise, self._keys = case.settings["response"]["noise_sd"], (case.name, repeat)

    def measure(self, settings: np.ndarray, purpose: str) -> np.ndarray:
        """Return (kinds, settings) noisy measurements."""
        model, points = self._model.evaluate(settings, self.parameters)[:, 0], self._points(settings)
        smooth = self._shapes[0](points)
        means = [
            model,
            model + self._size * smooth,
            model + self._size * self._shapes[1](points / 2),
            self._physics.evaluate(settings, self.parameters)[:, 0],
            self._shift * self._spread + (1 + self._scale) * model,
            *(model + size * self._noise * smooth for size in SIZED.values()),
        ]
        return np.array(means) + self._noise * stream(1, purpose, *self._keys).normal(size=len(settings))

    def told_error(self, settings: np.ndarray, observed: np.ndarray, kind: str) -> float:
        """Return the parameter error of the posterior mean that knows the noise and the discrepancy's covariance.

        It is found by importance sampling, apart from caldesign's calibration, and is NaN for the other kinds.
        """
        sizes = {"none": 0.0, "smooth": self._size} | {name: size * self._noise for name, size in SIZED.items()}
        if kind not in sizes:
            return np.nan
        priors, points, rng = self._priors, self._points(settings), stream(1, "told", *self._keys)
        covariance = self._noise**2 * np.eye(len(points)) + sizes[kind] ** 2 * correlation(points, points, "gaussian")
        whitener, truth = np.linalg.inv(np.linalg.cholesky(covariance)), priors.to_free(self.parameters)
        slopes = whitener @ self._model.linearise(settings, self.parameters)[1][:, 0] * priors.from_free(truth)[1]
        prior_sd = priors.to_free(priors.sample(256, rng)).std(axis=0)
        centre, shape = truth, np.linalg.inv(slopes.T @ slopes + np.diag(prior_sd**-2.0))
        for _ in range(4):
            standard = rng.standard_t(4, (_TOLD_DRAWS, len(truth)))
            free = centre + standard @ np.linalg.cholesky(shape).T
            values, logs = priors.at_free(free)
            residuals = (observed - self._model.evaluate(settings, values[:, None])[..., 0]) @ whitener.T
            weights = normalised(
                np.fmax(logs - 0.5 * (residuals**2).sum(axis=1), -np.inf) + 2.5 * np.log1p(standard**2 / 4).sum(axis=1)
            )
            centre, shape = (
                weights @ free,
                0.3 * shape + 0.7 * np.atleast_2d(np.cov(free.T, aweights=weights, bias=True)),
            )
        return float(
            np.sqrt(np.mean(((priors.warp(weights @ values) - priors.warp(self.parameters)) / priors.spread) ** 2))
        )

    def _points(self, settings: np.ndarray) -> np.ndarray:
        return self._region.points(settings) / self._length


def realities(case: Case, problem: Problem, repeats: int) -> tuple[np.ndarray, list[Reality]]:
    tests = problem.region.values(problem.region.sample(TEST_POINTS, stream(1, "tests")))
    physics = direct_model(
        caldesign.load(case.settings | {"model": case.settings["model"] | {"formula": case.reality}})
    )
    return tests, [Reality(case, problem, repeat, tests, physics) for repeat in range(repeats)]
