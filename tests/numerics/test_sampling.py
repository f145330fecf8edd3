import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import RBF, Matern

from caldesign.numerics.kernels import RandomFunction, correlation
from caldesign.numerics.sobol import sobol
from caldesign.numerics.stable_stream import StableStream


@pytest.mark.parametrize("dimensions", [1, 13, 20])
def test_sobol_points_are_scipys(dimensions):
    expected = qmc.Sobol(dimensions, scramble=False).random(2048)
    np.testing.assert_allclose(sobol(2048, dimensions, None), expected, atol=1e-9)


def test_scrambling_keeps_one_point_in_each_cell():
    points = sobol(256, 2, np.random.default_rng(0))
    assert len({*map(tuple, (points * 16).astype(int))}) == len({*(points[:, 1] * 256).astype(int)}) == 256


@pytest.mark.parametrize(("kind", "smoothness", "peer"), [("gaussian", np.inf, RBF()), ("matern", 2.5, Matern(nu=2.5))])
def test_random_functions_have_the_kernels_covariance(kind, smoothness, peer):
    rng = np.random.default_rng(0)
    points = 2 * rng.random((6, 3))
    np.testing.assert_allclose(correlation(points, points, kind), peer(points), atol=1e-7)
    draws = [RandomFunction.draw(3, smoothness, rng, 64, (1, 2))(points) for _ in range(4000)]
    np.testing.assert_allclose(np.cov(draws, rowvar=False), peer(points), atol=0.08)


@pytest.mark.parametrize("dimensions", [3, 20])
def test_the_stable_stream_scrambles_as_well_as_numpys(dimensions):
    rng = StableStream(np.random.SeedSequence(5))
    cells = np.sort((sobol(256, dimensions, rng) * 256).astype(int), axis=0)
    assert (cells == np.arange(256)[:, None]).all()
    assert sorted(rng.permutation(100)) == list(range(100))
