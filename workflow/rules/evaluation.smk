COLLECT = Stage("collect", collect_settings, reader_of)
SUMMARY = Stage(
    "summary",
    lambda w: {
        "cases": {label: list(study_of(label).reference_plans) for label in NAMES},
        "within_percent": STUDY.figures.within_percent,
    },
)
PAPER_COMPARISON = Stage("paper_comparison", lambda w: {"cases": list(NAMES)})


rule collect:
    """One case's results as rows. `best` takes any better plan or bound that they hold."""
    input:
        case=out(f"{CASE}/case.h5"),
        results=result_files,
        proofs=proof_folders,
        stamp=COLLECT.stamp,
    output:
        rows=out(f"{CASE}/rows.json"),
        source_dose=out(f"{CASE}/source_dose.json"),
        combined=directory(out(f"{CASE}/combined")),
    log:
        log_of(f"{CASE}/collect"),
    benchmark:
        benchmark_of(f"{CASE}/collect")
    conda:
        ENVIRONMENT
    threads: dose_threads
    resources:
        mem_mb=collect_memory,
        runtime=minutes(1),
    params:
        settings=COLLECT.settings,
        key=COLLECT.key,
    script:
        "../../scripts/collect.py"


rule summary:
    """The tables of the whole study."""
    input:
        **references_of(*NAMES),
        rows=each_case("rows.json"),
        source_doses=each_case("source_dose.json"),
        stamp=SUMMARY.stamp,
    output:
        summary=report(
            out("summary.csv"), caption="../report/summary.rst", category="Tables"
        ),
        metrics=report(
            out("metrics.csv"), caption="../report/metrics.rst", category="Tables"
        ),
        recheck=report(
            out("recheck.csv"), caption="../report/recheck.rst", category="Tables"
        ),
        scorecard=report(
            out("scorecard.csv"), caption="../report/scorecard.rst", category="Tables"
        ),
        shortest_time=report(
            out("shortest_time.csv"),
            caption="../report/shortest_time.rst",
            category="Tables",
        ),
    log:
        log_of("summary"),
    benchmark:
        benchmark_of("summary")
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(0),
        runtime=minutes(0),
    params:
        settings=SUMMARY.settings,
        key=SUMMARY.key,
    script:
        "../../scripts/summary.py"


rule paper_comparison:
    """Each number that the paper states, beside ours."""
    input:
        rows=each_case("rows.json"),
        combined=each_case("combined"),
        stamp=PAPER_COMPARISON.stamp,
    output:
        table=report(
            out("paper_comparison.csv"),
            caption="../report/paper_comparison.rst",
            category="Tables",
        ),
    log:
        log_of("paper_comparison"),
    benchmark:
        benchmark_of("paper_comparison")
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(0),
        runtime=minutes(0),
    params:
        settings=PAPER_COMPARISON.settings,
        key=PAPER_COMPARISON.key,
    script:
        "../../scripts/paper_comparison.py"
