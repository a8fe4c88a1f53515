SOLVE = Stage("solve", solve_settings, optimiser_of)
FRONTIER = Stage("frontier", frontier_settings, optimiser_of)
PROVE = Stage("prove", prove_settings)


for rule_name, models in models_by_rule().items():
    job = f"{POINT if MODELS[models[0]].timed else WEIGHTS}/{{model}}"

    rule:
        """One model at one point. docs/models.md says what each one solves."""
        name:
            rule_name
        input:
            case=out(f"{CASE}/case.h5"),
            schedule=dagu_schedule,
            stamp=SOLVE.stamp,
        output:
            result=out(f"{job}.h5"),
        log:
            log_of(job),
        benchmark:
            benchmark_of(job)
        wildcard_constraints:
            model="|".join(models),
        retries: needs.ATTEMPTS - 1
        conda:
            ENVIRONMENT
        threads: solve_threads
        resources:
            mem_mb=solve_memory,
            runtime=solve_minutes,
            limit_s=solve_limit_s,
            attempt=attempt_number,
        params:
            settings=SOLVE.settings,
            key=SOLVE.key,
        script:
            "../../scripts/solve.py"


rule prove:
    """A bound on each goal of the protocol that one point's plan, or the one it takes, misses."""
    input:
        case=out(f"{CASE}/case.h5"),
        plan=out(f"{POINT}/best.h5"),
        lenders=lending_results,
        stamp=PROVE.stamp,
    output:
        folder=directory(out(f"{POINT}/proofs")),
    log:
        log_of(f"{POINT}/proofs"),
    benchmark:
        benchmark_of(f"{POINT}/proofs")
    conda:
        ENVIRONMENT
    threads: solve_threads
    resources:
        mem_mb=solve_memory,
        runtime=solve_minutes,
    params:
        settings=PROVE.settings,
        key=PROVE.key,
    script:
        "../../scripts/prove.py"


rule frontier:
    """Equation 1 at further weights, for the trade-off between two objectives."""
    input:
        case=out(f"{CASE}/case.h5"),
        stamp=FRONTIER.stamp,
    output:
        frontier=out(f"{CASE}/frontier.json"),
    log:
        log_of(f"{CASE}/frontier"),
    benchmark:
        benchmark_of(f"{CASE}/frontier")
    conda:
        ENVIRONMENT
    threads: solve_threads
    resources:
        mem_mb=solve_memory,
        runtime=lambda w, attempt: 5 + frontier_limit_s(w, attempt) // 60,
        limit_s=frontier_limit_s,
    params:
        settings=FRONTIER.settings,
        key=FRONTIER.key,
    script:
        "../../scripts/frontier.py"
