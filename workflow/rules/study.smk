# The rival designs, and their scores on simulated experiments.


rule rival_design:
    """The local designs to one of the study's built-in designs."""
    input:
        unpack(inputs("rival_design")),
    output:
        **outputs("rival_design"),
    log:
        f"{LOGS}/rival_design/{{rival}}.log",
    wildcard_constraints:
        rival="[a-z_]+",
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    script:
        "../../scripts/stage.py"


rule read_design:
    """A design of the user's, as it was when the run began."""
    input:
        unpack(inputs("read_design")),
    output:
        **outputs("read_design"),
    log:
        f"{LOGS}/read_design/{{rival}}.log",
    wildcard_constraints:
        rival=r"table_\d+",
    localrule: True
    script:
        "../../scripts/stage.py"


rule score:
    """One design to its scores on some of the repeats."""
    input:
        unpack(inputs("score")),
    output:
        **outputs("score"),
    log:
        f"{LOGS}/score/{{rival}}/{{span}}.log",
    resources:
        mem_mb=growing(1500),
        runtime=growing(60),
    script:
        "../../scripts/stage.py"


rule gather_scores:
    """All the scores to study.parquet and ratios.parquet."""
    input:
        unpack(inputs("gather_scores")),
    output:
        **outputs("gather_scores"),
    log:
        f"{LOGS}/gather_scores.log",
    localrule: True
    script:
        "../../scripts/stage.py"
