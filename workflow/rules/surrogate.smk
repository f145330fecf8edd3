# A slow model: the computer experiment, its calls, and the surrogate.


if "plan_simulations" in STAGES:

    rule plan_simulations:
        """The computer experiment: where to run the model."""
        input:
            unpack(inputs("plan_simulations")),
        output:
            **outputs("plan_simulations"),
        log:
            f"{LOGS}/plan_simulations.log",
        localrule: True
        script:
            "../../scripts/stage.py"


if "simulate" in STAGES:

    rule simulate:
        """Some of the planned calls. Those already stored are not made again."""
        input:
            unpack(inputs("simulate")),
        output:
            **outputs("simulate"),
        log:
            f"{LOGS}/simulate/{{span}}.log",
        resources:
            mem_mb=growing(2000),
            runtime=time_for_calls(1),
            attempt=attempt_number,
        script:
            "../../scripts/stage.py"


if "gather_simulations" in STAGES:

    rule gather_simulations:
        """All the calls, or the user's table of them, to simulations.parquet."""
        input:
            unpack(inputs("gather_simulations")),
        output:
            **outputs("gather_simulations"),
        log:
            f"{LOGS}/gather_simulations.log",
        localrule: True
        script:
            "../../scripts/stage.py"


if "fit_surrogate" in STAGES:

    rule fit_surrogate:
        """The simulations to surrogate.parquet."""
        input:
            unpack(inputs("fit_surrogate")),
        output:
            **outputs("fit_surrogate"),
        log:
            f"{LOGS}/fit_surrogate.log",
        resources:
            mem_mb=growing(2000),
            runtime=growing(30),
        script:
            "../../scripts/stage.py"
