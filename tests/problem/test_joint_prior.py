import numpy as np
import pytest
from scipy import stats
from support import normal, problem, span, uniform

from caldesign.errors import CaldesignError
from caldesign.problem.priors import Priors
from caldesign.problem.validation import validate

SAMPLES = {"prior": "samples"}
LOGNORMAL = {"prior": "lognormal", "median": 2, "sigma": 0.5}
THREE = {"a": normal(0, 1), "b": normal(0, 1), "c": normal(0, 1)}


def priors_of(parameters, rows=None, derived=None, **joint):
    joint |= {} if rows is None else {"samples": "rows.csv"}
    raw = problem(
        "x", {"x": span(0, 1)}, parameters, joint_prior=joint, derived=derived, model={"constants": {"two": 2}}
    )
    return Priors.of(validate(raw, "problem", {}), rows)


def draws(priors, count=4096):
    return priors.sample(count, np.random.default_rng(1))


def by_quadrature(priors, points=401, reach=12):
    """Return a grid of values, and the weight that the sampler's density gives each."""
    axes = np.meshgrid(*[np.linspace(-reach, reach, points)] * len(priors))
    values, density = priors.at_free(np.column_stack([axis.ravel() for axis in axes]))
    weights = np.exp(density - density.max())
    return values, weights / weights.sum()


def test_fixed_parameters_leave_the_prior_and_serve_formulas():
    parameters = {"g": {"value": 9.81}, "k": uniform(0, 20), "zero": {"value": 0}}
    derived = {"half_life": "ln(two)/k", "fall": "g*half_life^2/2", "weight": "2*g + zero"}
    priors = priors_of(parameters, derived=derived, constraints=["k > g", "half_life > 0.05"])
    assert (priors.names, priors.fixed) == (("k",), {"g": 9.81, "zero": 0})
    k = draws(priors)
    assert stats.kstest(k[:, 0], stats.uniform(9.81, np.log(2) / 0.05 - 9.81).cdf).statistic < 0.005
    found = priors.derive(k)
    np.testing.assert_allclose(found["fall"], 9.81 * (np.log(2) / k[:, 0]) ** 2 / 2)
    assert found["weight"].tolist() == [19.62] * len(k)


@pytest.mark.parametrize(
    ("prior", "peer", "ends"),
    [
        (uniform(1, 6), stats.uniform(0.5, 6), (1, 6)),
        (uniform(-2.5, 1.2), stats.uniform(-2.5, 4), (-2, 1)),
        (normal(3, 2, low=0, high=7), stats.truncnorm(-1.75, 2.25, 3, 2), (0, 7)),
        ({"prior": "loguniform", "low": 1, "high": 8}, stats.loguniform(0.5, 8.5), (1, 8)),
    ],
)
def test_each_whole_number_gets_its_share(prior, peer, ends):
    priors = priors_of({"n": prior | {"integer": True}})
    whole = np.arange(ends[0], ends[1] + 1)
    shares = peer.cdf(whole + 0.5) - peer.cdf(whole - 0.5)
    assert (priors.low.item(), priors.high.item()) == ends
    np.testing.assert_allclose((draws(priors) == whole).mean(axis=0), shares, atol=1e-3)
    values, weights = by_quadrature(priors, 40_001)
    np.testing.assert_allclose(weights @ (values == whole), shares, atol=1e-3)
    assert priors.from_free(priors.to_free(whole[:, None]))[0][:, 0].tolist() == whole.tolist()
    assert priors.settle(np.array([[-9.0], [1.4], [99]]))[:, 0].tolist() == [ends[0], 1, ends[1]]
    assert set(draws(priors.within(np.array([-0.3]), np.array([1.7])))[:, 0]) == {0, 1} & set(whole)


def test_a_periodic_range_can_be_turned():
    priors = priors_of(
        {"phase": uniform(0, 360, periodic=True), "a": uniform(0, 1)}, derived={"d": "phase"}, constraints="phase > 90"
    )
    np.testing.assert_allclose(priors.settle(np.array([[-10, 0.5], [725, 2.0]])), [[350, 0.5], [5, 2]])
    turned = priors.recentred(np.array([-2.0, 0.9]), priors.periodic)
    assert (turned.low.tolist(), turned.high.tolist()) == ([-182, 0], [178, 1])
    assert turned.to_free(np.array([358.0, 0.5])) == pytest.approx([0, 0])
    assert stats.kstest(turned.derive(draws(turned))["d"], stats.uniform(90, 270).cdf).statistic < 0.005
    cut = priors.within(np.array([100.0, 0]), np.array([200.0, 1]))
    assert cut.recentred(np.array([190.0, 0.5]), priors.periodic).high.tolist() == [200, 1]


