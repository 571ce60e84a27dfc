"""The smallest order that meets a tolerance."""

from dataclasses import replace

from lmiform.errors import InputError, SolveError
from lmiform.reduction.kind import MINIMAL
from lmiform.reduction.reducer import Reducer
from lmiform.reduction.result import Result
from lmiform.runtime import progress
from lmiform.runtime.budget import OutOfTime

_HURRIED = "The search for the order was stopped early, so a lower one may meet the tolerance."


def smallest_order(reducer: Reducer, tolerance: float) -> Result:
    """The search begins at the first order that the lower bounds allow."""
    kind, last = reducer.kind, reducer.kind.search_limit
    if kind.least_error > tolerance:
        raise SolveError(
            f"No model with {' and '.join(kind.goal.constraints)} has an error below {kind.least_error:.4g}, "
            f"as the samples miss that by as much. Raise the tolerance from {tolerance:.4g}."
        )
    first = next((k for k in range(kind.min_order, last) if (kind.lower_bound(k) or 0.0) <= tolerance), last)
    if not reducer.method.finds_order(kind.name):
        return _with_proof(reducer, _bisected(reducer, tolerance, first, last), tolerance)
    result = reducer.within(tolerance, first, last)
    if result.error <= tolerance:
        return _with_proof(reducer, result, tolerance)
    if reducer.deadline.cut_short or reducer.deadline.expired:
        raise _late(reducer, result, tolerance)
    raise _missed("No order that was tried", result, tolerance)


def _with_proof(reducer: Reducer, result: Result, tolerance: float) -> Result:
    """With a note, if a lower bound shows that the order is the smallest that any model can have."""
    below = result.order - 1
    if below < reducer.kind.min_order or result.error > tolerance:
        return result
    if (bound := reducer.least_error(below, tolerance)) <= tolerance:
        return result
    note = (
        f"No model of a lower order can meet the tolerance {tolerance:.4g}: at order {below} the error is at "
        f"least {bound:.4g}."
    )
    return replace(result, notes=(*(each for each in result.notes if each != _HURRIED), note))


def _bisected(reducer: Reducer, tolerance: float, order: int, last: int) -> Result:
    """Go up in growing steps, and then bisect."""
    kind, noisy = reducer.kind, reducer.kind.noisy
    failed, met, step = order - 1, last + 1, 0.5
    results: dict[int, Result] = {}
    faults: list[Exception] = []
    deadline, first, late, hurried = reducer.deadline, order, None, False
    with progress("searching for the order") as advance:
        while met - failed > 1:
            least = reducer.least_seconds(order)
            try:
                if failed >= first and deadline.room < least:
                    raise deadline.refusal(f"order {order} was next to try")
                # Half of the time is left for the orders that may have to follow.
                with deadline.keeping(share=0.5 * (deadline.room > 4 * least)):
                    results[order] = reducer.at_order(order)
            except OutOfTime as error:
                late = error
                break
            except (SolveError, InputError) as error:
                if order == last and not results:
                    raise
                faults.append(error)
            if order in results and results[order].error <= tolerance:
                met = order
            else:
                failed, hurried = order, hurried or deadline.cut_short
            advance(f"order {order}")
            if met > last:
                if noisy and results and not hurried and _has_stalled(results):
                    break
                order, step = min(order + max(int(step), 1), last), step * 1.6
            elif deadline.expired:
                break
            else:
                order = (failed + met) // 2
    if faults and all(result.origin == MINIMAL for result in results.values()):
        raise faults[-1]  # The method itself never answered.
    seconds = sum(result.seconds for result in results.values())
    if met <= last:
        note = f"No lower order met the tolerance {tolerance:.4g}."
        notes = (note,) if not noisy and met == last else ()
        if hurried or met - failed > 1:
            notes = (_HURRIED,)
        return replace(results[met], notes=(*notes, *results[met].notes), seconds=seconds)
    if late and not results:
        raise late
    best = min(results.values(), key=lambda result: result.error)
    if late:
        raise _late(reducer, best, tolerance)
    if not (kind.exact and last in results and results[last].origin == MINIMAL):
        raise _missed(f"No order up to {max(results)}", best, tolerance)
    note = f"No lower order met the tolerance {tolerance:.4g}, which is below the rounding error."
    return replace(results[last], notes=(note, *results[last].notes), seconds=seconds)


def _late(reducer: Reducer, best: Result, tolerance: float) -> OutOfTime:
    return reducer.deadline.refusal(
        f"the least error by then was {best.error:.4g}, at order {best.order}, and the tolerance is "
        f"{tolerance:.4g}"
    )


def _missed(tried: str, best: Result, tolerance: float) -> SolveError:
    return SolveError(
        f"{tried} met the tolerance {tolerance:.4g}; the least error was {best.error:.4g}, at order "
        f"{best.order}. Raise the tolerance, or ask for an order."
    )


def _has_stalled(results: dict[int, Result]) -> bool:
    """Whether twenty more states have gained under a tenth: the fit has reached the noise."""
    highest = max(results)
    earlier = [result.error for order, result in results.items() if order <= highest - 20]
    return bool(earlier) and results[highest].error > 0.9 * min(earlier)
