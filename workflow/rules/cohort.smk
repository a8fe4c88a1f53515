COHORT = Stage("cohort", cohort_settings)
CASE_REPORT = Stage("html_report", lambda w: report_settings(w.case))


if STUDY.cohorts:

    rule cohort:
        """The cohorts' table, figures and front page, from their patients' rows."""
        input:
            rows=each_case("rows.json"),
            source_doses=each_case("source_dose.json"),
            stamp=COHORT.stamp,
        output:
            table=out("cohort.csv"),
            page=out("report.html"),
            figures=[
                out(f"figures/{case_label(name)}-{kind}.{suffix}")
                for name in STUDY.cohorts
                for kind in ("cohort", "goals")
                for suffix in FIGURE_FILES
            ],
        log:
            log_of("cohort"),
        benchmark:
            benchmark_of("cohort")
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=1000,
            runtime=10,
        params:
            settings=COHORT.settings,
            key=COHORT.key,
        script:
            "../../scripts/cohort.py"

    rule case_report:
        """One patient's page, which the front page links to."""
        input:
            unpack(lambda w: report_inputs(w.case)),
            stamp=CASE_REPORT.stamp,
        output:
            page=out(f"{CASE}/report.html"),
        log:
            log_of(f"{CASE}/report"),
        benchmark:
            benchmark_of(f"{CASE}/report")
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(0.1, 1700),
            runtime=minutes(1),
        params:
            settings=CASE_REPORT.settings,
            key=CASE_REPORT.key,
        script:
            "../../scripts/html_report.py"