def test_correlated_normals_are_multivariate_normal():
    priors = priors_of({"a": normal(1, 2), "u": uniform(0, 1), "b": normal(-3, 0.1)}, correlations=[["b", "a", -0.8]])
    peer = stats.multivariate_normal([1, -3], [[4, -0.16], [-0.16, 0.01]])
    values = draws(priors)
    np.testing.assert_allclose(np.cov(values[:, ::2].T), peer.cov, rtol=0.01)
    values[0] = [61, 0.5, -6]  # thirty deviations out
    assert np.ptp(priors.log_density(values) - peer.logpdf(values[:, ::2])) < 1e-6


def test_a_copula_keeps_the_marginals_in_draws_and_in_density():
    priors = priors_of({"a": normal(0, 1, low=1), "b": LOGNORMAL | {"high": 3}}, correlations=[["a", "b", 0.7]])
    first, second = stats.truncnorm(1, np.inf), stats.truncnorm(-np.inf, np.log(1.5) / 0.5, np.log(2), 0.5)
    for values, weights in ((draws(priors), np.full(4096, 1 / 4096)), by_quadrature(priors)):
        ranks = np.column_stack([first.cdf(values[:, 0]), second.cdf(np.log(values[:, 1] + 1e-300))])
        np.testing.assert_allclose([weights @ ranks, weights @ ranks**2], [[1 / 2] * 2, [1 / 3] * 2], atol=1e-3)
        assert 12 * weights @ (ranks - 0.5).prod(axis=1) == pytest.approx(6 / np.pi * np.arcsin(0.35), abs=3e-3)


def test_a_box_conditions_a_correlated_prior():
    priors = priors_of({"a": normal(0, 1), "b": normal(0, 1)}, correlations=[["a", "b", 0.8]])
    cut = priors.within(np.array([1.0, -np.inf]), np.full(2, np.inf))
    expected = stats.truncnorm(1, np.inf).mean() * np.array([1, 0.8])
    values, weights = by_quadrature(cut)
    np.testing.assert_allclose([draws(cut).mean(axis=0), weights @ values], [expected] * 2, atol=5e-3)
    with pytest.raises(CaldesignError, match="almost none of the joint prior"):
        draws(priors.within(np.array([4.0, -5]), np.array([5.0, -4])), 4)


def test_an_ordering_gives_order_statistics():
    priors = priors_of({"k1": uniform(0, 1), "k2": uniform(0, 1)}, constraints=["k1 >= k2"])
    values = draws(priors)
    assert stats.kstest(values[:, 0], stats.beta(2, 1).cdf).statistic < 0.01
    assert priors.guess == pytest.approx([stats.beta(2, 1).median(), stats.beta(1, 2).median()], abs=0.01)
    values, weights = by_quadrature(priors)
    assert weights @ values == pytest.approx([2 / 3, 1 / 3], abs=3e-3)
    guessed = priors_of({"k1": uniform(0, 1, guess=0.2), "k2": uniform(0, 1)}, constraints=["k1 > k2"]).guess
    assert guessed[0] == 0.2 > guessed[1]
    apart = priors_of({"k": uniform(-1, 1)}, constraints=["abs(k) > 0.5"])
    assert abs(apart.guess.item()) > 0.5


def test_samples_keep_skew_sign_and_correlation():
    peer = stats.multivariate_normal([0, 5], [[1, 1.8], [1.8, 4]])
    rows = peer.rvs(3000, random_state=1) - [0, 5]
    rows[:, 0] = np.exp(rows[:, 0])
    priors = priors_of({"k": SAMPLES, "u": uniform(0, 1), "e": SAMPLES}, rows)
    values = draws(priors)
    normal_pair = np.column_stack([np.log(values[:, 0]), values[:, 2] + 5])
    np.testing.assert_allclose(np.cov(normal_pair.T), peer.cov, rtol=0.08)
    assert np.std(priors.log_density(values) - peer.logpdf(normal_pair) + normal_pair[:, 0]) < 0.1
    chances = np.array([[0.025], [0.5], [0.975]])
    np.testing.assert_allclose(priors.quantile(chances)[:, :1], stats.lognorm(1).ppf(chances), rtol=0.1)
    np.testing.assert_allclose([priors.centre[::2], priors.width[::2]], [rows.mean(axis=0), rows.std(axis=0)])


def test_samples_keep_their_modes():
    rng = np.random.default_rng(2)
    centres = np.array([[-4.0, 0], [4, 0], [0, 5]])
    rows = centres[rng.choice(3, 2000, p=[0.45, 0.35, 0.2])] + 0.3 * rng.normal(size=(2000, 2))
    priors = priors_of({"a": SAMPLES, "b": SAMPLES}, np.repeat(rows, 2, axis=0))
    for values, weights in ((draws(priors), np.full(4096, 1 / 4096)), by_quadrature(priors, 201)):
        near = np.linalg.norm(values[:, None] - centres, axis=2) < 1.2
        np.testing.assert_allclose(weights @ near, [0.45, 0.35, 0.2], atol=0.03)
    assert np.linalg.norm(priors.guess - centres, axis=1).min() < 1


