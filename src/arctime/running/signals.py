"""Letting Snakemake take SIGTERM at any moment."""

import _thread
import signal
import threading


def handle_sigterm_in_a_thread() -> None:
    """Move the present handler of SIGTERM out of the main thread.

    Snakemake's handler takes its scheduler's lock. Python runs a handler in the main thread, which
    may hold that lock already, and would then wait for itself for ever.
    """
    handler = signal.getsignal(signal.SIGTERM)
    if callable(handler) and threading.current_thread() is threading.main_thread():
        # Not `threading`, whose own locks the main thread may hold too.
        signal.signal(signal.SIGTERM, lambda *given: _thread.start_new_thread(handler, given))
