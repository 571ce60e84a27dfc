"""A time limit as a plan: searches stop early enough, and a step that cannot end in time is not begun.

A dense factorization cannot be interrupted, so its time is forecast. Forecasts are written in seconds of
a nominal core, and scaled by one small factorization that is timed on this machine.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

from lmiform.runtime.deadline import Deadline
from lmiform.runtime.processes.cutoff import in_child
from lmiform.runtime.processes.pool import Crash, OutOfTime

__all__ = ["Budget", "OutOfTime", "balance_seconds", "peak_seconds", "qr_seconds", "schur_seconds"]

T = TypeVar("T")

#: A call ends within this share of its limit past the limit, or within these seconds if that is more.
_GRACE_SHARE, _GRACE_SECONDS = 0.2, 2.0
#: The share of that grace which plans use. The rest is for forecasts that fall short.
_PLANNED = 0.7
#: A step of up to these seconds needs no plan: it is never refused, and a search may end with one.
_BRIEF = 0.25
_TIMED_SIZE = 250


def schur_seconds(size: int) -> float:
    """The nominal time of a real Schur form, in which other dense work is counted."""
    return 7e-10 * size**2 * (size + 500)


def qr_seconds(rows: int, columns: int) -> float:
    """The nominal time to form a tall matrix and to solve a least-squares problem with it."""
    return 3e-10 * rows * columns * (columns + 100)


def balance_seconds(states: int) -> float:
    return 3.5 * schur_seconds(states)


def peak_seconds(states: int, strong: int | None = None, *, inputs: int = 0) -> float:
    """The nominal time of an H∞ norm, where only the `strong` states enter the Hamiltonian.

    A model with repeated poles, as a fit of several ports has, also takes a sweep for each of its `inputs`.
    """
    strong = states if strong is None else strong
    return 4 * schur_seconds(states) + 1.2 * schur_seconds(2 * strong) + inputs * schur_seconds(strong) / 2


class Budget(Deadline):
    """A deadline that also runs out when only the time that is kept for later work is left.

    Without a limit it allows everything and times nothing. One that is not `strict` stops searches, but
    refuses no step.
    """

    def __init__(self, seconds: float | None = None, *, strict: bool = True) -> None:
        super().__init__(seconds)
        self._limit = math.inf if seconds is None else float(seconds)
        grace = max(_GRACE_SHARE * self._limit, _GRACE_SECONDS) if strict else math.inf
        self._cutoff, self._stopped = time.monotonic() + self._limit + _PLANNED * grace, False
        #: Whether work has been stopped or left out for lack of time.
        self.cut_short = False

    @property
    def room(self) -> float:
        """The seconds until the present work must have ended, which may be past the limit."""
        return self._cutoff - time.monotonic()

    @property
    def expired(self) -> bool:
        return self._stopped or super().expired or self.room <= _BRIEF

    @property
    def remaining(self) -> float | None:
        left = super().remaining
        if left is None:
            return None
        room = self.room  # A solver that is given this limit may pass it by 0.8 s, or by 8%.
        return max(min(left, max(room - 0.8, room / 2), room / 1.08), 1e-3)

    def forecast(self, nominal: float) -> float:
        """Nominal seconds as seconds on this machine."""
        return nominal if self._cutoff == math.inf or nominal < 0.02 else nominal * self._slowness

    def allows(self, seconds: float) -> bool:
        """Whether a step of this length, which the answer can do without, fits."""
        return seconds <= max(self.room, 0.1 * _BRIEF)

    def require(self, seconds: float, step: str) -> None:
        """Raise OutOfTime if a step that is needed does not fit."""
        if seconds > max(self.room, _BRIEF):
            self.cut_short = True
            raise self.refusal(f"{step} would take about {seconds:.2g} s more")

    def complete(self, work: Callable[[], T], least: float, most: float, step: str) -> T:
        """``work()``, which takes between these seconds and cannot be interrupted.

        If it may not end in time it is done in a child process, which is killed when the time is up.
        """
        self.require(least, step)
        if most <= max(self.room, 1.0):
            return work()
        try:
            return in_child(lambda _: work(), within=max(self.room, _BRIEF))
        except OutOfTime:
            raise self.refusal(f"{step} had not ended by then") from None
        except Crash as crash:
            raise Crash(f"{step.capitalize()} failed. {crash}") from None

    def refusal(self, reason: str) -> OutOfTime:
        return OutOfTime(
            f"No verified model can be found within the time limit of {self._limit:g} s: {reason}. "
            "Allow more time."
        )

    def stop(self) -> None:
        """End the time of the present work."""
        self._stopped = self.cut_short = True

    def proceed(self, seconds: float) -> bool:
        """Whether a search may take a step of this length. If not, its time has run out."""
        if not self.allows(seconds):
            self.stop()
        return not self.expired

    def pace(self, first: float = 0.0, growth: float = 1.0) -> Callable[[], bool]:
        """`proceed` for each round of a loop, where a round takes `growth` times as long as the last."""
        began: float | None = None

        def proceed() -> bool:
            nonlocal began
            last, began = began, time.monotonic()
            return self.proceed(first if last is None else growth * (began - last))

        return proceed

    @contextmanager
    def keeping(self, seconds: float = 0.0, *, share: float = 0.0) -> Iterator[None]:
        """Keep these seconds, or this share of the room if that is more, from the work inside."""
        cutoff, stopped = self._cutoff, self._stopped
        if cutoff < math.inf:
            self._cutoff -= max(seconds, share * self.room)
        try:
            yield
        finally:
            self.cut_short |= self.expired
            self._cutoff, self._stopped = cutoff, stopped

    @cached_property
    def _slowness(self) -> float:
        import numpy as np
        import scipy.linalg as la

        matrix = np.random.default_rng(0).normal(size=(_TIMED_SIZE, _TIMED_SIZE))
        began = time.monotonic()
        la.schur(matrix)
        return (time.monotonic() - began) / schur_seconds(_TIMED_SIZE)
