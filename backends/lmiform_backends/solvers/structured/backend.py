"""The backend: when to stop, and what to claim."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from lmiform import InputError
from lmiform.lowering import ConicProgram
from lmiform.runtime import Deadline, Report, available_threads, blas_threads, progress
from lmiform.solving import Backend, RawResult, Status, require_memory
from lmiform_backends.solvers.isolation import in_time
from lmiform_backends.solvers.structured.iteration import Iteration, Snapshot
from lmiform_backends.solvers.structured.relaxation import Relaxed
from lmiform_backends.solvers.structured.stacking import Stacked
from lmiform_backends.solvers.structured.systems import memory_needed, operations

_PATIENCE = 8
"""The iterations without progress towards any answer after which the method stops."""
_SLACK = 100
"""Once rounding stops the method, an answer within this factor of the tolerance is still claimed."""
_EARLY, _WARM = 1e-2, 200
"""The least relative gap of the iterate that is offered as a start, and the variables from which one is."""
_LATE = "the time limit was reached"


@dataclass(frozen=True, kw_only=True)
class Structured(Backend):
    """A primal-dual interior-point method that builds its Newton system from the factors ``L X R'``.

    For N scalar variables it needs about 16 N² bytes, and N³/3 operations an iteration. The matrix
    of a KYP inequality with n states and m inputs counts as nm of them.
    """

    name = "structured"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.options:
            raise InputError(f"The backend 'structured' has no native options; got {sorted(self.options)}.")

    def solve(self, program: ConicProgram) -> RawResult:
        if program.kyp is None or not program.kyp.bounds:
            return self._within_limits(program)
        deadline, relaxed = Deadline(self.time_limit), Relaxed(program)
        result = self._within_limits(relaxed.program)
        if deadline.expired or relaxed.meets_bounds(result, _SLACK * self.tolerance):
            return relaxed.restored(result)
        return replace(self, time_limit=deadline.remaining)._within_limits(replace(program, kyp=None))

    def _within_limits(self, program: ConicProgram) -> RawResult:
        require_memory(memory_needed(program), f"The Newton system for {program.size} variables")
        return in_time(Structured._solve, self, program, operations)

    def _solve(self, program: ConicProgram, report: Report | None) -> RawResult:
        deadline, threads = Deadline(self.time_limit), available_threads()
        with blas_threads(1), progress("interior point") as advance, np.errstate(all="ignore"):
            stacked = Stacked(program)
            iteration = Iteration(stacked.program, threads)

            def restored(result: RawResult) -> RawResult:
                if result.z is None:
                    return result
                return replace(result, z=stacked.dual(iteration.cones.split(result.z)))

            def on_iterate(history: list[Snapshot]) -> None:
                advance(f"error {history[-1].optimal:.0e}")
                if report is not None:
                    report(restored(self._conclude(iteration, history, Status.LIMIT, _LATE)))

            return restored(self._run(iteration, deadline, on_iterate))

    def _run(
        self, iteration: Iteration, deadline: Deadline, on_iterate: Callable[[list[Snapshot]], None]
    ) -> RawResult:
        """Iterate until there is an answer. Its z is in the layout of the iteration's cones."""
        program, history = iteration.program, []
        watch, length = _Watch(self.tolerance), 1.0
        stop, reason = Status.LIMIT, "the iteration limit was reached"
        for count in range(self.max_iterations + 1):
            now = iteration.measure()
            if not np.isfinite(now.optimal + now.error + now.z.sum() + now.x.sum()):
                stop, reason = Status.FAILED, "the iterate overflowed"
                break
            history.append(now)
            on_iterate(history)
            if self.verbose:
                print(_log_line(count, now, length))  # noqa: T201
            if not program.c.any() and (now.residual <= 1e-2 * self.tolerance or iteration.is_interior()):
                return RawResult(Status.OPTIMAL, now.x / now.tau, 0 * now.z, count, "feasible")
            if self._finished(now, iteration):
                stop = Status.OPTIMAL
                break
            if watch.has_stalled(now) or length < 1e-5:
                stop, reason = Status.FAILED, "rounding stopped the progress"
                break
            if deadline.expired:
                reason = _LATE
            if deadline.expired or count == self.max_iterations:
                break
            try:
                length = iteration.step()
            except np.linalg.LinAlgError:
                stop, reason = Status.FAILED, "rounding stopped the progress"
                break
        return self._conclude(iteration, history, stop, reason)

    def _finished(self, now: Snapshot, iteration: Iteration) -> bool:
        program = iteration.program
        certain = min(now.infeasible, now.unbounded) <= 1e-2 * self.tolerance
        # The error is a cautious estimate, and in a large program its last digit takes the dearest steps.
        # Where the last Newton system was already hard to solve, the next step is seldom a gain.
        enough = self.tolerance * (
            1 if program.size < 500 else _SLACK / 2 if iteration.newton.strained else 10
        )
        optimal = now.residual <= self.tolerance and now.optimal <= enough
        return certain or (optimal and bool(program.c.any()))

    def _conclude(
        self, iteration: Iteration, history: list[Snapshot], stop: Status, reason: str
    ) -> RawResult:
        """The best answer of any kind that the iterates gave."""
        program, count = iteration.program, len(history) - 1
        if not history:
            return RawResult(Status.FAILED, message=reason)
        accepted = self.tolerance * (1 if stop == Status.LIMIT else _SLACK)

        best = min(history, key=attrgetter("optimal" if program.c.any() else "residual"))
        if best.optimal > 1e-2:  # The value may be zero, and then only its absolute error can be small.
            best = min(history, key=lambda now: max(now.residual, now.error / max(now.size, 1.0)))
        x, z = best.x / best.tau, best.z / best.tau
        zero = max(best.residual, best.error) <= self.tolerance and abs(best.value) <= 100 * best.error
        if best.optimal <= accepted or zero or (not program.c.any() and best.residual <= accepted):
            early = next((now for now in history[::-1] if now.gap >= _EARLY * best.size), history[0])
            warm = iteration.interior(early) if program.size >= _WARM else None
            return RawResult(Status.OPTIMAL, x, z, count, "converged", warm)
        if (proof := min(history, key=attrgetter("infeasible"))).infeasible <= accepted:
            return RawResult(Status.INFEASIBLE, None, proof.z / abs(proof.z).max(), count, "certificate")
        if (proof := min(history, key=attrgetter("unbounded"))).unbounded <= accepted:
            return RawResult(Status.UNBOUNDED, proof.x / abs(proof.x).max(), None, count, "certificate")
        status = Status.INACCURATE if stop == Status.FAILED and best.residual <= 1e-4 else stop
        return RawResult(status, x, z, count, reason)


class _Watch:
    """Notices when the iterates no longer come closer to an answer of any kind."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self.records, self.idle = tolerance, np.full(5, np.inf), 0

    def has_stalled(self, now: Snapshot) -> bool:
        optimal, infeasible, unbounded = self.records[:3]
        if optimal <= _SLACK * self.tolerance and now.optimal > optimal:
            return True
        distances = np.array([now.optimal, now.infeasible, now.unbounded, now.residual, now.error])
        closer = distances < 0.8 * self.records
        self.records = np.where(closer, distances, self.records)
        self.idle = 0 if closer.any() else self.idle + 1
        late = min(infeasible, unbounded) <= _SLACK * self.tolerance or now.gap <= self.tolerance * now.size
        return self.idle >= (2 if late else _PATIENCE)


def _log_line(count: int, now: Snapshot, length: float) -> str:
    return (
        f"{count:3d}  value {now.value:+.9e}  error {now.error:.1e}  residual {now.residual:.1e}  "
        f"tau {now.tau:.1e}  step {length:.2f}"
    )
