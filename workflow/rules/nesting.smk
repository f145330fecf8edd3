# `nested: rerun`: simulate at the chosen settings and refit. Rounds after it settles pass it on.


if "simulate_design" in STAGES:

    rule simulate_design:
        """Calls at some settings of the previous round's design."""
        input:
            unpack(inputs("simulate_design")),
        output:
            **outputs("simulate_design"),
        log:
            f"{LOGS}/simulate_design/{{round}}/{{span}}.log",
        resources:
            mem_mb=growing(2000),
            runtime=time_for_calls(3),
            attempt=attempt_number,
        script:
            "../../scripts/stage.py"


if "refit" in STAGES:

    rule refit:
        """The previous round and the new calls to this round's surrogate and design."""
        input:
            unpack(inputs("refit")),
        output:
            **outputs("refit"),
        log:
            f"{LOGS}/refit/{{round}}.log",
        resources:
            mem_mb=growing(2000),
            runtime=growing(60),
        script:
            "../../scripts/stage.py"


if "keep_last_round" in STAGES:

    rule keep_last_round:
        """The last round's tables to the results folder."""
        input:
            unpack(inputs("keep_last_round")),
        output:
            **outputs("keep_last_round"),
        log:
            f"{LOGS}/keep_last_round.log",
        localrule: True
        script:
            "../../scripts/stage.py"
