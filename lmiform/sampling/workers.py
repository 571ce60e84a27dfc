"""Many tasks on the same large matrices, on any executor, which is sent the matrices only a few times."""

import os
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from lmiform.runtime import blas_threads

#: The default threads are as many as the cores, but their factors together stay near this many bytes.
_FACTOR_MEMORY = 1.2e9
_BYTES_AN_ENTRY = 40

#: In a worker process: the matrices of the last two models, by token.
_received: dict[str, tuple[Any, ...]] = {}


class Workers:
    """Runs ``function(*matrices, *arguments)`` in local threads, or on the executor that is given."""

    def __init__(self, matrices: tuple[Any, ...], executor: Executor | None = None) -> None:
        self.matrices, self._executor = matrices, executor
        self._token, self._waves = uuid.uuid4().hex, 0
        #: The entries of a task's LU factors. Until the caller has set it, local tasks run one at a time.
        self.factor_entries = 0

    def map(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Generator[Any, None, None]:
        """The answer for each tuple of arguments, in their order. Closing it cancels the rest."""
        with blas_threads(1):
            if self._executor is not None:
                yield from self._on(self._executor, function, tasks)
                return
            while tasks and not self.factor_entries:
                yield function(*self.matrices, *tasks[0])
                tasks = tasks[1:]
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            room = int(_FACTOR_MEMORY / (_BYTES_AN_ENTRY * max(self.factor_entries, 1)))
            with ThreadPoolExecutor(max(min(cores, room), 1)) as threads:
                yield from self._on(threads, function, tasks)

    def _on(
        self, executor: Executor, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Generator[Any, None, None]:
        """Other processes keep the matrices, which only a few tasks carry.

        A task that reaches a worker without them comes back empty, and goes out again in a wave with
        twice as many carriers.
        """
        pending, due = dict(enumerate(tasks)), 0
        answers: dict[int, Any] = {}
        futures: dict[int, Future[Any]] = {}
        carriers = 0 if self._waves else 2
        try:
            while pending:
                self._waves += 1
                for place, (index, arguments) in enumerate(pending.items()):
                    if isinstance(executor, ThreadPoolExecutor):
                        futures[index] = executor.submit(_boxed, function, self.matrices, arguments)
                    else:
                        matrices = self.matrices if place < carriers else None
                        parcel = _Parcel(self._token, self._waves, function, arguments, matrices)
                        futures[index] = executor.submit(_remote, parcel)
                for index in list(futures):
                    if box := futures.pop(index).result():
                        answers[index] = box[0]
                        del pending[index]
                    while due in answers:
                        yield answers.pop(due)
                        due += 1
                carriers = max(2 * carriers, 2)
        finally:
            for future in futures.values():
                future.cancel()


class _Parcel:
    """A task for another process. The wave tells it from an earlier try, whose answer Dask would reuse."""

    def __init__(
        self,
        token: str,
        wave: int,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        matrices: tuple[Any, ...] | None,
    ) -> None:
        self.token, self.wave, self.function = token, wave, function
        self.arguments, self.matrices = arguments, matrices


def _boxed(function: Callable[..., Any], matrices: tuple[Any, ...], arguments: tuple[Any, ...]) -> list[Any]:
    return [function(*matrices, *arguments)]


def _remote(parcel: _Parcel) -> list[Any]:
    if parcel.matrices is not None:
        _received[parcel.token] = parcel.matrices
        for token in list(_received)[:-2]:
            _received.pop(token, None)
    matrices = parcel.matrices or _received.get(parcel.token)
    if matrices is None:
        return []
    with blas_threads(1):
        return _boxed(parcel.function, matrices, parcel.arguments)
