"""Running a solver where its crash or overrun cannot take the job down unexplained."""

import logging
import mmap
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from ctypes import c_double, sizeof
from multiprocessing.connection import Connection
from typing import TypeVar

from arctime.compiled import compile_seconds
from arctime.errors import ArctimeError, SolverError

Value = TypeVar("Value")


def _report_to(parent: int, compiling: c_double) -> None:
    """Tell the parent how long this process has compiled, and end when the parent does."""
    while os.getppid() == parent:
        compiling.value = compile_seconds()
        time.sleep(0.5)
    os._exit(1)


def _serve(
    task: Callable[[], object], answer: Connection, parent: int, compiling: c_double
) -> None:
    threading.Thread(target=_report_to, args=(parent, compiling), daemon=True).start()
    try:
        answer.send(task())
    except ArctimeError as error:
        answer.send(error)
    except Exception as error:
        logging.getLogger(__name__).exception("the solver failed")
        answer.send(SolverError(f"the solver failed with {type(error).__name__}: {error}"))


def supervised(task: Callable[[], Value], seconds: float) -> Value:
    """Run a task in a forked process.

    Time in numba's compiler is not counted: the first solve on a busy machine spends minutes there.

    Args:
        task: What to run.
        seconds: How long it may take.

    Returns:
        What it returned. If it raised an error, that is raised here.

    Raises:
        SolverError: If it dies or takes longer.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    # Not multiprocessing's Value, which needs a file and so fails on a full disk.
    compiling = c_double.from_buffer(mmap.mmap(-1, sizeof(c_double)))
    compiling.value = compile_seconds()
    deadline = time.monotonic() - compiling.value + seconds
    process = context.Process(target=_serve, args=(task, sender, os.getpid(), compiling))
    process.start()
    sender.close()
    try:
        while not receiver.poll(0.5):
            if time.monotonic() - compiling.value > deadline:
                raise SolverError(
                    f"the solver ignored its time limit, and was stopped after {seconds:.0f} s"
                )
        answer: Value | ArctimeError = receiver.recv()
    except EOFError:
        process.join()
        code = process.exitcode or 0
        cause = signal.Signals(-code).name if code < 0 else f"exit code {code}"
        hint = "; it may have run out of memory" if code == -signal.SIGKILL else ""
        raise SolverError(f"the solver crashed ({cause}){hint}") from None
    finally:
        process.kill()
        process.join()
    if isinstance(answer, ArctimeError):
        raise answer
    return answer
