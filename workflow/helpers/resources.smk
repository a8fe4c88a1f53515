# Each rule's threads, memory and run time.

from arctime.files import read_json, write_json
from arctime.running import resources as needs
from arctime.running.layout import STATE
from arctime.study.solver import MATRIX_FRONTIER_BUDGETS
from arctime.threads import GROUPS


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


@cache
def shared_cores():
    """The run's cores. A job on a cluster reads the workflow again and sees only its node's."""
    note = FOLDER / STATE / "cores.json"
    if not workflow.is_main_process and note.is_file():
        return read_json(note)
    cores = workflow.resource_settings.cores or 1
    if not note.is_file() or read_json(note) != cores:
        write_json(note, cores)
    return cores


def spare_threads(n_jobs):
    """An operator's products share the cores that there are not enough jobs to fill."""
    return min(max(shared_cores() // n_jobs, 1), GROUPS)


def dose_threads(wildcards):
    return spare_threads(len(NAMES)) if outline(wildcards.case).traits.threaded else 1


def collect_memory(wildcards, attempt):
    return needs.collect_memory_mb(outline(wildcards.case), attempt)


@cache
def n_solves():
    return sum(len(results_of(label)) for label in NAMES)


def solve_threads(wildcards):
    if outline(wildcards.case).traits.threaded:
        return solver_of(wildcards.case).threads or spare_threads(n_solves())
    beamlets = outline(wildcards.case).n_beamlets
    return solver_of(wildcards.case).threads_for(
        model_of(wildcards), beamlets, study_of(wildcards.case).machine.continuous
    )


def solve_memory(wildcards, attempt):
    stepped = not study_of(wildcards.case).machine.continuous
    on_steps = stepped and MODELS[model_of(wildcards)].method != "convex"
    return needs.solve_memory_mb(outline(wildcards.case), attempt, on_steps)


def solve_limit_s(wildcards, attempt):
    sizes = outline(wildcards.case)
    return round(
        needs.solve_limit_s(
            sizes, model_of(wildcards), solver_of(wildcards.case), attempt
        )
    )


def solve_minutes(wildcards, attempt):
    return 5 + solve_limit_s(wildcards, attempt) // 60


def frontier_limit_s(wildcards, attempt):
    """Its last solve may begin just before its budget ends."""
    return (MATRIX_FRONTIER_BUDGETS + 1) * solve_limit_s(wildcards, attempt)


def attempt_number(wildcards, attempt):
    return attempt
