"""Bad input about aims, blocks and costs."""

import re

import pytest
from aims.aim_problems import about, against_a_quadratic, compartment, line, optimal, quadratic
from support import changed, normal, problem, span

import caldesign

PRODUCT = problem("a*b*x", {"x": span(0, 1)}, {"a": about(1), "b": about(2)}, 4)
CURVED = {"parameters": {name: normal(0, 5) for name in "pqr"}, "model": {"formula": "p + q*x + r*x^2"}}
NEAREST = {"surrogate": {"nested": "nearest"}}
TWO_PLOTS = {"count": 2, "fixed": "w"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (line(4, focus="c"), "'c' is neither a parameter nor a derived quantity"),
        (
            changed(line(4, focus="a"), parameters={"a": {"value": 1}})
            | {"parameters": {"a": {"value": 1}, "b": about(1)}},
            "held fixed",
        ),
        (optimal(PRODUCT, focus="a"), "design.focus: no design can estimate a"),
        (changed(line(4, focus="one"), derived={"one": "floor(a)"}), "no design can estimate one"),
        (compartment(2, focus="auc", starts=2), "cannot determine auc .* Raise runs to at least 3"),
        (line(1), "cannot determine a, b .* at least 2"),
        (line(8, strategy="predictive", criterion="A"), "design.criterion does not go with strategy: predictive"),
        (line(4, criterion="discrimination"), "Add alternatives"),
        (against_a_quadratic(6, focus="a"), "design.focus does not go with"),
        (against_a_quadratic(3, starts=1), "cannot tell the model from flat .* at least 4"),
        (changed(line(4, criterion="discrimination"), alternatives={"curved": CURVED}), "curved can imitate .* Swap"),
        (line(4, max_cost=3), "max_cost needs the cost of a run"),
        (line(4, cost="x"), "design.cost is 0 at x = 0"),
        (line(4, cost=-1), "design.cost is -1"),
        (line(4, cost="a + x"), "A cost may use only factors"),
        (line(9, cost=10, max_cost=19), "has 2 runs, and costs 20. Raise max_cost"),
        (line(9, cost=10, max_cost=19, strategy="robust"), "has 2 runs, and costs 20. Raise max_cost"),
        (changed(line(4, cost=1, max_cost=3), model=NEAREST), "max_cost cannot be kept to under .* nearest"),
        (line(4, blocks={"count": 5}), "each block needs a run"),
        (line(4, blocks={"count": 2, "fixed": "z"}), "'z' is not a factor"),
        (quadratic(["w", "s"], 8, starts=1, blocks=TWO_PLOTS), "it takes 3 blocks"),
        (quadratic(["w"], 8, starts=1, strategy="robust", blocks=TWO_PLOTS), "it takes 3 blocks"),
    ],
)
def test_the_cause_is_named(settings, message):
    with pytest.raises(caldesign.CaldesignError, match=message):
        caldesign.make_design(settings)


def test_the_least_cost_in_the_message_is_enough():
    settings = compartment(10, cost="10 + 2*t", starts=2)
    with pytest.raises(caldesign.CaldesignError) as refusal:
        caldesign.make_design(changed(settings, design={"max_cost": 25}))
    least = float(re.search(r"costs ([\d.]+)\. ", str(refusal.value))[1])
    plan = caldesign.make_design(changed(settings, design={"max_cost": least}))
    assert 30 < plan["cost"].sum() <= least < 33
    assert plan["t"].nunique() == 3
