# The figures of each section, and the page.


rule design_figures:
    """The design and the budget to their figures."""
    input:
        unpack(inputs("design_figures")),
    output:
        **outputs("design_figures"),
    log:
        f"{LOGS}/design_figures.log",
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    script:
        "../../scripts/stage.py"


rule calibration_figures:
    """The calibration and its residuals to their figures."""
    input:
        unpack(inputs("calibration_figures")),
    output:
        **outputs("calibration_figures"),
    log:
        f"{LOGS}/calibration_figures.log",
    resources:
        mem_mb=growing(2000),
        runtime=growing(10),
    script:
        "../../scripts/stage.py"


rule study_figures:
    """The study and its designs to their figures."""
    input:
        unpack(inputs("study_figures")),
    output:
        **outputs("study_figures"),
    log:
        f"{LOGS}/study_figures.log",
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    script:
        "../../scripts/stage.py"


rule write_report:
    """Every table and figure to report.html."""
    input:
        unpack(inputs("write_report")),
    output:
        page=report(outputs("write_report")["page"], category="Report"),
    log:
        f"{LOGS}/write_report.log",
    localrule: True
    script:
        "../../scripts/stage.py"
