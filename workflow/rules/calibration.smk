# From measurements, real or simulated, to predictions.


if "simulate_data" in STAGES:

    rule simulate_data:
        """The design to one simulated set of measurements."""
        input:
            unpack(inputs("simulate_data")),
        output:
            **outputs("simulate_data"),
        log:
            f"{LOGS}/simulate_data.log",
        localrule: True
        script:
            "../../scripts/stage.py"


if "read_data" in STAGES:

    rule read_data:
        """The user's measurements, as they were when the run began."""
        input:
            unpack(inputs("read_data")),
        output:
            **outputs("read_data"),
        log:
            f"{LOGS}/read_data.log",
        localrule: True
        script:
            "../../scripts/stage.py"


rule calibrate:
    """The measurements to posterior.parquet, parameters.parquet and discrepancy.parquet."""
    input:
        unpack(inputs("calibrate")),
    output:
        **outputs("calibrate"),
    log:
        f"{LOGS}/calibrate.log",
    resources:
        mem_mb=growing(2000),
        runtime=growing(60),
    script:
        "../../scripts/stage.py"


rule predict:
    """The calibration to predictions.parquet and residuals.parquet."""
    input:
        unpack(inputs("predict")),
    output:
        **outputs("predict"),
    log:
        f"{LOGS}/predict.log",
    resources:
        mem_mb=growing(2000),
        runtime=growing(15),
    script:
        "../../scripts/stage.py"
