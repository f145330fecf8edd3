# A slow model: the computer experiment, its calls, and the surrogate.

if PROBLEM.surrogate and not PROBLEM.settings.model.table:

    rule plan_simulations:
        input:
            stamp=stamp("simulations"),
        output:
            requests=f"{WORK}/simulation_plan.parquet",
        log:
            f"{LOGS}/plan_simulations.log",
        localrule: True
        params:
            settings=settings("simulations"),
        script:
            "../../scripts/plan_simulations.py"

    rule simulate:
        input:
            stamp=stamp("simulations"),
            requests=rules.plan_simulations.output.requests,
        output:
            answers=f"{WORK}/simulations/{{span}}.parquet",
        log:
            f"{LOGS}/simulate/{{span}}.log",
        resources:
            runtime=simulator_minutes(1),
        params:
            settings=settings("simulations"),
        script:
            "../../scripts/simulate.py"


if PROBLEM.surrogate:

    rule gather_simulations:
        input:
            stamp=stamp("simulations"),
            parts=(
                []
                if PROBLEM.settings.model.table
                else [f"{WORK}/simulations/{span}.parquet" for span in PLAN.simulation_jobs]
            ),
        output:
            simulations=f"{FIRST}/simulations.parquet",
        log:
            f"{LOGS}/gather_simulations.log",
        localrule: True
        params:
            settings=settings("simulations"),
        script:
            "../../scripts/gather_simulations.py"

    rule fit_surrogate:
        input:
            stamp=stamp("simulations"),
            simulations=f"{FIRST}/simulations.parquet",
        output:
            **FIRST_SURROGATE,
        log:
            f"{LOGS}/fit_surrogate.log",
        params:
            settings=settings("simulations"),
        script:
            "../../scripts/fit_surrogate.py"
