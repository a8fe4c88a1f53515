# Each rule's threads, memory and run time.

from arctime.running import resources as needs


def cases_of(wildcards):
    return [wildcards.case] if "case" in wildcards.keys() else list(NAMES)


def memory(copies=1.0, base_mb=700):
    """For a job that holds its case's matrix, or the largest case's if it has none."""
    return lambda wildcards, attempt: max(
        needs.memory_mb(outline(label), attempt, copies, base_mb)
        for label in cases_of(wildcards)
    )


def minutes(seconds_per_mb=0.2):
    return lambda wildcards, attempt: sum(
        needs.runtime_min(outline(label), attempt, seconds_per_mb)
        for label in cases_of(wildcards)
    )


def solve_threads(wildcards):
    beamlets = outline(wildcards.case).n_beamlets
    return STUDY.solver.threads_for(model_of(wildcards), beamlets)


def solve_memory(wildcards, attempt):
    return needs.solve_memory_mb(outline(wildcards.case), attempt)


def solve_limit_s(wildcards, attempt):
    sizes = outline(wildcards.case)
    return round(needs.solve_limit_s(sizes, model_of(wildcards), STUDY.solver, attempt))


def solve_minutes(wildcards, attempt):
    return 5 + solve_limit_s(wildcards, attempt) // 60


def attempt_number(wildcards, attempt):
    return attempt
