"""The response of a large model at many points: one factorization each, on any executor."""

import uuid
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import closing
from typing import Any

import numpy as np

from lmiform.numerics.arrays import Array
from lmiform.numerics.factors import MatrixSum
from lmiform.numerics.pencil import Sample, sample_pencil
from lmiform.runtime import Deadline, available_cores, blas_threads, progress
from lmiform.systems.statespace import StateSpace

Matrices = tuple[MatrixSum, Array, Array, bool]

#: The default threads are as many as the cores, but their factors together stay near this many bytes.
_FACTOR_MEMORY = 1.2e9
_BYTES_AN_ENTRY = 40

#: In a worker process: the matrices of the last two models, by token.
_received: dict[str, Matrices] = {}


class Sampler:
    """Evaluates a model at complex points, in local threads or on the executor that is given."""

    def __init__(self, G: StateSpace, executor: Executor | None = None) -> None:
        self.G, self._executor = G, executor
        # A solve for each input, or for each output if those are fewer.
        self._transposed = G.outputs < G.inputs
        H = G.T if self._transposed else G
        self._matrices: Matrices = (MatrixSum(H.A, H.E), H.B, H.C, G.dt is not None)
        self._token, self._sent, self._waves, self._entries = uuid.uuid4().hex, False, 0, 0
        #: The factorizations made so far.
        self.count = 0
        #: A rounding error up to this is accepted without refinement in compensated arithmetic.
        self.accuracy = 0.0

    def points(self, omega: Array) -> Array:
        """The values of s or z that stand for frequencies."""
        s = 1j * omega
        return s if self.G.dt is None else np.exp(s * self.G.dt)

    def __call__(self, points: Array, deadline: Deadline | None = None) -> tuple[Array, Array]:
        """The responses without D, and their rounding errors: infinite at a pole, NaN if time ran out."""
        values = np.full((len(points), self.G.outputs, self.G.inputs), np.nan + 0j)
        noise = np.full(len(points), np.nan)
        with (
            blas_threads(1),
            progress("sampling", len(points)) as advance,
            closing(self._samples(points)) as samples,  # type: ignore[type-var]
        ):
            for index, sample in samples:
                values[index] = sample.value.T if self._transposed else sample.value
                noise[index], self._entries = sample.noise, max(self._entries, sample.factor_entries)
                self.count += 1
                advance(f"{self.count} frequencies")
                if deadline is not None and deadline.expired:
                    break
        return values, noise

    def _samples(self, points: Array) -> Iterator[tuple[int, Sample]]:
        pending = dict(enumerate(points))
        if self._executor is not None:
            yield from self._on(self._executor, pending)
            return
        while pending and not self._entries:  # The first factors show how many fit in memory.
            index, point = pending.popitem()
            yield index, sample_pencil(*self._matrices, point, self.accuracy)
        room = int(_FACTOR_MEMORY / (_BYTES_AN_ENTRY * max(self._entries, 1)))
        with ThreadPoolExecutor(max(min(available_cores(), room), 1)) as threads:
            yield from self._on(threads, pending)

    def _on(self, executor: Executor, pending: dict[int, Any]) -> Iterator[tuple[int, Sample]]:
        """One task a point. Other processes keep the matrices, which only a few tasks carry.

        A task that reaches a worker without them comes back empty, and goes out again in a wave with
        twice as many carriers.
        """
        carriers = 0 if self._sent else 2
        while pending:
            self._sent, self._waves, futures = True, self._waves + 1, {}
            try:
                for place, (index, point) in enumerate(pending.items()):
                    if isinstance(executor, ThreadPoolExecutor):
                        futures[executor.submit(sample_pencil, *self._matrices, point, self.accuracy)] = index
                    else:
                        matrices = self._matrices if place < carriers else None
                        parcel = _Parcel(self._token, self._waves, point, self.accuracy, matrices)
                        futures[executor.submit(_remote_sample, parcel)] = index
                for future in as_completed(futures):
                    if (sample := future.result()) is not None:
                        del pending[futures[future]]
                        yield futures[future], sample
            finally:
                for future in futures:
                    future.cancel()
            carriers = max(2 * carriers, 2)


class _Parcel:
    """A task for another process. The wave tells it from an earlier try, whose answer Dask would reuse."""

    def __init__(
        self, token: str, wave: int, point: complex, accuracy: float, matrices: Matrices | None
    ) -> None:
        self.token, self.wave, self.point = token, wave, point
        self.accuracy, self.matrices = accuracy, matrices


def _remote_sample(parcel: _Parcel) -> Any:
    if parcel.matrices is not None:
        _received[parcel.token] = parcel.matrices
        for token in list(_received)[:-2]:
            _received.pop(token, None)
    matrices = parcel.matrices or _received.get(parcel.token)
    if matrices is None:
        return None
    with blas_threads(1):
        return sample_pencil(*matrices, parcel.point, parcel.accuracy)
