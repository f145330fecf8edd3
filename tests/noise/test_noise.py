import numpy as np
import pytest
from scipy import stats

from caldesign.noise import NOISES
from caldesign.noise.censoring import information_kept
from caldesign.noise.grouping import Chain
from caldesign.noise.noise import ABOVE, BELOW

SIZES = {"noise_sd": 0.3, "noise_cv": 0.2, "trials": 12}
# The kind, whether it has outliers, the model's value, a measurement, and the same distribution in scipy.
CASES = [
    ("constant", False, 2.0, 2.5, stats.norm(2, 0.3)),
    ("constant", True, 2.0, -40.0, stats.t(4, 2, 0.3)),
    ("proportional", False, -2.0, -2.5, stats.norm(-2, 0.4)),
    ("combined", False, 2.0, 2.5, stats.norm(2, 0.5)),
    ("combined", True, 2.0, 2.5, stats.t(4, 2, 0.5)),
    ("lognormal", False, 2.0, 2.5, stats.lognorm(0.3, scale=2)),
    ("poisson", False, 3.5, 2.0, stats.poisson(3.5)),
    ("binomial", False, 0.3, 5.0, stats.binom(12, 0.3)),
]


@pytest.mark.parametrize(("kind", "outliers", "mean", "observed", "peer"), CASES)
def test_each_kind_is_the_distribution_that_it_names(kind, outliers, mean, observed, peer):
    noise, mean, observed, counts = (
        NOISES[kind](outliers),
        np.array(mean),
        np.array(observed),
        hasattr(peer.dist, "pmf"),
    )
    assert noise.log_density(observed, mean, SIZES) == pytest.approx((peer.logpmf if counts else peer.logpdf)(observed))
    assert noise.log_tail(observed, BELOW, mean, SIZES) == pytest.approx(peer.logcdf(observed - counts))
    assert noise.log_tail(observed, ABOVE, mean, SIZES) == pytest.approx(peer.logsf(observed))
    assert noise.variance(mean, SIZES) == pytest.approx(peer.var())
    drawn = noise.simulate(np.full(20_000, mean), SIZES, np.random.default_rng(0))
    points = peer.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose((drawn[:, None] <= points).mean(axis=0), peer.cdf(points), atol=0.012)


@pytest.mark.parametrize(
    ("kind", "outliers", "mean"), [case[:3] for case in CASES if case[0] not in ("proportional", "combined")]
)
def test_information_is_the_variance_of_the_score(kind, outliers, mean):
    noise = NOISES[kind](outliers)
    drawn = noise.simulate(np.full(100_000, mean), SIZES, np.random.default_rng(0))
    above, below = (noise.log_density(drawn, np.array(mean + step), SIZES) for step in (1e-5, -1e-5))
    assert noise.information(np.array(mean), SIZES) == pytest.approx(np.var((above - below) / 2e-5), rel=0.02)


def test_censoring_at_the_mean_leaves_a_half_and_one_over_pi_of_the_information():
    kept = information_kept(NOISES["constant"](), (0.0, np.inf), np.array([-9.0, 0.0, 9.0]), SIZES)
    np.testing.assert_allclose(kept, [0, 0.5 + 1 / np.pi, 1], atol=1e-9)


def test_a_chain_whitens_exponential_correlation_within_runs():
    rng = np.random.default_rng(0)
    runs, times = rng.integers(3, size=14), rng.random(14)
    markov = Chain.of(runs, times).at(0.4)
    expected = np.exp(-np.abs(times[:, None] - times) / 0.4) * (runs[:, None] == runs)
    root = markov.errors(np.eye(14))
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-12)
    np.testing.assert_allclose(markov.transposed(markov.innovations(np.eye(14))), np.linalg.inv(expected), atol=1e-8)
    np.testing.assert_allclose(markov.precisions, np.linalg.inv(expected).diagonal())
