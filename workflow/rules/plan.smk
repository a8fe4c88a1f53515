PPA = Stage("ppa", solve_settings)
SEARCH = Stage("search", solve_settings)


rule ppa:
    """Equations 2 to 5, on the trajectories that the model allows."""
    input:
        case=out(f"{CASE}/case.h5"),
        schedule=dagu_schedule,
        stamp=PPA.stamp,
    output:
        result=out(f"{POINT}/{{model}}.h5"),
    log:
        log_of(f"{POINT}/{{model}}"),
    benchmark:
        benchmark_of(f"{POINT}/{{model}}")
    wildcard_constraints:
        model="ppa|ppa-uniform|steady|both-ways",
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
        settings=PPA.settings,
        key=PPA.key,
    script:
        "../../scripts/ppa.py"


rule search:
    """The compiled search for plans, with its certified bound."""
    input:
        case=out(f"{CASE}/case.h5"),
        stamp=SEARCH.stamp,
    output:
        result=out(f"{POINT}/{{model}}.h5"),
    log:
        log_of(f"{POINT}/{{model}}"),
    benchmark:
        benchmark_of(f"{POINT}/{{model}}")
    wildcard_constraints:
        model="best|step-and-shoot",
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
        settings=SEARCH.settings,
        key=SEARCH.key,
    script:
        "../../scripts/search.py"
