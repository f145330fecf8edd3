# The figures of each section, and the page.


rule design_figures:
    input:
        **SETTING,
        stamp=stamp("design_figures"),
        design=f"{RESULTS}/design.parquet",
        budget=f"{RESULTS}/budget.parquet",
    output:
        **PLAN.figures(["design"]),
    log:
        f"{LOGS}/design_figures.log",
    params:
        settings=settings("design_figures"),
    script:
        "../../scripts/design_figures.py"


rule calibration_figures:
    input:
        **SURROGATE,
        **rules.calibrate.output,
        stamp=stamp("calibration_figures"),
        residuals=f"{RESULTS}/residuals.parquet",
    output:
        **PLAN.figures(["calibration"]),
    log:
        f"{LOGS}/calibration_figures.log",
    params:
        settings=settings("calibration_figures"),
    script:
        "../../scripts/calibration_figures.py"


rule study_figures:
    input:
        **SURROGATE,
        stamp=stamp("study_figures"),
        study=f"{RESULTS}/study.parquet",
        ratios=f"{RESULTS}/ratios.parquet",
        designs=[rival_file(rival) for rival in PLAN.rivals],
    output:
        **PLAN.figures(["study"]),
    log:
        f"{LOGS}/study_figures.log",
    params:
        settings=settings("study_figures"),
    script:
        "../../scripts/study_figures.py"


rule write_report:
    input:
        **PLAN.tables(PLAN.sections),
        stamp=stamp("report"),
        figures=list(PLAN.figures(PLAN.sections).values()),
        sheet=[str(RUN.sheet_record)] if "design" in PLAN.sections else [],
    output:
        page=report(f"{RESULTS}/report.html", category="Report"),
    log:
        f"{LOGS}/write_report.log",
    localrule: True
    params:
        settings=settings("report"),
        notes=lambda wildcards: RUN.notes,
    script:
        "../../scripts/write_report.py"
