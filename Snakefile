# caldesign: snakemake --cores N [design|calibration|study|report] [--configfile problem.yaml]


include: "workflow/rules/common.smk"


rule all:
    input:
        section_files(PLAN.sections),
        outputs("write_report")["page"],


include: "workflow/rules/surrogate.smk"
include: "workflow/rules/design.smk"
include: "workflow/rules/nesting.smk"
include: "workflow/rules/calibration.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/report.smk"


rule design:
    input:
        section_files(["design"]),


rule calibration:
    input:
        section_files(["calibration"]),


rule study:
    input:
        section_files(["study"]),


rule report:
    input:
        rules.all.input,


onstart:
    RUN.start(retries=workflow.execution_settings.retries)


onsuccess:
    RUN.succeed()


onerror:
    RUN.fail()
