"""The response of a large model at many points: one factorization each, on any executor."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing

import numpy as np

from lmiform.numerics.arrays import Array
from lmiform.numerics.companion import pencil_of
from lmiform.numerics.eigenspaces import Eigenspace, eigenspace_near
from lmiform.numerics.pencil import Sample, sample_pencil
from lmiform.runtime import Deadline, progress
from lmiform.sampling.workers import Workers
from lmiform.systems.statespace import StateSpace

#: Samples with moments are asked for in batches of about this many bytes, but of no fewer than these.
_BATCH_BYTES, _LEAST_BATCH = 2.5e8, 4


class Sampler:
    """Evaluates a model at complex points, in local threads or on the executor that is given."""

    def __init__(self, G: StateSpace, executor: Executor | None = None) -> None:
        self.G = G
        # A solve for each input, or for each output if those are fewer.
        self._transposed = G.outputs < G.inputs
        pencil = pencil_of(G.A, G.E, transposed=self._transposed)
        B, C = (G.C.T, G.B.T) if self._transposed else (G.B, G.C)
        self._workers = Workers((pencil, B, C, G.dt is not None), executor)
        #: The factorizations made so far.
        self.count = 0
        #: A rounding error up to this is accepted without refinement in compensated arithmetic.
        self.accuracy = 0.0

    def points(self, omega: Array) -> Array:
        """The values of s or z that stand for frequencies."""
        s = 1j * omega
        return s if self.G.dt is None else np.exp(s * self.G.dt)

    def __call__(
        self,
        points: Array,
        deadline: Deadline | None = None,
        *,
        moments: int = 0,
        receive: Callable[[int, Sample], None] = lambda index, sample: None,
    ) -> tuple[Array, Array]:
        """The responses without D, and their rounding errors: infinite at a pole, NaN if time ran out.

        Each sample goes to `receive` with its index, in order, and with so many `moments` on each side.
        """
        G = self.G
        values = np.full((len(points), G.outputs, G.inputs), np.nan + 0j)
        noise = np.full(len(points), np.nan)
        size = 16 * G.order * (G.inputs + G.outputs) * moments
        batch = max(int(_BATCH_BYTES / (size + 1)), _LEAST_BATCH)
        with progress("sampling", len(points)) as advance:
            for first in range(0, len(points), batch):
                tasks = [(point, self.accuracy, moments) for point in points[first : first + batch]]
                with closing(self._workers.map(sample_pencil, tasks)) as samples:
                    for index, sample in enumerate(samples, first):
                        self._workers.factor_entries = max(
                            self._workers.factor_entries, sample.factor_entries
                        )
                        sample = sample.transposed() if self._transposed else sample
                        values[index], noise[index] = sample.value, sample.noise
                        receive(index, sample)
                        self.count += 1
                        advance(f"{self.count} frequencies")
                        if deadline is not None and deadline.expired:
                            return values, noise
        return values, noise

    def eigenspaces(self, guesses: Array, offsets: Array) -> list[Eigenspace]:
        """The poles that are found within about `offsets` of the guesses, unless they are clearly stable."""
        found = []
        with progress("locating poles", len(guesses)) as advance:
            for space in self._workers.map(eigenspace_near, list(zip(guesses, offsets, strict=True))):
                found += [] if space is None else [space.transposed() if self._transposed else space]
                advance()
        return found
