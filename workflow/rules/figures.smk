LOOKS = {"dpi": STUDY.figures.dpi, "colormap": STUDY.figures.colormap}
WITH_REFERENCES = "bounds", "best", "tradeoff", "dvh"
FIGURE = Stage(
    "figure",
    lambda w: {
        "looks": LOOKS,
        "paper": STUDY.paper,
        "references": list(study_of(w.case).reference_plans),
        **shown_settings(w),
    },
)
TRAJECTORIES = Stage("trajectories", lambda w: {"looks": LOOKS})
PAPER_FIGURE = Stage("paper_figure", lambda w: {})
HTML_REPORT = Stage("html_report", lambda w: report_settings(*NAMES))


rule figure:
    """One figure of one case, with its data."""
    input:
        unpack(
            lambda w: (
                references_of(w.case) if w.kind in WITH_REFERENCES else references_of()
            )
        ),
        case=out(f"{CASE}/case.h5"),
        rows=out(f"{CASE}/rows.json"),
        combined=out(f"{CASE}/combined"),
        frontier=lambda w: frontier_of(w.case) if w.kind == "tradeoff" else [],
        stamp=FIGURE.stamp,
    output:
        png=report(
            out(f"{CASE}/figures/{{kind}}.png"),
            caption="../report/figure.rst",
            category="Figures",
            subcategory="{case}",
            labels={"figure": "{kind}"},
        ),
        pdf=out(f"{CASE}/figures/{{kind}}.pdf"),
        csv=out(f"{CASE}/figures/{{kind}}.csv"),
    log:
        log_of(f"{CASE}/figures/{{kind}}"),
    benchmark:
        benchmark_of(f"{CASE}/figures/{{kind}}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(0.1, 1200),
        runtime=minutes(),
    params:
        settings=FIGURE.settings,
        key=FIGURE.key,
    script:
        "../../scripts/figure.py"


rule trajectories:
    """Figure 1: the ways through angle and time that the models allow."""
    input:
        stamp=TRAJECTORIES.stamp,
    output:
        png=report(
            out("figures/trajectories.png"),
            caption="../report/trajectories.rst",
            category="Figures",
        ),
        pdf=out("figures/trajectories.pdf"),
        csv=out("figures/trajectories.csv"),
    log:
        log_of("trajectories"),
    benchmark:
        benchmark_of("trajectories")
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(0),
        runtime=minutes(0),
    params:
        settings=TRAJECTORIES.settings,
        key=TRAJECTORIES.key,
    script:
        "../../scripts/trajectories.py"


rule paper_figure:
    """A figure under the paper's number for it."""
    input:
        files=paper_figure,
        stamp=PAPER_FIGURE.stamp,
    output:
        files=[out(f"figures/figure{{number}}.{s}") for s in FIGURE_FILES],
    log:
        log_of("figure{number}"),
    benchmark:
        benchmark_of("figure{number}")
    wildcard_constraints:
        number="[1-6]",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(0),
        runtime=minutes(0),
    params:
        settings=PAPER_FIGURE.settings,
        key=PAPER_FIGURE.key,
    script:
        "../../scripts/paper_figure.py"


if not STUDY.cohorts:

    rule html_report:
        """One page that holds the whole study and opens offline."""
        input:
            **report_inputs(*NAMES),
            stamp=HTML_REPORT.stamp,
        output:
            page=out("report.html"),
        log:
            log_of("report"),
        benchmark:
            benchmark_of("report")
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(0.1, 1700),
            runtime=minutes(1),
        params:
            settings=HTML_REPORT.settings,
            key=HTML_REPORT.key,
        script:
            "../../scripts/html_report.py"
