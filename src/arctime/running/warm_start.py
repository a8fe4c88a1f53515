"""Running a small study's jobs in forks of one process that has loaded the libraries.

A solve on a slice takes about as long as Python takes to import numba and scipy, and the paper has
a hundred such jobs. So `arctime run` starts a *server*. A job's process hands its script, its
streams and its environment to the server, which forks a *worker* to run them. The job's process
waits, and ends as the worker does. Where there is no server, a job runs by itself.
"""

import json
import multiprocessing
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

VARIABLE = "ARCTIME_WARM_START"
"""It holds the server's address and its interpreter."""
STREAMS = 0, 1, 2
LOADED = (
    "snakemake.iocontainers",
    "arctime.solving.points",
    "arctime.solving.best",
    "arctime.optimise.convex.models",
    "arctime.optimise.stepped.mip.dagu",
    "arctime.optimise.stepped.mip.ppa",
    "arctime.figures.draw",
    "matplotlib.backends.backend_pdf",
)


def _has_start_up_hook() -> bool:
    """Tell whether the user has Python run code as it starts, as a profiler or a debugger does.
    That code must see the job, so the job stays in this process."""
    hook = getattr(sys.modules.get("sitecustomize"), "__file__", None)
    return bool(hook and os.path.dirname(hook) != os.path.dirname(os.__file__))


def hand_over() -> None:
    """Have the server run this process's script, and exit. Return at once if no server can."""
    address, python = json.loads(os.environ.pop(VARIABLE, '["", ""]'))
    # The server's BLAS has one thread, and a job under conda has an interpreter of its own.
    if python != sys.executable or os.environ.get("OMP_NUM_THREADS") != "1" or _has_start_up_hook():
        return
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(address)
            socket.send_fds(server, [b"\n"], STREAMS)
        except OSError:
            return
        job = {"script": sys.argv[0], "folder": os.getcwd(), "environment": dict(os.environ)}
        server.sendall(json.dumps(job).encode() + b"\n")
        code = server.recv(1)
    os._exit(code[0] if code else 1)


@cache
def _load() -> None:
    for module in LOADED:
        import_module(module)
    # Numba would otherwise fill its registries in each worker, when that loads its first kernel.
    import_module("numba.core.registry").cpu_target.target_context.refresh()


def _work(job: dict[str, Any], streams: list[int]) -> None:
    for received, stream in zip(streams, STREAMS, strict=True):
        os.dup2(received, stream)
    os.chdir(job["folder"])
    os.environ.clear()
    os.environ.update(job["environment"])
    runpy.run_path(job["script"], run_name="__main__")


def _started(client: socket.socket) -> BaseProcess | None:
    """Give a worker for a client's job, or None if the client has gone."""
    streams = socket.recv_fds(client, 1, len(STREAMS))[1]
    with client.makefile("rb") as lines:
        line = lines.readline()
    worker = None
    if line.endswith(b"\n"):
        _load()
        context = multiprocessing.get_context("fork")
        worker = context.Process(target=_work, args=(json.loads(line), streams))
        worker.start()
    for stream in streams:
        os.close(stream)
    return worker


def _end(client: socket.socket, worker: BaseProcess) -> None:
    worker.kill()
    worker.join()
    code = worker.exitcode or 0
    with client, suppress(OSError):
        client.sendall(bytes([code if code >= 0 else 128 - code]))


def serve(listener: socket.socket) -> None:
    """Run jobs until the standard input is closed. A worker is killed once its client is gone.

    Args:
        listener: The socket that jobs connect to.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the workers by their clients.
    workers: dict[socket.socket, BaseProcess] = {}
    is_open = True
    while is_open or workers:
        sources = [listener, sys.stdin.fileno()] if is_open else []
        ready = wait([*sources, *workers, *(worker.sentinel for worker in workers.values())])
        for client, worker in list(workers.items()):
            if worker.sentinel in ready:
                worker.join()
            if client in ready or worker.sentinel in ready:
                _end(client, workers.pop(client))
        if listener in ready:
            client = listener.accept()[0]
            if started := _started(client):
                workers[client] = started
        is_open &= sys.stdin.fileno() not in ready


@contextmanager
def warm_server(environment: dict[str, str]) -> Iterator[dict[str, str]]:
    """Keep a server for the length of a block.

    Args:
        environment: The variables that the jobs will have.

    Yields:
        Those, with the one by which jobs find the server. It is left out if none could be started.
    """
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address := os.path.join(folder, "jobs"))
        except OSError:  # The path is too long for a socket, or the disk is full.
            yield environment
            return
        listener.listen()
        with subprocess.Popen(
            [sys.executable, "-m", __name__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=environment | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        ):
            listener.close()
            yield environment | {VARIABLE: json.dumps([address, sys.executable])}


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
