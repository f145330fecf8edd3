# The rival designs, and their scores on simulated experiments.


rule rival_design:
    input:
        **SETTING,
        stamp=stamp("rivals"),
    output:
        design=f"{WORK}/designs/{{rival}}.parquet",
    log:
        f"{LOGS}/rival_design/{{rival}}.log",
    wildcard_constraints:
        rival="[a-z_]+",
    params:
        settings=settings("rivals"),
    script:
        "../../scripts/rival_design.py"


rule read_design:
    input:
        stamp=lambda wildcards: stamp("rivals", PLAN.rivals[wildcards.rival]),
    output:
        design=f"{WORK}/designs/{{rival}}.parquet",
    log:
        f"{LOGS}/read_design/{{rival}}.log",
    wildcard_constraints:
        rival=r"table_\d+",
    localrule: True
    params:
        settings=settings("rivals"),
        path=lambda wildcards: PLAN.rivals[wildcards.rival],
    script:
        "../../scripts/read_design.py"


rule score:
    input:
        **SURROGATE,
        stamp=stamp("study"),
        design=lambda wildcards: rival_file(wildcards.rival),
    output:
        scores=f"{WORK}/scores/{{rival}}/{{span}}.parquet",
    log:
        f"{LOGS}/score/{{rival}}/{{span}}.log",
    params:
        settings=settings("study"),
        label=lambda wildcards: PLAN.rivals[wildcards.rival],
    script:
        "../../scripts/score.py"


rule gather_scores:
    input:
        stamp=stamp("study"),
        parts=[f"{WORK}/scores/{rival}/{span}.parquet" for rival in PLAN.rivals for span in PLAN.study_jobs],
    output:
        study=f"{RESULTS}/study.parquet",
        ratios=f"{RESULTS}/ratios.parquet",
    log:
        f"{LOGS}/gather_scores.log",
    localrule: True
    params:
        settings=settings("study"),
        order=list(PLAN.rivals),
    script:
        "../../scripts/gather_scores.py"
