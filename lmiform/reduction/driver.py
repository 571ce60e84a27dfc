"""The public entry points, and the checking of their arguments."""

import math
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from inspect import signature
from numbers import Real
from typing import Any

from lmiform.analysis.properties import read_properties
from lmiform.errors import InputError, unknown_name
from lmiform.reduction.arguments import property_names, read_goal, weight_option
from lmiform.reduction.kind import Request
from lmiform.reduction.method import Method
from lmiform.reduction.orders import Order, read_order, total
from lmiform.reduction.reducer import Reducer
from lmiform.reduction.refined import Refined
from lmiform.reduction.result import Result
from lmiform.reduction.selection import as_problem, check_norm, kinds, require, select
from lmiform.reduction.tolerance import smallest_order
from lmiform.registry import resolve
from lmiform.runtime import Budget, dense_threads, progress, show_progress
from lmiform.solving import Backend, Strategy


def reduce(
    system: Any,
    order: Order | None = None,
    *,
    tolerance: float | None = None,
    relative: bool = False,
    norm: str | None = None,
    method: str | Method = "auto",
    backend: str | Backend = "auto",
    strategy: str | Strategy | None = None,
    refine: bool = False,
    weight: Any = None,
    input_weight: Any = None,
    band: tuple[float, float] | None = None,
    preserve: Any = None,
    match_dc: bool = False,
    match_feedthrough: bool = False,
    time_varying: bool = False,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Result:
    """Reduce a model, or fit frequency samples, and measure the error of the answer.

    Args:
        system: A StateSpace, a FrequencyData, a tuple of matrices, another library's system, or
            an object that a registered kind of problem takes.
        order: The number of states, unstable ones included; or a tuple, for a system with parts.
        tolerance: In place of `order`: the error to meet, with as few states as can be found.
        relative: Whether `tolerance` is a share of the system's norm.
        norm: "hinf", "h2", "hankel" or "nu-gap". The default is the method's own; for "auto", "hinf".
        method: A name or a Method. "auto" does whatever gives the best model.
        backend: The solver of the method's LMIs.
        strategy: How the method's rank constraint is handled.
        refine: Improve the method's model by local optimization.
        weight: A stable system or a constant matrix that multiplies the error, or one value per sample.
            "relative" stands for the inverse of the system.
        input_weight: A weight on the inputs. The error is ``weight (G - model) input_weight``.
        band: The frequencies (low, high), in rad/s, at which the error counts.
        preserve: "passivity" (also "positive-real"), "bounded-real", "reciprocal", "negative-imaginary",
            "second-order", a Property, or a list of these. Each is verified at all frequencies.
        match_dc: Keep the gain at frequency zero exactly.
        match_feedthrough: Keep D exactly, so that a strictly proper model stays so.
        time_varying: For a Family: prove a `gamma` that holds however fast the parameters move.
        time_limit: Seconds for the whole call, which then returns the best verified model so far.
        executor: Where a large sparse model is sampled; by default, local threads.
        progress: Show progress on standard error, if that is a terminal.

    Raises:
        InputError: The system or an option is not valid, or the method cannot honour an option.
        SolveError: No model passed verification, or none can within the time limit.
    """
    if (order is None) == (tolerance is None):
        raise InputError("Give either order=, the number of states, or tolerance=, the error to meet.")
    is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
    if tolerance is not None and not (is_number and 0 <= float(tolerance) < float("inf")):
        raise InputError(f"tolerance must be a number that is zero or more; got {tolerance!r}.")
    if relative and tolerance is None:
        raise InputError("relative=True describes a tolerance. Give tolerance=, or leave relative out.")
    with _reducer(
        system,
        None if order is None else total(read_order(order)),
        norm=norm,
        method=method,
        backend=backend,
        strategy=strategy,
        refine=refine,
        weight=weight,
        input_weight=input_weight,
        band=band,
        preserve=preserve,
        match_dc=match_dc,
        match_feedthrough=match_feedthrough,
        time_varying=time_varying,
        time_limit=time_limit,
        executor=executor,
        progress=progress,
    ) as reducer:
        if tolerance is None:
            return reducer.at_order(read_order(order))
        reducer.options.update({"tolerance": float(tolerance)} | ({"relative": True} if relative else {}))
        level = tolerance * (reducer.kind.size if relative else 1.0)
        result = smallest_order(reducer, level)
        reducer.figures(result, level).check()
        return result


def sweep(system: Any, orders: Iterable[Order], **options: Any) -> list[Result]:
    """Reduce to each of several orders, sharing the work. The options are those of `reduce`.

    Returns:
        One Result for each entry of `orders`.
    """
    if not isinstance(orders, Iterable) or not (orders := [read_order(order) for order in orders]):
        raise InputError(f"orders must list at least one order, such as range(2, 11); got {orders!r}.")
    known = signature(_reducer).parameters.keys() - {"system", "order"}
    if unknown := sorted(options.keys() - known):
        raise unknown_name("option of sweep", unknown[0], known)
    results, rising = {}, sorted(dict.fromkeys(orders), key=total)
    with (
        _reducer(system, total(rising[-1]), **options) as reducer,
        progress("orders", len(rising)) as advance,
    ):
        for done, order in enumerate(rising):
            with _turn(reducer, rising, done):
                results[order] = reducer.at_order(order)
            advance()
    return [results[order] for order in orders]


def _turn(reducer: Reducer, orders: list[Order], done: int) -> AbstractContextManager[None]:
    """The time for the next order of a sweep: up to twice an even share, if the rest can still be done."""
    deadline = reducer.deadline
    if deadline.room == math.inf:
        return nullcontext()
    own, *later = map(reducer.least_seconds, orders[done:])
    if done and deadline.room < own:
        raise deadline.refusal(f"only {done} of the {len(orders)} orders were done")
    if not later:
        return nullcontext()
    turn = min(2 * (deadline.remaining or 0.0) / (len(later) + 2), deadline.room - sum(later))
    return deadline.keeping(max(deadline.room - max(turn, own), 0.0))


@contextmanager
def _reducer(
    system: Any,
    order: int | None,
    /,
    *,
    norm: str | None = None,
    method: Any = "auto",
    backend: Any = "auto",
    strategy: Any = None,
    refine: bool = False,
    weight: Any = None,
    input_weight: Any = None,
    band: Any = None,
    preserve: Any = None,
    match_dc: bool = False,
    match_feedthrough: bool = False,
    time_varying: bool = False,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Iterator[Reducer]:
    started, deadline = time.perf_counter(), Budget(time_limit)
    registered = kinds()
    G, named = as_problem(system, registered), resolve("method", method, Method)
    check_norm(norm, registered)
    kind, chosen = select(G, named, norm, registered, read_properties(preserve))
    solver = resolve("backend", backend, Backend)
    handler = None if strategy is None else resolve("strategy", strategy, Strategy)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}.")
    if norm is None:  # Nothing improves on the best model in the Hankel norm, so it is refined in H∞.
        norm = "hinf" if refine and chosen.norms[0] == "hankel" else chosen.norms[0]
    goal = read_goal(G, norm, weight, band, preserve, input_weight, bool(match_feedthrough))
    if goal.norm == "hankel" and (refine or match_dc):
        raise InputError("The Hankel norm is minimized exactly, without refine or match_dc. Use norm='hinf'.")
    flags = {"match_dc": match_dc, "refine": refine, "strategy": handler, "time_varying": time_varying}
    require(kind, chosen, goal, {flag for flag, value in flags.items() if value})

    name = method if isinstance(method, str) and chosen is named else chosen.name or type(chosen).__name__
    given = {
        "backend": solver.name != "auto" and solver.name,
        "strategy": handler and handler.name,
        "refine": bool(refine),
        "weight": weight_option(weight),
        "input_weight": input_weight is not None,
        "band": goal.band and list(goal.band),
        "preserve": property_names(preserve),
        "match_dc": bool(match_dc),
        "match_feedthrough": bool(match_feedthrough),
        "time_varying": bool(time_varying),
        "time_limit": time_limit and float(time_limit),
    }
    options = {key: value for key, value in given.items() if value}
    request = Request(chosen, goal, bool(match_dc), order, executor, deadline, bool(time_varying))
    with show_progress(progress):
        with dense_threads(getattr(G, "order", 0)):
            prepared = kind.create(G, request)
        with dense_threads(prepared.working_states):
            runner = Refined(chosen) if refine else chosen
            yield Reducer(prepared, runner, name, solver, handler, options, started)
