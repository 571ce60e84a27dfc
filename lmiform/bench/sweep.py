"""`benchmark`: check the options, then make the runs that are not saved yet."""

import math
import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any

from lmiform import runtime
from lmiform.bench import axes
from lmiform.bench.axes import Entry
from lmiform.bench.cluster import Submit, on_cluster, outcome_of
from lmiform.bench.grid import Case, common_norm, plan
from lmiform.bench.journal import journal
from lmiform.bench.pickling import pack_one
from lmiform.bench.processes import MARK, Workers
from lmiform.bench.rows import Row, Rows
from lmiform.bench.worker import Job, versions
from lmiform.errors import InputError
from lmiform.reduction.selection import check_norm
from lmiform.systems.conversion import as_system


def benchmark(
    models: Any,
    orders: Any,
    *,
    methods: Any = "all",
    strategies: Any = None,
    backends: Any = "auto",
    norm: str | None = None,
    refine: bool = False,
    weight: Any = None,
    input_weight: Any = None,
    band: tuple[float, float] | None = None,
    preserve: Any = None,
    match_dc: bool = False,
    match_feedthrough: bool = False,
    time_varying: bool = False,
    time_limit: float | None = 60.0,
    seed: int = 0,
    rows: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Rows:
    """Run `reduce` on a grid of models, orders, methods, strategies and backends, and give a row for each.

    Models, methods, strategies and backends are each one item, a list, or a dict that names them.
    `refine`, the weights, `band`, `preserve`, `match_dc`, `match_feedthrough` and `time_varying` go to every
    run.

    Args:
        models: Paths, ``example:NAME``, or anything that `reduce` takes.
        orders: The numbers of states; for a system with parts, each may be a tuple.
        methods: Names or objects; "all" stands for every registered one, here and below.
        strategies: For methods with a rank constraint. By default each uses its own.
        backends: For methods that solve LMIs.
        norm: The one norm of all errors. By default, the one that the most methods serve.
        time_limit: Seconds for each run. One that does not stop by itself is killed a little later.
        seed: For the strategies that are given by name, and the global generators of Python and NumPy.
        rows: A file to which each row is added as it finishes. Runs that it holds are not made again.
        workers: How many local processes run at once; by default, one per core.
        scheduler: The address of a Dask scheduler, or a ``distributed.Client``, to run there instead.
        progress: Show progress on standard error, if that is a terminal.

    Returns:
        A list of dicts in the order of the grid, which prints as a table and has a `save` method.

    Raises:
        InputError: A model, a name or an option is not valid. A run that fails raises nothing.
        SolveError: The scheduler was lost.
    """
    if MARK in os.environ:
        raise InputError("A worker cannot start a sweep. Move the call under `if __name__ == '__main__':`.")
    runtime.Deadline(time_limit)
    if not _is_whole(seed, 0, 2**32):
        raise InputError(f"The seed must be a whole number from 0 to {2**32 - 1}; got {seed!r}.")
    if workers is not None and not _is_whole(workers, 1, 4097):
        raise InputError(f"The number of workers must be a whole number from 1 to 4096; got {workers!r}.")
    if workers is not None and scheduler is not None:
        raise InputError("A cluster has its own workers. Give a number of workers or a scheduler, not both.")
    if rows is not None and not isinstance(rows, str | os.PathLike):
        raise InputError(f"rows is the path of a file, such as 'rows.jsonl'; got {rows!r:.60}.")
    check_norm(norm)
    seed = int(seed)
    chosen = axes.read_plugins("method", methods, seed)
    handlers = [] if strategies is None else axes.read_plugins("strategy", strategies, seed)
    solvers = axes.read_plugins("backend", backends, seed)
    given = {
        "norm": norm or common_norm(chosen),
        "refine": bool(refine) or None,
        **{
            name: as_system(W) if isinstance(W, tuple) or hasattr(W, "dt") else W
            for name, W in (("weight", weight), ("input_weight", input_weight))
        },
        "band": band,
        "preserve": preserve,
        "match_dc": bool(match_dc) or None,
        "match_feedthrough": bool(match_feedthrough) or None,
        "time_varying": bool(time_varying) or None,
        "time_limit": None if time_limit in (None, math.inf) else float(time_limit or 0),
    }
    options = {name: value for name, value in given.items() if value is not None}
    cases = plan(axes.read_models(models), axes.read_orders(orders), chosen, handlers, solvers, options, seed)
    with (
        _locally(workers) if scheduler is None else on_cluster(scheduler) as submit,
        journal(rows) as (saved, save),
        runtime.show_progress(progress),
    ):
        sweep = _Sweep(cases, solvers, saved, save, submit)
        try:
            sweep.run()
        except KeyboardInterrupt as interrupt:
            interrupt.rows = sweep.rows()  # type: ignore[attr-defined]
            raise
        return sweep.rows()


def _is_whole(value: Any, low: int, high: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) < high


@contextmanager
def _locally(workers: int | None) -> Iterator[Submit]:
    pool, over = Workers(), threading.Event()
    threads = ThreadPoolExecutor(workers or runtime.available_cores())
    try:
        yield lambda job, model: threads.submit(pool.run, job, model, over.is_set)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        over.set()
        threads.shutdown()
        pool.stop_idle()


class _Sweep:
    """Each case runs on one backend first, and on the others only if that run needed a backend."""

    def __init__(
        self,
        cases: list[Case],
        backends: list[Entry],
        saved: Rows,
        save: Callable[[Row], None],
        submit: Submit,
    ) -> None:
        self.cases, self.backends, self.save, self.submit = cases, backends, save, submit
        self.first = next((backend for backend in backends if _is_available(backend)), backends[0])
        self.done = {row["key"]: row for row in saved}
        self.registered, self.preserve = axes.registered(), pack_one(cases[0].options.get("preserve"))
        self.running: dict[Future[Row], tuple[Case, Entry, bool]] = {}
        self.finished: queue.SimpleQueue[Future[Row]] = queue.SimpleQueue()

    def run(self) -> None:
        for case in self.cases:
            self._continue(case)
        waiting = {case for case, _, _ in self.running.values()}
        with runtime.progress("benchmark", len(waiting)) as advance:
            while self.running:
                with suppress(queue.Empty):  # A wait without an end cannot be interrupted on Windows.
                    future = self.finished.get(timeout=1)
                    case, backend, probe = self.running.pop(future)
                    outcome = outcome_of(future)
                    needless = outcome.pop("any_backend", False) and probe
                    self._record(case.row(None if needless else backend, outcome))
                    if probe:
                        self._continue(case)
                    if not self._missing(case):
                        advance(f"{case.method.name}, order {case.order}")

    def rows(self) -> Rows:
        return Rows(self.done[key] for case in self.cases for key in self._keys(case) if key in self.done)

    def _keys(self, case: Case) -> list[str]:
        alone = case.key(None)
        return [alone] if alone in self.done else [case.key(backend) for backend in self.backends]

    def _missing(self, case: Case) -> list[Entry]:
        if case.key(None) in self.done:
            return []
        return [backend for backend in self.backends if case.key(backend) not in self.done]

    def _continue(self, case: Case) -> None:
        missing = self._missing(case)
        if missing and case.refusal:
            self._record(
                case.row(None, {"status": "skipped", "reason": case.refusal, "versions": versions()})
            )
            return
        probe = len(missing) == len(self.backends)
        for backend in [self.first] if probe else missing:
            strategy = case.strategy.parcel if case.strategy else None
            job = Job(
                case.order,
                case.method.parcel,
                strategy,
                backend.parcel,
                self.registered,
                {name: value for name, value in case.options.items() if name != "preserve"},
                self.preserve,
                case.seed,
                probe,
            )
            future = self.submit(job, case.model.parcel)
            self.running[future] = case, backend, probe
            future.add_done_callback(self.finished.put)

    def _record(self, row: Row) -> None:
        self.save(row)
        self.done[row["key"]] = row


def _is_available(backend: Entry) -> bool:
    with suppress(Exception):  # Its own rows say what is wrong.
        return backend.value.unavailable() is None
    return False
