"""What long work shares: a deadline, a progress display and control of the BLAS threads."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Real
from typing import Any

from lmiform.errors import InputError

_showing: ContextVar[bool] = ContextVar("lmiform_progress", default=False)


class Deadline:
    """The moment at which a time limit, in seconds from now, runs out. None never does."""

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not (isinstance(seconds, Real) and seconds > 0):
            raise InputError(f"time_limit must be a positive number of seconds, or None; got {seconds!r}.")
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self._end

    @property
    def remaining(self) -> float | None:
        """Seconds left, always positive so that it is a valid time limit; None without a limit."""
        return None if self._end == math.inf else max(self._end - time.monotonic(), 1e-3)

    def expire(self) -> None:
        """Run out now."""
        self._end = time.monotonic()


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Let the work inside draw progress on standard error, if that is a terminal."""
    token = _showing.set(enabled or _showing.get())
    try:
        yield
    finally:
        _showing.reset(token)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield ``advance(status="")``, to be called once a step. Silent outside `show_progress`."""
    if not (_showing.get() and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda status="": None
        return
    from tqdm import tqdm

    with tqdm(desc=description, total=total, leave=False, delay=0.5, unit="step") as bar:

        def advance(status: str = "") -> None:
            bar.set_postfix_str(status, refresh=False)
            bar.update()

        yield advance


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (NumPy and SciPy each load a BLAS; both must be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Run the work inside on `count` BLAS threads. Small matrices are fastest on one."""
    return _controller().limit(limits=count, user_api="blas")
