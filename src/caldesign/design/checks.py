"""What no design can be made for, found before a search or a simulation is paid for."""

from caldesign.design.equality_check import refuse_equalities, refuse_series_along_a_component
from caldesign.design.series.space import run_space
from caldesign.design.weighting import weighting_of
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem


def check_design(problem: Problem) -> None:
    refuse_equalities(problem.region)
    refuse_series_along_a_component(problem)
    if problem.settings.series:
        run_space(problem, problem.region).sample(1, stream(0, "check"))  # refuses samples that no setting allows
    weighting_of(problem, {})  # refuses an sd_column or a column of trials for which no table has a value
