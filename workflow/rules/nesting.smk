# `nested: rerun`: simulate at the chosen settings and refit. Rounds after it settles pass it on.


if PLAN.rounds:

    rule simulate_design:
        input:
            unpack(previous_round),
            **DRAWS,
            stamp=stamp("simulations"),
        output:
            answers=f"{ROUNDS}/{{round}}/answers/{{span}}.parquet",
        log:
            f"{LOGS}/simulate_design/{{round}}/{{span}}.log",
        resources:
            runtime=simulator_minutes(3),
        params:
            settings=settings("simulations"),
        script:
            "../../scripts/simulate_design.py"

    rule refit:
        input:
            unpack(previous_round),
            **DRAWS,
            **LEARNT,
            stamp=stamp("design"),
            answers=[f"{ROUNDS}/{{round}}/answers/{span}.parquet" for span in PLAN.nesting_jobs],
        output:
            **round_files(f"{ROUNDS}/{{round}}"),
        log:
            f"{LOGS}/refit/{{round}}.log",
        params:
            settings=settings("design"),
        script:
            "../../scripts/refit.py"

    rule keep_last_round:
        input:
            **round_files(f"{ROUNDS}/{PLAN.rounds}"),
            stamp=stamp("design"),
        output:
            **round_files(RESULTS),
        log:
            f"{LOGS}/keep_last_round.log",
        localrule: True
        params:
            settings=settings("design"),
        script:
            "../../scripts/keep_last_round.py"
