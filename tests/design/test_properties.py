import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import problem, span, uniform

import caldesign

FACTORS = st.one_of(
    st.builds(lambda low, width: span(low, low + width), st.floats(-1e3, 1e3), st.floats(1e-3, 1e4)),
    st.builds(lambda low, ratio: span(low, low * ratio, scale="log"), st.floats(1e-6, 10), st.floats(2, 1e6)),
    st.builds(
        lambda low, step, count: span(low, low + step * (count + 0.4), step=step),
        st.integers(-5, 5),
        st.sampled_from([0.1, 0.25, 3]),
        st.integers(5, 40),
    ),
    st.builds(lambda levels: {"levels": levels}, st.lists(st.integers(-50, 50), min_size=4, max_size=6, unique=True)),
)


@st.composite
def problems(draw):
    factors = {f"x{index}": factor for index, factor in enumerate(draw(st.lists(FACTORS, min_size=1, max_size=3)))}
    ends = {
        name: (min(f["levels"]), max(f["levels"])) if "levels" in f else (f["low"], f["high"])
        for name, f in factors.items()
    }
    total = " + ".join(f"({name} - {low!r})/{high - low!r}" for name, (low, high) in ends.items())
    formula = f"a*exp(-b*({total}))"
    if draw(st.booleans()):
        factors["kind"] = {"categories": ["p", "q", "r"]}
        formula += ' + (kind == "q")'
    design = {
        "replicates": draw(st.integers(0, 2)),
        "draws": draw(st.integers(1, 3)),
        "fill": draw(st.sampled_from(["maxpro", "maximin", "minimax"])),
        "extrema": draw(st.sampled_from(["global", "all", "none"])),
        "strategy": draw(st.sampled_from(["robust", "robust", "predictive"])),
        "balanced": draw(st.booleans()),
        "merge_within": draw(st.sampled_from([0, 0.1])),
    }
    constraints = [f"{total} <= {len(ends) * 0.8 + 0.3}"] * draw(st.booleans())
    parameters = {"a": uniform(1, 2), "b": uniform(0.5, 3)}
    return problem(
        formula,
        factors,
        parameters,
        draw(st.integers(6, 12)),
        design=design,
        constraints=constraints,
        seed=draw(st.integers(0, 9)),
    )


@given(problems())
@settings(max_examples=25, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
def test_designs_have_the_run_count_are_feasible_and_repeat(given_problem):
    plan = caldesign.make_design(given_problem)
    assert plan["run"].tolist() == list(range(1, given_problem["design"]["runs"] + 1))
    for name, factor in given_problem["factors"].items():
        if "low" in factor:
            assert plan[name].between(factor["low"], factor["high"]).all()
            steps = (plan[name] - factor["low"]) / factor.get("step", np.inf)
            np.testing.assert_allclose(steps, steps.round(), atol=1e-9)
        else:
            assert set(plan[name]) <= set(factor.get("levels") or factor["categories"])
    for constraint in given_problem["constraints"]:
        assert plan.eval(f"{constraint} + 1e-9").all()
    pd.testing.assert_frame_equal(plan, caldesign.make_design(given_problem), check_exact=True)
