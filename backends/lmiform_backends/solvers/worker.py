"""Running a solver in a child process.

This is for solvers that print from C, call ``exit``, rewrite global settings or have no time limit. A
child is kept for the next call, so its start is paid once, and ends when its parent does.
"""

import atexit
import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from lmiform.errors import InputError
from lmiform.lowering.flat import FlatProgram
from lmiform.solving.backend import Backend, RawResult
from lmiform.solving.status import Status

_idle: list[subprocess.Popen[bytes]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def run(backend: Backend, solve: Callable[[FlatProgram], RawResult], flat: FlatProgram) -> RawResult:
    """``solve(flat)`` in a child process, which is ended at the backend's time limit.

    The child's output is shown only if the backend is verbose. What `solve` raises is raised here.
    """
    try:
        request = pickle.dumps((solve, flat))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"The options of {backend.name} must be plain data: {error}") from error
    child = _start(verbose=True) if backend.verbose else _take()
    assert child.stdin is not None and child.stdout is not None
    late = threading.Event()

    def interrupt() -> None:
        late.set()
        child.kill()

    timer = threading.Timer(
        min(backend.time_limit or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), interrupt
    )
    answered = False
    try:
        timer.start()
        child.stdin.write(request)
        child.stdin.flush()
        value, raised = pickle.load(child.stdout)
        answered = True
    except (EOFError, OSError, pickle.UnpicklingError):
        if late.is_set():
            return RawResult(Status.LIMIT, message="stopped at the time limit")
        return RawResult(Status.FAILED, message="the solver ended its process; verbose=True shows why")
    finally:
        timer.cancel()
        timer.join()
        if answered and not backend.verbose and not late.is_set():
            _idle.append(child)
        else:
            _stop(child)
    if raised is not None:
        raise raised
    return value


def _take() -> subprocess.Popen[bytes]:
    with suppress(IndexError):
        while (child := _idle.pop()).poll() is not None:
            _stop(child)
        return child
    return _start(verbose=False)


def _start(*, verbose: bool) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-c", f"from {__name__} import _serve; _serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=1 if verbose else subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
    )


def _stop(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:
        child.kill()
    child.wait()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _stop(_idle.pop())


def _serve() -> None:
    """The child: answer requests until the parent closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what an interrupt ends.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What solvers print must not mix with the replies.
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        solve, flat = pickle.load(sys.stdin.buffer)
        try:
            reply: tuple[RawResult | None, Exception | None] = solve(flat), None
        except Exception as error:
            reply = None, error
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        pickle.dump(reply, replies)
        replies.flush()
