"""The default for a loop: many starts, each made stabilizing and then improved on the closed loop."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmiform import SolveError, registry
from lmiform.descent import BREAKDOWNS, Race, Settings, Trial
from lmiform.reduction import Candidate, Task
from lmiform.runtime import progress
from lmiform.solving import Strategy
from lmiform.systems import StateSpace, residualize
from lmiform_problems.loops.descent import Effort, LoopDescent, stabilized
from lmiform_problems.loops.full_order import central_controller
from lmiform_problems.loops.plant import Synthesis
from lmiform_problems.loops.rank import LoopRank
from lmiform_problems.loops.truncation import CoprimeTruncation, LoopMethod, balanced_in_loop

Start = tuple[str, StateSpace]

#: The work of the search, in the units of `Effort`, and its shares for the neighbouring orders.
_WORK, _ABOVE, _BELOW = 5.0, 0.35, 0.2
#: The search ends early when this many starts in a row have gained nothing.
_FRUITLESS = 25
#: The LMIs pay for their time as a start up to this many states.
_LMI_STATES = 6
#: A controller of far lower gain is preferred if its error is within this factor of the least.
_AS_GOOD, _FAR_LOWER = 1.002, 10.0
#: The entries of the scaled plant are near one, so a controller with entries past this has a high gain.
_HIGH_GAIN = 1e3


@dataclass(frozen=True)
class LoopAuto(LoopMethod):
    """The best controller that can be found in some seconds, by descents on the closed loop.

    Args:
        effort: Scales the search for other local minima.
    """

    name = "loop-descent"
    effort: float = 1.0

    def reduce(self, task: Task) -> Candidate:
        effort = Effort(task.deadline)
        with progress("searching") as advance:
            search = _Search(task, task.order, effort, advance)
            search.run(self.effort * _WORK)
        if not search.descents:
            raise SolveError("No start could be made stabilizing.")
        leader = search.leader
        K, notes = _moderate(leader)
        tried: dict[str, float] = {}
        for descent in sorted(search.descents, key=lambda descent: descent.error):
            tried.setdefault(descent.origin, descent.error)
        return Candidate(K, origin=leader.origin, tried=tuple(map(Trial._make, tried.items())), notes=notes)


def any_stabilizing(task: Task, order: int) -> bool:
    """Whether a brief search finds a stabilizing controller of this order."""
    search = _Search(task, order, Effort(task.deadline), lambda *_: None)
    for _, K in (*search.truncations(), *(search.random_start() for _ in range(20))):
        with suppress(*BREAKDOWNS):
            if stabilized(task.target, K, search.effort):
                return True
    return False


class _Search:
    def __init__(self, task: Task, order: int, effort: Effort, advance: Callable[..., None]) -> None:
        self.task, self.order, self.effort, self.advance = task, order, effort, advance
        self.problem: Synthesis = task.target
        self.descents: list[LoopDescent] = []
        self.random = np.random.default_rng(order)
        # The H2 norm is smooth, so its last digits come in a few steps.
        near = Settings.AT_THE_BOUND if self.problem.norm == "hinf" else 1 + 1e-8
        self.floor = max(near * task.lower_bound, 1e-12)
        self.field = Race()

    @property
    def leader(self) -> LoopDescent:
        return min(self.descents, key=lambda descent: descent.error)

    @property
    def settled(self) -> bool:
        close = bool(self.descents) and self.leader.error <= max(
            Settings.CLOSE_IF_FEW * self.task.lower_bound, 1e-12
        )
        return close or self.effort.deadline.expired

    def run(self, work: float, *, up: bool = True, down: bool = True) -> None:
        """Truncations first, then the answers at the orders above and below, then random starts."""
        end, main = self.effort.work + work, up and down
        for origin, K in self.known():
            self.race(origin, K)
        for origin, K in self.truncations():
            if not self.descents or (self.effort.work < end - 0.6 * work and not self.settled):
                self.race(origin, K)
        if main and not self.settled:
            for origin, K in self.from_the_lmis():
                self.race(origin, K)

        def affordable() -> bool:
            """On a large loop one descent may take all the work, and a neighbour's would take as much."""
            return work > 0.3 and not self.settled and (not self.descents or self.effort.work < end + work)

        if up and self.order < self.problem.loop.order and affordable():
            for K in self.neighbour(1, _ABOVE * work, down=False):
                for origin, start in self.cuts(f"the controller of order {K.order}", K):
                    self.race(origin, start)
        lower = None
        if down and self.order and affordable():
            lower = next(self.neighbour(-1, _BELOW * work, up=False), None)
        if lower is not None:
            self.race(f"the controller of order {lower.order}", self.grown(lower, 1e-6))
        fruitless = 0
        while not self.settled and fruitless < _FRUITLESS * (1 if self.descents or not main else 4):
            # With nothing to show yet, the search goes on for twice as long.
            if self.effort.work > end + work * (main and not self.descents):
                break
            before = self.leader.error if self.descents else np.inf
            self.race(*self.random_start(lower))
            fruitless = 0 if self.descents and self.leader.error < 0.998 * before else fruitless + 1
        if main and self.descents:
            self.finish(end + 0.4 * work)

    def finish(self, end: float) -> None:
        """Take the leader through the last stages, and again while that pays."""
        leader, before = self.leader, np.inf
        while leader.error < Settings.WORTH_ANOTHER_PASS * before and (
            before == np.inf or self.effort.work < end
        ):
            before = leader.error * (1 if leader.sharpness == max(Settings.STAGES) else 2)
            leader.sharpness = min(leader.sharpness, 64)
            with suppress(*BREAKDOWNS):
                leader.advance(max(Settings.STAGES), self.floor)

    def race(self, origin: str, start: StateSpace) -> None:
        """Take a start from stage to stage, until it falls behind."""
        self.effort.work += 2e-3
        with suppress(*BREAKDOWNS):
            K = stabilized(self.problem, self.grown(start, 1e-3), self.effort)
            if K is None or not np.isfinite(
                (descent := LoopDescent(self.problem, K, origin, self.effort)).error
            ):
                return
            self.descents.append(descent)
            for stage in Settings.RACE_MARGINS:
                descent.advance(stage, self.floor)
                self.advance(f"{len(self.descents)} starts")
                if self.field.drops_out(stage, descent.latest) and descent is not self.leader:
                    return

    def neighbour(self, step: int, work: float, **directions: bool) -> Iterator[StateSpace]:
        if any(K.order == self.order + step for K in self.task.known):
            return
        search = _Search(self.task, self.order + step, self.effort, self.advance)
        search.run(work, **directions)
        if search.descents:
            yield search.leader.controller

    def known(self) -> Iterator[Start]:
        """The nearest answers so far. One of lower order goes on as it is, so no sweep gets worse."""
        for K in sorted(self.task.known, key=lambda K: abs(K.order - self.order))[:2]:
            origin = f"the controller of order {K.order}"
            yield from [(origin, self.grown(K, 1e-9))] if K.order <= self.order else self.cuts(origin, K)

    def truncations(self) -> Iterator[Start]:
        if (K := self.problem.controller) is not None:
            yield from self.cuts("the given controller", K)
            with suppress(*BREAKDOWNS):
                yield (
                    CoprimeTruncation.name,
                    self.problem.truncate(CoprimeTruncation().balanced(self.problem, K), self.order),
                )
        if self.problem.reference is None:
            designs = [(np.inf, 1e-1), (1.2, 1e-2), (np.inf, 1.0)]
            for slack, weight in designs[:: 1 if self.problem.norm == "hinf" else 2]:
                with suppress(*BREAKDOWNS):
                    self.task.require(
                        5e-8 * len(self.problem.plant.A) ** 3 * (60 if slack < 2 else 2), "a full design"
                    )
                    yield from self.cuts(
                        "a full-order design", central_controller(self.problem.plant, slack, weight)
                    )

    def cuts(self, origin: str, K: StateSpace) -> Iterator[Start]:
        """K with its weakest states in the loop dropped, or held at their steady state."""
        if K.order <= self.order:
            yield origin, K
            return
        with suppress(*BREAKDOWNS):
            balanced = balanced_in_loop(self.problem.plant, K)
            order = min(self.order, balanced.order)
            yield f"{origin}, truncated", self.problem.truncate(balanced, order)
            yield f"{origin}, residualized", residualize(balanced, order)

    def from_the_lmis(self) -> Iterator[Start]:
        if self.problem.norm == "hinf" and 0 < len(self.problem.error_plant.A) <= _LMI_STATES:
            brief = replace(registry.resolve("strategy", "cone-complementarity", Strategy), max_steps=15)
            with suppress(*BREAKDOWNS):
                yield LoopRank.name, LoopRank().reduce(replace(self.task, strategy=brief)).model

    def random_start(self, lower: StateSpace | None = None) -> Start:
        """A new mode beside the answer of one order less, the leader shaken, or a random controller."""
        choice, (p, m) = self.random.random(), self.problem.D22.shape
        if lower is not None and choice < 0.35:
            return f"the controller of order {lower.order}", self.grown(
                lower, 10 ** self.random.uniform(-2, 0)
            )
        if self.descents and choice < 0.7:
            K, size = self.leader.controller, 10 ** self.random.uniform(-1, 0)
            shaken = (M * (1 + size * self.random.normal(size=M.shape)) for M in (K.A, K.B, K.C, K.D))
            return self.leader.origin.removesuffix(", shaken") + ", shaken", StateSpace(*shaken)
        # Some plants are stabilized only by gains far beyond a hump that no descent crosses.
        size = 10 ** self.random.uniform(-2, 1 if self.descents else 4)
        return "a random start", self.grown(StateSpace.constant(size * self.random.normal(size=(m, p))), size)

    def grown(self, K: StateSpace, gain: float) -> StateSpace:
        """K brought to the order, with stable modes of this gain at the plant's rates."""
        while K.order < self.order:
            rate = np.exp(self.random.uniform(*self._rates))
            pair = self.order - K.order > 1 and self.random.random() < 0.5
            A = rate * np.array([[-0.5, 1], [-1, -0.5]] if pair else [[-1.0]])
            B, C = (
                np.sqrt(gain * rate) * self.random.normal(size=(len(A), n)) for n in (K.inputs, K.outputs)
            )
            K = K + StateSpace(A, B, C.T)
        return K

    @cached_property
    def _rates(self) -> tuple[float, float]:
        sizes = np.clip(np.abs(np.append(np.linalg.eigvals(self.problem.plant.A), 1.0)), 1e-2, 1e3)
        return np.log(sizes.min() / 3), np.log(3 * sizes.max())


def _moderate(descent: LoopDescent) -> tuple[StateSpace, tuple[str, ...]]:
    """The best controller, unless an earlier one on its path is as good with far less gain."""
    near = [(_gain(K), K) for error, K in descent.path if error <= _AS_GOOD * descent.error]
    (last, best), (least, mildest) = near[-1], min(near, key=lambda pair: pair[0])
    if last < _HIGH_GAIN and last < _FAR_LOWER * max(least, _FAR_LOWER):
        return best, ()
    note = (
        "The optimum seems to need an infinite gain: the error keeps falling, ever more slowly, as the gain "
        f"grows. This is the controller of least gain within {_AS_GOOD - 1:.1%} of the least error that "
        "was seen."
    )
    return mildest, (note,)


def _gain(K: StateSpace) -> float:
    """The largest of the feedthrough, the poles and the root of C B, which no choice of states changes."""
    return float(max(np.abs(K.D).max(), np.abs(K.poles()).max(initial=0.0), np.sqrt(np.abs(K.C @ K.B).max())))
