"""Figures of mixtures."""

import numpy as np
import pytest
from support import changed, designed, example, normal, problem, span

import caldesign
from caldesign.report import plotting
from caldesign.report.design_figures import design_figures
from caldesign.report.simplex import Triangle, outline
from caldesign.tables.store import Table


def region_of(names, *constraints, **others):
    factors = {name: span(0.1, 0.6) for name in names} | others
    return caldesign.load(problem("k*a", factors, {"k": normal(1, 1)}, constraints=constraints)).region


def test_the_triangle_spans_what_the_lower_bounds_leave():
    region = region_of("abc", "a + b + c == 1")
    triangle = Triangle.of(region)
    assert np.allclose([triangle.least, triangle.most], [[0.1] * 3, [0.8] * 3])
    places = triangle.places(np.array([[0.8, 0.1, 0.1], [0.1, 0.45, 0.45], [0.33, 0.33, 0.33]]))
    assert np.allclose(places, [[0.5, 0.75**0.5], [0.5, 0], [0.5, 0.75**0.5 / 3]])
    assert sorted(map(sorted, np.unique(outline(region, (0, 1)).round(9), axis=0).tolist())) == [[0.1, 0.3, 0.6]] * 6


@pytest.mark.parametrize(
    ("names", "constraints", "view"),
    [
        ("ab", ["a + b == 0.8"], 1),
        ("abc", ["a + b + c == 1"], 3),
        ("abc", ["a + b + c == 1", "a == b"], 1),
        ("abcd", ["a + b + c + d == 1"], 2),
        ("abcd", ["a + b == 0.7", "c + d == 0.7"], 2),
    ],
)
def test_a_slice_covers_blends_and_nothing_else(names, constraints, view):
    region, rng, asked = region_of(names, *constraints), np.random.default_rng(1), []

    def height(points):
        asked.append(region.rounded_apart(points))
        return points[:, 0] * points[:, -1] + points[:, 1]

    points = region.sample(64, rng)
    pair = plotting.most_active(region, height, points)
    asked.clear()
    drawn = plotting.show_slice(plotting.panels(1)[1][0], region, height, points[0], pair, 13)
    assert (len(pair), drawn is None) == (view, view == 1)
    assert region.inside(asked[0]).all()
    assert np.allclose(np.ptp(asked[0], axis=0)[list(pair)], np.ptp(region.extents, axis=0)[list(pair)], atol=1e-3)


def test_the_example_is_designed_on_its_steps_and_drawn_in_a_triangle():
    planning, plan = designed(changed(example("mixture"), design={"draws": 4}))
    blends = plan[["lactose", "cellulose", "starch"]].to_numpy()
    assert (blends.sum(axis=1) == 100).all()
    assert not (blends % 0.5).any()
    # The hardest tablet has the most cellulose and the least starch.
    assert blends[plan["role"] == "maximum"].tolist() == [[25, 70, 5]]
    figure = next(design_figures(planning, Table({name: plan[name].to_numpy() for name in plan}), None))[1]
    (panel,) = figure.axes
    assert {"lactose (%)", "cellulose (%)", "starch (%)"} <= {text.get_text() for text in panel.texts}
    assert sum(len(marks.get_offsets()) for marks in panel.collections) == 16