def test_samples_may_be_bounded_whole_or_periodic():
    rng = np.random.default_rng(3)
    rows = np.column_stack([rng.normal(0, 1, 3000), rng.poisson(3, 3000), rng.normal(0, 10, 3000)])
    angle = SAMPLES | {"periodic": True, "low": 0, "high": 360}
    priors = priors_of({"a": SAMPLES | {"high": 1}, "n": SAMPLES | {"integer": True}, "phase": angle}, rows)
    a, n, phase = draws(priors).T
    assert a.max() <= 1
    assert stats.kstest(a, stats.truncnorm(-np.inf, 1).cdf).statistic < 0.04
    np.testing.assert_allclose(np.bincount(n.astype(int))[:8] / len(n), stats.poisson(3).pmf(range(8)), atol=0.03)
    assert phase.min() >= 0
    assert stats.kstest((phase + 180) % 360, stats.norm(180, 10).cdf).statistic < 0.04


def test_a_samples_prior_is_usable_without_its_table():
    priors = priors_of({"k": SAMPLES | {"integer": True}, "g": {"value": 1}}, samples="gone.csv", constraints="k > g")
    assert (priors.names, priors.fixed) == (("k",), {"g": 1})
    assert priors.warp(priors.settle(np.array([2.2]))).tolist() == [2]
    with pytest.raises(CaldesignError, match="was not read"):
        draws(priors)


RAMP = np.linspace(1, 2, 50)


@pytest.mark.parametrize(
    ("parameters", "more", "message"),
    [
        ({"a": {"value": 1}}, {}, "every parameter is held fixed"),
        ({"a": uniform(0, 1, value=1)}, {}, "holds it fixed, and also prior"),
        ({"a": {"low": 0, "high": 1}}, {}, "needs a prior"),
        ({"a": uniform(0.5, 1.5, integer=True)}, {}, "fewer than two whole numbers"),
        ({"a": uniform(0, 5, integer=True, guess=1.5)}, {}, "is an integer, but has a guess of 1.5"),
        ({"a": normal(0, 1, periodic=True)}, {}, "is periodic, which needs"),
        (THREE, {"correlations": [["a", "b", 0.9], ["b", "c", 0.9]]}, "not positive definite.* a, b, c"),
        (THREE, {"correlations": [["a", "b", 1]]}, "not positive definite"),
        (THREE, {"correlations": [["a", "b", 0.1], ["b", "a", 0.2]]}, "contradicts"),
        (THREE, {"correlations": [["a", "a", 0.1]]}, "one parameter twice"),
        (THREE, {"correlations": [["a", "bb", 0.1]]}, "'bb' is not a parameter. Did you mean 'b'"),
        (THREE, {"correlations": [["a", 0.1]]}, "two parameters and their correlation"),
        (THREE | {"b": {"value": 1}}, {"correlations": [["a", "b", 0.1]]}, "'b' is held fixed"),
        (THREE, {"constraints": ["c > 0", "a > b + 9"]}, r"almost none.* satisfies 'a > b \+ 9', and"),
        (THREE, {"constraints": ["a > b", "b > a"]}, "almost none.*'a > b' and 'b > a'"),
        (THREE, {"constraints": ["a == b"]}, "An equality belongs in the model"),
        (THREE, {"constraints": ["a - b"]}, "not an inequality"),
        (THREE, {"constraints": ["a > x"]}, "'x' is not a known name.* may use parameters"),
        (THREE | {"b": {"value": 1}}, {"constraints": ["b > two"]}, "false for the values"),
        ({"a": normal(0, 1, guess=0), "b": normal(0, 1, guess=1)}, {"constraints": "a > b"}, "guesses .* break"),
        (THREE, {"derived": {"d": "f", "f": "a"}}, "derived.d: 'f' is not a known name"),
        ({"a": SAMPLES}, {}, "joint_prior.samples is missing"),
        (THREE, {"samples": "rows.csv"}, "no parameter uses it"),
        ({"a": SAMPLES}, {"rows": np.tile(RAMP[:5], 100)[:, None]}, "too few distinct rows: 5"),
        ({"a": SAMPLES | {"low": 3}}, {"rows": RAMP[:, None]}, "too few distinct rows within low and high"),
        ({"a": SAMPLES | {"integer": True}}, {"rows": RAMP[:, None]}, "which is an integer"),
        ({"a": SAMPLES, "b": SAMPLES}, {"rows": np.column_stack([RAMP, 0 * RAMP])}, "the same b in every row"),
        ({"a": SAMPLES, "b": SAMPLES}, {"rows": np.column_stack([RAMP, 3 * RAMP])}, "b is a linear function of a"),
        (THREE | {"a": SAMPLES}, {"rows": RAMP[:, None], "correlations": [["a", "b", 0.5]]}, "whose table gives"),
    ],
)
def test_mistakes_are_named(parameters, more, message):
    with pytest.raises(CaldesignError, match=message):
        priors_of(parameters, **more)
