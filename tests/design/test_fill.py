import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from support import normal, problem, span

import caldesign
from caldesign.spacefill.fill import fill
from caldesign.spacefill.spacing import SPACINGS, maxpro_for


def region_of(factors, **sections):
    return caldesign.load(problem("a", factors, {"a": normal(0, 1)}, **sections)).region


SQUARE = {"u": span(0, 1), "v": span(0, 1)}
MIXED = SQUARE | {"w": span(0, 1, step=0.25), "metal": {"categories": ["Pt", "Pd", "Rh"]}}


@pytest.mark.parametrize("method", SPACINGS)
@pytest.mark.parametrize("factors", [SQUARE, MIXED], ids=["square", "mixed"])
def test_improvement_never_loses_to_the_greedy_picks(method, factors):
    region, gains = region_of(factors, constraints=["u + v <= 1.5"]), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        pool, fixed = region.sample(512, rng), region.sample(3, rng)
        greedy, best = (fill(region, pool, fixed, 9, method, improve) for improve in (False, True))
        spacing = SPACINGS[method](region, pool)
        gains.append(spacing.value(greedy, fixed) - spacing.value(best, fixed))
        assert region.allowed(best).all()
    assert min(gains) >= 0 < np.mean(gains)


def test_known_optima_on_the_square():
    region = region_of(SQUARE)
    pool = region.sample(1536, np.random.default_rng(0), edges=0.15)
    assert pdist(fill(region, pool, pool[:0], 5, "maximin")).min() == pytest.approx(0.5**0.5, abs=0.01)
    assert cdist(pool, fill(region, pool, pool[:0], 4, "minimax")).min(axis=1).max() == pytest.approx(
        0.125**0.5, abs=0.02
    )


def test_maxpro_adds_one_over_the_number_of_levels():
    points = np.array([[0.1, 0.2, 0.25, 0.0], [0.4, 0.9, 0.25, 0.5]])
    expected = (0.3 * 0.7 * (0 + 1 / 5) * (1 + 1 / 3)) ** (-2 / 4)
    assert maxpro_for(region_of(MIXED)).criterion(points) == pytest.approx(expected)
