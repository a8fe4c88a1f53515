"""Making a job that Slurm's executor could not submit fail, and not hang."""

import sys
from typing import Any

EXECUTOR = "snakemake_executor_plugin_slurm"


def report_failed_submissions() -> None:
    """Turn any error in submitting a job into that job's failure.

    The executor (2.8) submits in a thread whose exceptions nobody reads. After a mistyped account
    or resource, the scheduler would wait for ever for a job that was never queued.
    """
    if (plugin := sys.modules.get(EXECUTOR)) is None:
        return
    submit = plugin.Executor.run_job

    def submit_or_fail(executor: Any, job: Any) -> None:
        try:
            submit(executor, job)
        except Exception as error:
            message = f"Slurm did not take the job: {error}"
            executor.report_job_error(plugin.SubmittedJobInfo(job), msg=message)

    plugin.Executor.run_job = submit_or_fail
