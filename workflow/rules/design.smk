# From the prior to the run sheet.


if "calibrate_existing" in STAGES:

    rule calibrate_existing:
        """The runs already made to the posterior that a follow-up design starts from."""
        input:
            unpack(inputs("calibrate_existing")),
        output:
            **outputs("calibrate_existing"),
        log:
            f"{LOGS}/calibrate_existing.log",
        resources:
            mem_mb=growing(2000),
            runtime=growing(60),
        script:
            "../../scripts/stage.py"


rule prior_draws:
    """The prior, or that posterior, to prior_draws.parquet."""
    input:
        unpack(inputs("prior_draws")),
    output:
        **outputs("prior_draws"),
    log:
        f"{LOGS}/prior_draws.log",
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    script:
        "../../scripts/stage.py"


rule search:
    """Some of the draws to their D-optimal points and extrema."""
    input:
        unpack(inputs("search")),
    output:
        **outputs("search"),
    log:
        f"{LOGS}/search/{{span}}.log",
    resources:
        mem_mb=growing(1000),
        runtime=growing(30),
    script:
        "../../scripts/stage.py"


rule gather_searches:
    """All the searches to local_designs.parquet."""
    input:
        unpack(inputs("gather_searches")),
    output:
        **outputs("gather_searches"),
    log:
        f"{LOGS}/gather_searches.log",
    localrule: True
    script:
        "../../scripts/stage.py"


rule reduce_optima:
    """The local designs to the few runs that stand for them."""
    input:
        unpack(inputs("reduce_optima")),
    output:
        **outputs("reduce_optima"),
    log:
        f"{LOGS}/reduce_optima.log",
    resources:
        mem_mb=growing(1000),
        runtime=growing(15),
    script:
        "../../scripts/stage.py"


rule augment:
    """Those runs, with space-filling ones, to design.parquet."""
    input:
        unpack(inputs("augment")),
    output:
        **outputs("augment"),
    log:
        f"{LOGS}/augment.log",
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    script:
        "../../scripts/stage.py"


rule diagnose:
    """The design to efficiency.parquet and diagnostics.parquet."""
    input:
        unpack(inputs("diagnose")),
    output:
        **outputs("diagnose"),
    log:
        f"{LOGS}/diagnose.log",
    resources:
        mem_mb=growing(1000),
        runtime=growing(15),
    script:
        "../../scripts/stage.py"


rule budget:
    """The design to budget.parquet."""
    input:
        unpack(inputs("budget")),
    output:
        **outputs("budget"),
    log:
        f"{LOGS}/budget.log",
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    script:
        "../../scripts/stage.py"


rule run_sheet:
    """The design to the sheets. They are not outputs: Snakemake would delete them, with whatever was typed in."""
    input:
        unpack(inputs("run_sheet")),
    output:
        **outputs("run_sheet"),
    log:
        f"{LOGS}/run_sheet.log",
    localrule: True
    script:
        "../../scripts/stage.py"
