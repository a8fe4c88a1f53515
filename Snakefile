# arctime: treatment time against plan quality. For research only, not for treating patients.

from snakemake.utils import min_version

min_version("9.0")


include: "workflow/rules/common.smk"
include: "workflow/helpers/settings.smk"
include: "workflow/helpers/resources.smk"
include: "workflow/helpers/targets.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        all_targets,


include: "workflow/rules/case.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/schedule.smk"
include: "workflow/rules/evaluation.smk"
include: "workflow/rules/reference.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/cohort.smk"
include: "workflow/rules/export.smk"


onstart:
    claim_output_folder()
    handle_sigterm_in_a_thread()
    report_failed_submissions()


onsuccess:
    print_closing_table()
