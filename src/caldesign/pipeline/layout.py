"""Where the files of a results folder are, in the groups that stages name as their inputs and outputs."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from caldesign.pipeline.plan import Plan

Wildcards = Mapping[str, str]
# Paths by the name that a stage's function knows them by. `{span}`, `{round}` and `{rival}` are wildcards.
Files = Mapping[str, str | list[str]]


def sheet_record(plan: "Plan") -> str:
    return f"{plan.results}/work/run_sheet.parquet"


def file_groups(plan: "Plan") -> dict[str, Files | Callable[[Wildcards], Files]]:
    """Return every group. One that the problem has no use for is empty."""
    problem, results = plan.problem, str(plan.results)
    work, rounds = f"{results}/work", f"{results}/work/simulations/rounds"
    # With `nested: rerun`, the first design and its surrogate are only round 0.
    first = f"{rounds}/0" if plan.rounds else results

    def tables(folder: str, *names: str, **renamed: str) -> dict[str, str]:
        return {name: f"{folder}/{file}.parquet" for name, file in ({name: name for name in names} | renamed).items()}

    def round_in(folder: str) -> Files:
        return tables(folder, "simulations", "surrogate", "design", local="local_designs")

    def surrogate_in(folder: str) -> dict[str, str]:
        return tables(folder, "surrogate") if problem.surrogate else {}

    def rival(name: str) -> str:
        """The problem's own strategy is scored on the very design that the user gets."""
        return f"{results}/design.parquet" if name == plan.own_rival else f"{work}/designs/{name}.parquet"

    def report_inputs(_: Wildcards) -> Files:
        sheet = {"sheet": sheet_record(plan)} if "design" in plan.sections else {}
        shown = {"figures": list(plan.figures(plan.sections).values())}
        return {**plan.tables(plan.sections), **sheet, **shown, **(profile if "calibration" in plan.sections else {})}

    profile = {"profile": f"{work}/profile.json"}
    draws = tables(results, draws="prior_draws")
    learnt = tables(f"{work}/existing", learnt="discrepancy") if problem.is_follow_up else {}
    calls = [f"{work}/simulations/{span}.parquet" for span in plan.simulation_jobs]
    return {
        "requests": tables(work, requests="simulation_plan"),
        "calls": tables(f"{work}/simulations", answers="{span}"),
        "all calls": {"parts": calls} if calls else {},
        "first simulations": tables(first, "simulations"),
        "first surrogate": surrogate_in(first),
        "surrogate": surrogate_in(results),
        "learnt": learnt,
        "earlier posterior": tables(f"{work}/existing", "posterior") if problem.is_follow_up else {},
        "draws": draws,
        "search": tables(f"{work}/search", local="{span}"),
        "all searches": {"parts": [f"{work}/search/{span}.parquet" for span in plan.search_jobs]},
        "first optima": tables(first, local="local_designs"),
        "first planning": draws | tables(first, local="local_designs") | surrogate_in(first) | learnt,
        "planning": draws | tables(results, local="local_designs") | surrogate_in(results) | learnt,
        "model runs": tables(work, core="model_runs"),
        "first design": tables(first, "design"),
        "design": tables(results, "design"),
        "diagnostics": tables(results, "efficiency", "diagnostics"),
        "budget": tables(results, "budget"),
        "sheet record": {"record": sheet_record(plan)},
        "previous round": lambda at: round_in(f"{rounds}/{int(at['round']) - 1}"),
        "round's calls": tables(f"{rounds}/{{round}}/answers", answers="{span}"),
        "all round's calls": {"answers": [f"{rounds}/{{round}}/answers/{span}.parquet" for span in plan.nesting_jobs]},
        "round": round_in(f"{rounds}/{{round}}"),
        "last round": round_in(f"{rounds}/{plan.rounds}"),
        "kept round": round_in(results),
        "rehearsed design": {"design": rival(plan.own_rival or next(iter(plan.rivals)))},
        "data": tables(work, measured="simulated_data" if plan.simulates_data else "data"),
        "calibration": tables(results, "posterior", "parameters", "discrepancy", measured="measurements"),
        "models": tables(results, "models") if problem.settings.alternatives else {},
        "predictions": tables(results, "predictions"),
        "residuals": tables(results, "residuals"),
        "new rival": tables(f"{work}/designs", design="{rival}"),
        "rival": lambda at: {"design": rival(at["rival"])},
        "all rivals": {"designs": [rival(name) for name in plan.rivals]},
        "scores": tables(f"{work}/scores/{{rival}}", scores="{span}"),
        "all scores": {
            "parts": [f"{work}/scores/{name}/{span}.parquet" for name in plan.rivals for span in plan.study_jobs]
        },
        "study": tables(results, "study", "ratios"),
        "design figures": plan.figures(["design"]),
        "calibration figures": plan.figures(["calibration"]),
        "profile": profile,
        "study figures": plan.figures(["study"]),
        "all results": report_inputs,
        "report": {"page": f"{results}/report.html"},
    }
