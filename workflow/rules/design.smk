# From the prior to the run sheet.


if PROBLEM.is_follow_up:

    rule calibrate_existing:
        input:
            **FIRST_SURROGATE,
            stamp=stamp("existing"),
        output:
            **LEARNT,
            posterior=f"{WORK}/existing/posterior.parquet",
        log:
            f"{LOGS}/calibrate_existing.log",
        params:
            settings=settings("existing"),
        script:
            "../../scripts/calibrate_existing.py"


rule prior_draws:
    input:
        **FIRST_SURROGATE,
        stamp=stamp("draws"),
        posterior=[f"{WORK}/existing/posterior.parquet"] if PROBLEM.is_follow_up else [],
    output:
        **DRAWS,
    log:
        f"{LOGS}/prior_draws.log",
    params:
        settings=settings("draws"),
    script:
        "../../scripts/prior_draws.py"


rule search:
    input:
        **DRAWS,
        **FIRST_SURROGATE,
        stamp=stamp("search"),
    output:
        local=f"{WORK}/search/{{span}}.parquet",
    log:
        f"{LOGS}/search/{{span}}.log",
    params:
        settings=settings("search"),
    script:
        "../../scripts/search.py"


rule gather_searches:
    input:
        **FIRST_SURROGATE,
        stamp=stamp("search"),
        parts=[f"{WORK}/search/{span}.parquet" for span in PLAN.search_jobs],
    output:
        local=f"{FIRST}/local_designs.parquet",
    log:
        f"{LOGS}/gather_searches.log",
    localrule: True
    params:
        settings=settings("search"),
    script:
        "../../scripts/gather_searches.py"


rule reduce_optima:
    input:
        **FIRST_SETTING,
        stamp=stamp("reduce"),
    output:
        core=f"{WORK}/model_runs.parquet",
    log:
        f"{LOGS}/reduce_optima.log",
    params:
        settings=settings("reduce"),
    script:
        "../../scripts/reduce_optima.py"


rule augment:
    input:
        **FIRST_SETTING,
        stamp=stamp("design"),
        core=rules.reduce_optima.output.core,
    output:
        design=f"{FIRST}/design.parquet",
    log:
        f"{LOGS}/augment.log",
    params:
        settings=settings("design"),
    script:
        "../../scripts/augment.py"


rule diagnose:
    input:
        **SETTING,
        stamp=stamp("diagnostics"),
        design=f"{RESULTS}/design.parquet",
    output:
        efficiency=f"{RESULTS}/efficiency.parquet",
        diagnostics=f"{RESULTS}/diagnostics.parquet",
    log:
        f"{LOGS}/diagnose.log",
    params:
        settings=settings("diagnostics"),
    script:
        "../../scripts/diagnose.py"


rule budget:
    input:
        **SETTING,
        stamp=stamp("diagnostics"),
        design=f"{RESULTS}/design.parquet",
    output:
        budget=f"{RESULTS}/budget.parquet",
    log:
        f"{LOGS}/budget.log",
    params:
        settings=settings("diagnostics"),
    script:
        "../../scripts/budget.py"


# The sheets themselves are not outputs: Snakemake would delete them, with whatever was typed in.
rule run_sheet:
    input:
        stamp=stamp("design"),
        design=f"{RESULTS}/design.parquet",
    output:
        record=str(RUN.sheet_record),
    log:
        f"{LOGS}/run_sheet.log",
    localrule: True
    params:
        settings=settings("design"),
    script:
        "../../scripts/run_sheet.py"
