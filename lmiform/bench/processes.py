"""Worker processes that can hang or crash without harm, and that never outlive their parent.

A worker is a fresh interpreter, so the caller's script is not imported again. It leads a process group,
which also holds whatever it starts. Beside it runs a guard, which kills that group as soon as its pipe
from the parent closes: that happens even if the parent is killed and the worker is stuck in C.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from lmiform.bench.rows import Row
from lmiform.bench.shipping import Parcel
from lmiform.bench.worker import STARTED, Job, serve, versions

#: Set in a worker's environment.
MARK = "LMIFORM_BENCH_WORKER"
_THREADS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "RAYON_NUM", "VECLIB_MAXIMUM")
#: Seconds for a worker to start and load its job.
_LOADING = 300.0
_TICK = 0.1
_GUARD = """
import os, signal, subprocess, sys
os.read(0, 1)
if os.name == "posix":
    os.killpg(int(sys.argv[1]), signal.SIGKILL)
else:
    subprocess.run(["taskkill", "/F", "/T", "/PID", sys.argv[1]])
"""


def hard_limit(time_limit: float | None) -> float:
    """When a run is killed: late enough for a method that stops at its limit to have its model measured."""
    return math.inf if time_limit is None else 1.25 * time_limit + 3


class Pool:
    """Runs jobs from any number of threads, each in a worker of its own, and keeps workers for reuse."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []

    def run(self, job: Job, model: Parcel, cancelled: Callable[[], bool]) -> Row:
        worker = self._take()
        try:
            outcome = worker.run(job, model, cancelled)
        except BaseException:
            worker.stop()
            raise
        if worker.alive:
            self._idle.append(worker)
        return outcome

    def stop_idle(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().stop()

    def _take(self) -> "_Worker":
        with suppress(IndexError):
            while not (worker := self._idle.pop()).alive:
                worker.stop()
            return worker
        return _Worker()


class _Worker:
    def __init__(self) -> None:
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        environment = {f"{name}_THREADS": "1" for name in _THREADS} | {"PYTHONPATH": paths, MARK: "1"}
        self._output = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", f"from {serve.__module__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env=os.environ | environment,
            start_new_session=True,
        )
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD, str(self._process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._talk: threading.Thread | None = None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Job, model: Parcel, cancelled: Callable[[], bool]) -> Row:
        self._output.seek(0)
        self._output.truncate()
        messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._talk = threading.Thread(target=self._exchange, args=((job, model), messages), daemon=True)
        self._talk.start()
        started, allowed, running = time.monotonic(), _LOADING, False
        while True:
            try:
                message = messages.get(timeout=_TICK)
            except queue.Empty:
                seconds = time.monotonic() - started
                if cancelled():
                    raise CancelledError from None
                if not self.alive:
                    status, reason = "crashed", self._cause_of_death()
                elif seconds > allowed:
                    doing = "did not stop at its time limit" if running else "did not load"
                    status, reason = "timeout", f"The run {doing}, and was killed after {allowed:g} s."
                else:
                    continue
                self.stop()
                return {"status": status, "reason": reason, "seconds": seconds, "versions": versions()}
            if message != STARTED:
                return message
            started, allowed, running = time.monotonic(), hard_limit(job.options.get("time_limit")), True

    def stop(self) -> None:
        self._guard.communicate(b"x")  # A byte too, since a fork of this process may hold the pipe open.
        self._process.kill()
        self._process.wait()
        self._output.close()
        if self._talk is not None:
            self._talk.join(1)
        if self._talk is None or not self._talk.is_alive():  # Closing would wait for a blocked read.
            with suppress(OSError), self._process:
                pass

    def _exchange(self, request: Any, messages: "queue.SimpleQueue[Any]") -> None:
        """In a thread, because a pipe blocks while the worker hangs."""
        assert self._process.stdin is not None and self._process.stdout is not None
        with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            message = STARTED
            while message == STARTED:
                messages.put(message := pickle.load(self._process.stdout))

    def _cause_of_death(self) -> str:
        code = self._process.returncode
        cause = f"exited with status {code}"
        with suppress(ValueError):
            name = signal.Signals(-code).name
            cause = f"was ended by {name}" + ", perhaps for lack of memory" * (name == "SIGKILL")
        self._output.seek(max(self._output.seek(0, os.SEEK_END) - 300, 0))
        last = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"The run's process {cause}." + f" Its last output: {last}" * bool(last)
