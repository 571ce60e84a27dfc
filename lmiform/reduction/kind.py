"""The interface of a kind of problem."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lmiform.analysis.certificate import Certificate
from lmiform.analysis.goal import Goal
from lmiform.analysis.levelset import Peak
from lmiform.reduction.method import Method
from lmiform.reduction.task import Candidate, Task
from lmiform.runtime import Budget
from lmiform.systems.statespace import StateSpace

#: The origin of a model that is the system itself.
MINIMAL = "minimal realization"


@dataclass(frozen=True)
class Request:
    """What a call asks for, beside the system and the order."""

    method: Method
    goal: Goal = field(default_factory=Goal)
    match_dc: bool = False
    #: The highest order that will be asked for, if that is known.
    highest_order: int | None = None
    executor: Executor | None = None
    deadline: Budget = field(default_factory=Budget)
    #: Whether the parameters of a family may move.
    time_varying: bool = False


class Kind:
    """A kind of reduction problem: what it takes, what a method is given, how an answer is measured and
    checked, and what bound is known.

    One instance serves one call of `reduce` or `sweep`. The defaults suit a stable StateSpace, or a
    subclass of it, whose reduced model has the same inputs and outputs.
    """

    #: The name by which methods, results and files refer to it.
    name: ClassVar[str] = ""
    #: The class of the systems that it takes.
    takes: ClassVar[type] = StateSpace
    #: What ``method="auto"`` stands for.
    default_method: ClassVar[str] = "auto"
    #: The norms in which it can measure the error.
    norms: ClassVar[tuple[str, ...]] = ("hinf",)
    #: Which of a method's options for the goal it can measure or check, and "refine" if that applies.
    options: ClassVar[frozenset[str]] = frozenset()
    #: The arrays that stand for one of its systems in a file.
    variables: ClassVar[tuple[str, ...]] = ()

    #: Internal: the property that selects it. Without that, only a method that names the kind does.
    form: ClassVar[str] = ""

    #: Whether `measure` gives the whole error, and not only that at samples.
    exact = True
    #: Whether more states only fit noise once they have stopped helping.
    noisy = False
    #: Sentences that are added to the notes of every result.
    notes: tuple[str, ...] = ()
    #: The lowest order that may be asked for.
    min_order = 0

    def __init__(self, system: Any, request: Request) -> None:
        self.system, self.request = system, request
        self.goal, self.deadline = request.goal, request.deadline
        #: The highest order that is worth asking for.
        self.max_order: int = getattr(system, "order", 0)
        self.prepare()
        if request.match_dc and self.goal.dc_gain is None:
            self.goal = replace(self.goal, dc_gain=system.response(0.0)[0].real)

    # What it takes.

    @classmethod
    def accepts(cls, system: Any) -> bool:
        """Whether it wants this instance of `takes`."""
        return True

    @classmethod
    def create(cls, system: Any, request: Request) -> Kind:
        """The instance for a call. It may be of another kind, if preparing shows that one to fit."""
        return cls(system, request)

    def parts(self, system: Any) -> tuple[int, ...] | None:
        """The states of each part of the system or of a reduced model, if an order can be given for each."""
        return None

    @classmethod
    def from_variables(cls, arrays: Mapping[str, Any]) -> Any:
        """The system, from those of `variables` that a file has."""
        return cls.takes(**arrays)

    @classmethod
    def to_variables(cls, system: Any) -> Mapping[str, Any]:
        """The arrays that a file stores for the system, by name."""
        return {name: getattr(system, name) for name in cls.variables}

    # What a method is given.

    def prepare(self) -> None:
        """Check the system, and do the work that all orders share."""

    def task(self, order: int) -> Task:
        """What a method is given for this order. By default its target is the system, in the user's units."""
        return Task(self.system, order, self.goal, lower_bound=self.lower_bound(order) or 0.0, balanced=False)

    def answer(self, task: Task, method: Method) -> Candidate:
        return method.run(task)

    def learn(self, model: Any) -> bool:
        """Improve the tasks where `model` shows them to be wanting. True if the method should run again."""
        return False

    def completed(self, model: Any) -> Any:
        """The user's model for a method's, if the tasks leave a part out."""
        return model

    # How an answer is measured and checked, in the user's units.

    def violation(self, model: Any) -> str | None:
        """Why a model is no answer, as in "is not stable"; None if it is one."""
        if (model.D.shape, model.dt) != (self.system.D.shape, self.system.dt):
            return "has other inputs, outputs or another sample time than the system"
        return self.goal.violation(model)

    def measure(self, model: Any) -> float | Peak:
        """The error of a model with no violation, alone or with the frequency at which it is attained."""
        return self.goal.measure(self.system, model)

    @cached_property
    def size(self) -> float:
        """The norm that relative errors refer to."""
        return self.error(self.goal.zero(self.system)).value

    def baseline(self, task: Task) -> Any:
        """The answer that balanced truncation would give, if it is one that `measure` can take."""
        return None

    def remarks(self, model: Any) -> list[str]:
        """Notes on an answer."""
        return []

    def details(self, model: Any) -> dict[str, float]:
        """Further figures of an answer, by their labels."""
        return {}

    def compared(self, model: Any) -> tuple[Any, ...] | None:
        """The full and the reduced system that plots show, if not the system and the model themselves.

        A third one is that whose norm is the error, if that is not their difference.
        """
        return None

    # What bound is known.

    def lower_bound(self, order: int) -> float | None:
        """A proven level that no model of this order beats."""
        return None

    # The rest is for the driver and for the built-in kinds, and is internal.

    def error(self, model: Any) -> Peak:
        found = self.measure(model)
        return Peak(*found) if isinstance(found, tuple) else Peak(float(found), np.nan)

    def certificate(
        self, order: int, model: Any, level: float, proposed: Certificate | None = None
    ) -> Certificate | None:
        """A proof of a bound above `lower_bound`, checked on the system, if that falls short of `level`.

        `model` is a good one of about this order. A method may have `proposed` the weights.
        """
        return None

    @property
    def rounding(self) -> float:
        """The error that rounding alone can cause."""
        return 1e-12 * self.size

    @property
    def search_limit(self) -> int:
        """The highest order that a search for a tolerance tries."""
        return self.max_order

    @property
    def least_error(self) -> float:
        """An error that the constraints force at every order."""
        return 0.0

    @property
    def working_states(self) -> int:
        """The size of the matrices that methods work on."""
        return 0

    @property
    def has_surrogate(self) -> bool:
        """Whether methods are given a stand-in, so that what they prove does not hold for the system."""
        return False

    def excused_error(self, order: int) -> float:
        """An error that theory allows at this order, however small `size` is."""
        return 0.0

    def measuring_seconds(self, order: int) -> float:
        """About how long `measure` takes for a model of this order."""
        return 0.0

    def closing_seconds(self, order: int) -> float:
        """About how long it takes to check and measure an answer of this order."""
        return 0.0

    def entry_figures(self, model: Any) -> dict[str, Any]:
        """The fields of a Result that are about single channels or parameters."""
        return {}

    def plotted(self, order: int) -> dict[str, Any]:
        """The fields of a Result that only plots use."""
        known = [self.lower_bound(k) for k in range(min(2 * order + 20, self.max_order) + 1)]
        return {"bounds": tuple(bound or 0.0 for bound in known) if any(known) else ()}

    def facts(self) -> dict[str, Any]:
        """What `lmiform info` can say before any reduction."""
        bounds = self.plotted(self.max_order)["bounds"]
        orders = [{"order": k, "hinf_at_least": bound} for k, bound in enumerate(bounds[:201])]
        return {"hinf_norm": self.size, "orders": orders[self.min_order :], "notes": list(self.notes)}
