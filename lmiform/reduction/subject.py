"""The user's system, prepared once for reduction to any order."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from lmiform.reduction.goal import Goal
from lmiform.reduction.task import Task
from lmiform.systems.arrays import Array
from lmiform.systems.bounds import sample_bounds
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.levelset import Peak
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import warp


class Subject(ABC):
    """What the driver needs of a model or of samples. Orders and models leave out the `kept` part."""

    #: What a method is given to reduce, in the user's units.
    target: StateSpace | FrequencyData
    goal: Goal
    #: The unstable and marginal part, which is added back to every reduced model.
    kept: StateSpace
    #: Of `target`, if that is a model.
    hsv: Array = np.zeros(0)
    #: The highest order that is worth asking for.
    max_order: int
    #: Whether `measure` covers all frequencies, and not only samples.
    exact: bool
    notes: tuple[str, ...] = ()

    @property
    def samples(self) -> FrequencyData | None:
        """The samples that were taken of a model too large to evaluate again for a plot."""
        return None

    @abstractmethod
    def measure(self, model: StateSpace) -> Peak:
        """The error of a stable model against what the user gave."""

    @property
    @abstractmethod
    def bounds(self) -> Array | None:
        """Proven lower bounds on the error by order, zero past the end; None if none is known."""

    def lower_bound(self, order: int) -> float | None:
        bounds = self.bounds
        return None if bounds is None else float(bounds[order]) if order < len(bounds) else 0.0

    def task(self, order: int) -> Task:
        return Task(self.target, order, self.goal, self.hsv, self.lower_bound(order) or 0.0)

    def learn(self, model: StateSpace) -> bool:
        """Improve `target` where `model` shows it to be wanting. True if the method should run again."""
        return False

    @cached_property
    def size(self) -> float:
        """The norm that relative errors refer to: the error of the zero model."""
        return self.measure(self.zero()).value

    def zero(self) -> StateSpace:
        """The zero model; for H2 in continuous time the feedthrough, whose norm would be infinite."""
        target = self.target
        if isinstance(target, StateSpace) and self.goal.norm == "h2" and target.dt is None:
            return StateSpace.constant(target.D)
        return StateSpace.constant(np.zeros((target.outputs, target.inputs)), target.dt)


def bounds_from_samples(data: FrequencyData, goal: Goal) -> Array | None:
    """The lower bounds that samples inside the band prove for a goal."""
    if goal.norm != "hinf":
        return None
    least = np.linalg.svd(goal.weight_at(data.omega, data.outputs), compute_uv=False)[:, -1]
    return sample_bounds(warp(data.omega, data.dt), data.response, least)
