"""The interface of a way to handle rank constraints, and the loop that every one runs under."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, ClassVar

from lmiform.errors import InputError
from lmiform.ir import Problem
from lmiform.runtime import Deadline, progress
from lmiform.runtime.processes.pool import OutOfTime
from lmiform.solving.backend import Backend
from lmiform.solving.rank_search import Search
from lmiform.solving.ranks import has_constant_corner
from lmiform.solving.solution import Solution
from lmiform.solving.status import Status


def default_strategy(problem: Problem) -> str:
    """The strategy for a problem with rank constraints when none is named."""
    coupled = any(
        has_constant_corner(node) and 2 * node.bound >= len(node.expression) for node in problem.ranks
    )
    return "cone-complementarity" if coupled else "convex-iteration"


@dataclass(frozen=True, kw_only=True)
class Strategy(ABC):
    """A heuristic that answers a problem with rank constraints by solving convex ones.

    A subclass sets `name` and writes `step`, and `start` and `stop` if it needs them. It never says what
    it found: every point that passes through ``search.solve`` is verified, and the best one is kept.
    """

    name: ClassVar[str] = "unnamed"
    """The name that solutions and messages show."""

    max_steps: int = 300
    """The most calls of `step`."""
    tolerance: float = 1e-4
    """The relative gain in the objective that is no longer worth a search."""
    seed: int = 0
    """The seed of ``search.random``, from which restarts are drawn."""

    def __post_init__(self) -> None:
        for option in ("max_steps", "seed"):
            value = getattr(self, option)
            if not (isinstance(value, Integral) and int(value) >= 0):
                raise InputError(f"{option} must be a whole number, zero or more; got {value!r}.")
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise InputError(f"tolerance must be a number between 0 and 1; got {self.tolerance!r}.")

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise `InputError` if the strategy cannot apply to this problem. Nothing has been solved yet."""

    def start(self, search: Search) -> Any:
        """The state before the first step. The relaxation has been solved."""
        return search.guess

    @abstractmethod
    def step(self, search: Search, state: Any) -> Any:
        """Call ``search.solve`` on a convex problem, and return the next state."""

    def stop(self, search: Search, state: Any) -> str | None:
        """Why no further step is worth taking, as a sentence; None to go on."""
        return None

    def solve(self, problem: Problem, backend: Backend, deadline: Deadline, *, start: Any = None) -> Solution:
        """Solve the relaxation, then take steps until the answer is settled or something says stop."""
        self.check(problem)
        search = Search(problem, backend, deadline, start=start, seed=self.seed)
        reason = ""
        if search.relaxed.status == Status.INFEASIBLE and search.best is None:
            reason = f"The problem is infeasible even without its rank bounds. {search.relaxed.message}"
            return replace(search.relaxed, problem=problem, strategy=self.name, message=reason.strip())
        if not (search.settled or deadline.expired):
            with suppress(OutOfTime):
                reason = self._iterate(search)
        if deadline.expired and not search.settled:
            reason = "The time limit was reached."
        return replace(search.outcome(reason), strategy=self.name)

    def _iterate(self, search: Search) -> str:
        state, steps = self.start(search), 0
        with progress(self.name) as advance:
            while not (search.settled or search.deadline.expired):
                if reason := self.stop(search, state):
                    return reason
                if steps == self.max_steps:
                    return f"The limit of {steps} steps was reached."
                state, steps = self.step(search, state), steps + 1
                advance(search.summary)
        return ""
