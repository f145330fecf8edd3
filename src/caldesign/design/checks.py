"""What no design can be made for, found before a search or a simulation is paid for."""

from caldesign.design.costs import Costs
from caldesign.design.equality_check import refuse_equalities, refuse_series_along_a_component
from caldesign.design.series.space import run_space
from caldesign.design.weighting import weighting_of
from caldesign.errors import CaldesignError
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem


def check_design(problem: Problem) -> None:
    refuse_equalities(problem.region)
    refuse_series_along_a_component(problem)
    if problem.settings.series:
        run_space(problem, problem.region).sample(1, stream(0, "check"))  # refuses samples that no setting allows
    _refuse_part_of_a_blend(problem)
    if problem.design.has_cost:
        Costs(problem).check(run_space(problem, problem.region))
    weighting_of(problem, {})  # refuses an sd_column or a column of trials for which no table has a value


def _refuse_part_of_a_blend(problem: Problem) -> None:
    region, blocks = problem.region, problem.design.blocks
    components = [name for name, tied in zip(region.names, region.tied, strict=True) if tied]
    fixed = [name for name in components if blocks and name in blocks.fixed]
    if fixed and len(fixed) < len(components) and region.candidates is None:
        raise CaldesignError(
            f"design.blocks.fixed has {', '.join(fixed)}, but not all of {', '.join(components)}, which equalities "
            "tie together. Fix all of them or none, or list the allowed settings in design.candidates."
        )
