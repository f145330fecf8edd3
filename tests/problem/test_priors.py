import numpy as np
import pytest
from scipy import stats
from support import normal, problem, span, uniform

import caldesign

CASES = [
    (normal(2, 3), stats.norm(2, 3)),
    (normal(0, 1, low=9), stats.truncnorm(9, np.inf)),
    (normal(1, 2, high=2), stats.truncnorm(-np.inf, 0.5, 1, 2)),
    (normal(1, 2, low=0, high=2), stats.truncnorm(-0.5, 0.5, 1, 2)),
    (uniform(-1, 1000), stats.uniform(-1, 1001)),
    ({"prior": "loguniform", "low": 1e-3, "high": 10}, stats.loguniform(1e-3, 10)),
    ({"prior": "lognormal", "median": 2, "sigma": 0.5}, stats.lognorm(0.5, scale=2)),
]


@pytest.mark.parametrize(("prior", "peer"), CASES)
def test_priors_agree_with_scipy(prior, peer):
    priors = caldesign.load(problem("a*x", {"x": span(0, 1)}, {"a": prior})).priors
    chances = np.array([[0.001], [0.3], [0.5], [0.99]])
    values = priors.quantile(chances)
    np.testing.assert_allclose(values, peer.ppf(chances), rtol=1e-8, atol=1e-12)
    assert priors.guess == pytest.approx(peer.median())
    assert np.ptp(priors.log_density(values) - peer.logpdf(values[:, 0])) < 1e-8
    free = priors.to_free(values)
    back, slopes = priors.from_free(free)
    np.testing.assert_allclose(back, values, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(
        slopes, (priors.from_free(free + 1e-5)[0] - priors.from_free(free - 1e-5)[0]) / 2e-5, rtol=1e-4
    )
