"""The integrals of the likelihood, against dense matrices and quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import decay

import caldesign
from caldesign.calibration.bias import BiasPrior
from caldesign.calibration.likelihood.cells import Cells
from caldesign.calibration.likelihood.covariance import Kernels, LowRank, NoiseShape
from caldesign.calibration.likelihood.normal import Normal
from caldesign.numerics.bias_priors import SLOPE_SDS
from caldesign.numerics.kernels import correlation

COUNT, LENGTHS = 8, np.array([[0.1], [0.4]])
CELLS = Cells(np.array([0, 0, 1]), np.array([0.0, 2.0, 8.0]), np.log([0.5, 0.25, 0.25]))


def engine(level, shifts, scales):
    """Return the likelihood, rows of model values, and a function of s that does it all with dense matrices."""
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 10, COUNT))
    values = np.exp(-np.array([[0.2], [0.5], [1.0]]) * x) * [[1], [1.5], [3]]
    observed, sd = values[0] + 0.2 * rng.normal(size=COUNT), rng.uniform(0.5, 2, COUNT)
    extra, bias = (
        LowRank.of_root(rng.normal(size=(COUNT, 2))),
        BiasPrior(shifts, scales, 0.5, 0.7, 0.3, "auto", 5, 1e-9),
    )
    shape = NoiseShape(sd, extra)
    spectrum = Kernels(caldesign.load(decay()).region, x[:, None], LENGTHS).spectrum(shape)

    def dense(f, case, cell, s):
        near = x[:, None] / 10 / LENGTHS[CELLS.kernel[cell]]
        noise = np.outer(sd, sd) * (np.eye(COUNT) + extra.root @ extra.root.T)
        covariance = s**2 * (noise + CELLS.ratio[cell] ** 2 * correlation(near, near, "matern"))
        if case:
            covariance += shifts * 0.7**2 + scales * SLOPE_SDS[case - 1] ** 2 * np.outer(f - 0.3, f - 0.3)
        return stats.multivariate_normal.logpdf(observed, f, covariance) + COUNT / 2 * np.log(2 * np.pi)

    return Normal(observed, shape, spectrum, CELLS, bias, level, COUNT), values, dense


@pytest.mark.parametrize("betas", [(True, True), (True, False), (False, True)])
def test_with_a_known_level_every_integral_is_exact(betas):
    normal, values, dense = engine(0.2, *betas)
    found = normal.log_likelihoods(normal.products(values))
    for row, case, cell in np.ndindex(found.shape):
        assert found[row, case, cell] == pytest.approx(dense(values[row], case, cell, 0.2), abs=1e-6)


def test_an_unknown_level_is_integrated_out_exactly_without_betas_and_closely_with_them():
    normal, values, dense = engine(None, True, True)
    found, logs = normal.log_likelihoods(normal.products(values)), np.linspace(-6, 3, 61)
    for row, case, cell in np.ndindex(found.shape):
        expected = logsumexp([dense(values[row], case, cell, s) for s in np.exp(logs)]) + np.log(logs[1] - logs[0])
        assert found[row, case, cell] == pytest.approx(expected, abs=0.15 if case else 1e-5)
