"""The thread counts of the BLAS libraries, kept right under limits that overlap."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any


class Limits:
    """The limits on BLAS threads that are in force, which overlap when they come from several threads.

    Most libraries keep one count for the whole process. So the counts are read before the first limit and
    put back after the last, and in between the lowest of each thread's innermost limit holds.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.held: dict[object, tuple[int, int]] = {}
        """The thread and the count of each limit, oldest first."""
        self.original: dict[Any, int] = {}

    def available(self) -> int:
        with self.lock:
            counts = self.original if self.held else _counts()
            return dict(self.held.values()).get(threading.get_ident(), max(counts.values(), default=1))

    def enter(self, token: object, count: int) -> None:
        with self.lock:
            if not self.held:
                self.original = _counts()
            self.held[token] = threading.get_ident(), count
            self._apply()

    def leave(self, token: object) -> None:
        with self.lock:
            self.held.pop(token, None)
            self._apply()
            if not self.held or threading.get_ident() in dict(self.held.values()):
                return
            # MKL and OpenMP may count for each thread. Put back this thread's count, and then set the limit
            # again from a passing thread, which changes only a count that all threads share.
            if unsure := [library for library in self.original if not _has_one_count(library)]:
                for library in unsure:
                    _set_count(library, self.original[library])
                passing = threading.Thread(target=self._apply)
                passing.start()
                passing.join()

    def _apply(self) -> None:
        innermost = dict(self.held.values()).values()
        for library, original in self.original.items():
            _set_count(library, min([original, *innermost]))


limits = Limits()
if hasattr(os, "register_at_fork"):  # Another thread may have held the lock.
    os.register_at_fork(after_in_child=lambda: setattr(limits, "lock", threading.RLock()))


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (NumPy and SciPy each load a BLAS; both must be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _counts() -> dict[Any, int]:
    return {library: count for library in _libraries() if (count := library.num_threads)}


def _has_one_count(library: Any) -> bool:
    return getattr(library, "threading_layer", None) in ("pthreads", "disabled")


def _set_count(library: Any, count: int) -> None:
    if library.num_threads != count:
        library.set_num_threads(count)
        if hasattr(library, "clear_controlling_thread"):  # Or threadpoolctl would ignore other threads.
            library.clear_controlling_thread()


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_threads() -> int:
    """The BLAS threads that this thread may use: its innermost limit, or else the most of any library."""
    return limits.available()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Run the work inside on at most `count` BLAS threads. Small matrices are fastest on one."""
    token = object()
    try:
        limits.enter(token, count)
        yield
    finally:
        limits.leave(token)


def dense_threads(size: int) -> AbstractContextManager[Any]:
    """The right threads for dense work on matrices of this size: one, unless they are large."""
    return blas_threads(1) if size < 1000 else nullcontext()
