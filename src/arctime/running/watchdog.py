"""Running a solver where its crash or overrun cannot take the job down unexplained."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TypeVar

from arctime.errors import ArctimeError, SolverError

Value = TypeVar("Value")


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _serve(task: Callable[[], object], answer: Connection, parent: int) -> None:
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    try:
        answer.send(task())
    except ArctimeError as error:
        answer.send(error)
    except Exception as error:
        logging.getLogger(__name__).exception("the solver failed")
        answer.send(SolverError(f"the solver failed with {type(error).__name__}: {error}"))


def supervised(task: Callable[[], Value], seconds: float) -> Value:
    """Run `task` in a forked process, and raise SolverError if it dies or outlasts `seconds`."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(task, sender, os.getpid()))
    process.start()
    sender.close()
    try:
        if not receiver.poll(seconds):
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
