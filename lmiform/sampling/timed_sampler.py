"""Sampling under a time limit, where a factorization cannot be interrupted."""

import time
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from lmiform.numerics.arrays import Array
from lmiform.numerics.eigenspaces import Eigenspace
from lmiform.runtime import Deadline
from lmiform.runtime.budget import Budget
from lmiform.sampling.sampler import Sampler
from lmiform.systems.statespace import StateSpace

#: A sparse factorization with much fill takes up to about these seconds times the square of the states.
_WORST_SECONDS = 2e-8
#: The search for a pole takes about as long as this many samples.
_SEARCH_SAMPLES = 4


class TimedSampler(Sampler):
    """Learns how long samples take. Those asked for with no deadline are needed: they fit, or it raises."""

    def __init__(self, G: StateSpace, executor: Executor | None, budget: Budget) -> None:
        super().__init__(G, executor)
        self._budget, self._local = budget, executor is None
        #: The time of one factorization, and of each sample where several are taken at once.
        self.latency = self._each = 0.0

    def __call__(
        self, points: Array, deadline: Deadline | None = None, **options: Any
    ) -> tuple[Array, Array]:
        budget, worst = self._budget, _WORST_SECONDS * self.G.order**2
        if self._local and not self.count and worst > max(budget.room, 1.0):
            first = partial(_timed, self.G, points)
            found, self.latency = budget.complete(first, 0.0, worst, "the first factorization of the model")
            self.count, self._each = len(points), self.latency
            return found
        if deadline is None:
            budget.require(max(self.latency, self._each * len(points)), "sampling the model")
        began, count = time.monotonic(), self.count
        with budget.keeping(0.0 if deadline is None else 2 * self.latency):
            found = super().__call__(points, deadline, **options)
        seconds = time.monotonic() - began
        self._each = seconds / max(self.count - count, 1)
        self.latency = min(self.latency or np.inf, seconds) if len(points) > 1 else seconds
        return found

    def eigenspaces(self, guesses: Array, offsets: Array) -> list[Eigenspace]:
        self._budget.require(_SEARCH_SAMPLES * self._each * len(guesses), "locating the unstable poles")
        return super().eigenspaces(guesses, offsets)


def _timed(G: StateSpace, points: Array) -> tuple[tuple[Array, Array], float]:
    began = time.monotonic()
    return Sampler(G)(points), (time.monotonic() - began) / len(points)
