"""The interface of a reduction method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from lmiform.analysis.properties import Property
from lmiform.errors import InputError, SolveError
from lmiform.reduction.normalization import candidate_out, natural_units, task_in
from lmiform.reduction.task import Candidate, Task
from lmiform.systems.statespace import StateSpace, without_mass
from lmiform.systems.transforms import truncate

#: General solvers do not see the structure of an LMI, and get no more states than this.
_GENERAL_SOLVER_STATES = 48


class Method(ABC):
    """A way to reduce a model. A subclass names itself and defines `reduce`."""

    #: The name that results and messages show.
    name: ClassVar[str] = ""
    #: The norms that the method can serve; naming the method implies the first.
    norms: ClassVar[tuple[str, ...]] = ("hinf",)
    #: Which of "weight", "input_weight", "relative", "band", "preserve", "match_dc", "match_feedthrough" and
    #: "strategy" it honours. Others are refused.
    options: ClassVar[frozenset[str]] = frozenset()
    #: The names of the properties that it can keep, if it honours "preserve".
    properties: ClassVar[frozenset[str]] = frozenset({"positive-real", "bounded-real"})
    #: The names of the kinds of problem that it solves. By default, those of one linear model.
    kinds: ClassVar[frozenset[str]] = frozenset()
    #: "given" for the user's own states and units, in place of a balanced and scaled copy.
    realization: ClassVar[Literal["balanced", "given"]] = "balanced"
    #: Whether it takes frequency samples as well as models.
    samples: ClassVar[bool] = False
    #: Whether it takes discrete time as it is. Otherwise it is given the bilinear image.
    discrete: ClassVar[bool] = False
    #: A model with more states is first truncated, and what that costs is added to gamma.
    max_states: int | None = None

    @abstractmethod
    def reduce(self, task: Task) -> Any:
        """A stable model with at most ``task.order`` states, and what the method knows about it."""

    def serves(self, kind: str) -> bool:
        if self.kinds:
            return kind in self.kinds
        return {"model": True, "large-model": self.realization == "balanced", "samples": self.samples}.get(
            kind, False
        )

    def finds_order(self, kind: str) -> bool:
        """Internal: whether it takes a task with a `tolerance`, and searches for the order itself."""
        return False

    def can_preserve(self, properties: Sequence[Property]) -> bool:
        return all(each.name in self.properties for each in properties)

    def run(self, task: Task) -> Candidate:
        """Call `reduce` in the units and at the size that the method wants, and answer in the task's."""
        if not task.balanced:
            self._check_given(task.target)
            return self._candidate(task)
        units = natural_units(task, continuous=not self.discrete)
        whole = task_in(units, task)
        small = self._truncated(whole)
        found = self._candidate(small)
        self._check_balanced(found.model, small)
        found = replace(found, model=without_mass(found.model))
        if small is not whole:
            cost = small.truncation_error - whole.truncation_error
            note = (
                f"The model was first truncated from {whole.system.order} to {small.system.order} balanced "
                f"states; that error, {cost * units.error:.3g}, is included in gamma."
            )
            found = replace(
                found,
                gamma=None if found.gamma is None else found.gamma + cost,
                lower_bound=None if found.lower_bound is None else found.lower_bound - cost,
                notes=(note, *found.notes),
            )
        return candidate_out(units, found, task)

    def _truncated(self, task: Task) -> Task:
        if self.max_states is None or not isinstance(task.target, StateSpace):
            return task
        limit, n = self.max_states, task.target.order
        if task.has_general_backend:
            limit = min(limit, max(_GENERAL_SOLVER_STATES, task.order + 8))
        if limit <= task.order < n:
            raise InputError(
                f"Method '{self.name}' works on at most {limit} states, so it cannot give order "
                f"{task.order}. Use method='auto', or a method object with a larger max_states."
            )
        tails = 2 * np.cumsum(task.hsv[::-1])[::-1]
        negligible = (1e-3 if n > limit else 1e-7) * task.hsv[min(task.order, n - 1)]
        states = min(int(np.sum(tails > negligible)), limit)
        while states > task.order + 1 and not truncate(task.target, states).is_stable():
            states -= 1  # The cut fell inside a repeated Hankel singular value.
        if states == n:
            return task
        small = truncate(task.target, states)
        task.deadline.require(task.error_seconds, f"measuring the truncation to {states} states")
        cost = task.error(small)
        return replace(
            task,
            target=small,
            hsv=task.hsv[:states],
            error_seconds=task.error_seconds * (states / n) ** 2,
            lower_bound=max(task.lower_bound - cost, 0.0),
            truncation_error=task.truncation_error + cost,
        )

    def _candidate(self, task: Task) -> Candidate:
        found = self.reduce(task)
        found = found if isinstance(found, Candidate) else Candidate(found)
        if not isinstance(getattr(found.model, "order", None), int):
            raise SolveError(f"Method '{self.name}' must return a StateSpace or a Candidate that holds one.")
        if found.model.order > task.order:
            raise self._mismatch(found.model, task)
        return found

    def _mismatch(self, model: Any, task: Task) -> SolveError:
        return SolveError(
            f"Method '{self.name}' returned {model!r}, but was asked to reduce {task.target!r} "
            f"to order {task.order}."
        )

    def _check_given(self, target: Any) -> None:
        """A map to continuous time or a truncation would change the realization."""
        if getattr(target, "dt", None) and not self.discrete:
            raise InputError(f"Method '{self.name}' works in continuous time only. Use another method.")
        if self.max_states is not None and getattr(target, "order", 0) > self.max_states:
            raise InputError(
                f"Method '{self.name}' works on at most {self.max_states} states, and the system has "
                f"{target.order}. Use a method object with a larger max_states."
            )

    def _check_balanced(self, model: Any, task: Task) -> None:
        target = task.target
        shape = (target.outputs, target.inputs), target.dt
        if not isinstance(model, StateSpace) or (model.D.shape, model.dt) != shape:
            raise self._mismatch(model, task)
        if not model.is_stable():
            raise SolveError(
                f"Method '{self.name}' gave an unstable model. Try another order, or method='auto'."
            )
