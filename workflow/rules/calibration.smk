# From measurements, real or simulated, to predictions.


if PLAN.simulates_data:

    rule simulate_data:
        input:
            **SURROGATE,
            stamp=stamp("example"),
            design=rival_file(PROBLEM.design.strategy if PROBLEM.settings.design else next(iter(PLAN.rivals))),
        output:
            measured=f"{WORK}/simulated_data.parquet",
        log:
            f"{LOGS}/simulate_data.log",
        localrule: True
        params:
            settings=settings("example"),
        script:
            "../../scripts/simulate_data.py"


if not PLAN.simulates_data:

    rule read_data:
        input:
            stamp=stamp("data"),
        output:
            measured=f"{WORK}/data.parquet",
        log:
            f"{LOGS}/read_data.log",
        localrule: True
        params:
            settings=settings("data"),
        script:
            "../../scripts/read_data.py"


rule calibrate:
    input:
        **SURROGATE,
        stamp=stamp("calibration"),
        measured=f"{WORK}/simulated_data.parquet" if PLAN.simulates_data else f"{WORK}/data.parquet",
    output:
        measured=f"{RESULTS}/measurements.parquet",
        posterior=f"{RESULTS}/posterior.parquet",
        parameters=f"{RESULTS}/parameters.parquet",
        discrepancy=f"{RESULTS}/discrepancy.parquet",
    log:
        f"{LOGS}/calibrate.log",
    params:
        settings=settings("calibration"),
    script:
        "../../scripts/calibrate.py"


rule predict:
    input:
        **SURROGATE,
        **rules.calibrate.output,
        stamp=stamp("predictions"),
    output:
        predictions=f"{RESULTS}/predictions.parquet",
        residuals=f"{RESULTS}/residuals.parquet",
    log:
        f"{LOGS}/predict.log",
    params:
        settings=settings("predictions"),
    script:
        "../../scripts/predict.py"
