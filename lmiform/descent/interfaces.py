"""The three replaceable parts of a descent meet here: parameterization, objective and Newton loop."""

from typing import Any, Protocol, Self, TypeVar

from lmiform.analysis.goal import Goal
from lmiform.ir import Problem
from lmiform.numerics.arrays import Array
from lmiform.runtime import Budget
from lmiform.solving import Solution
from lmiform.systems.statespace import StateSpace


class Parameterization(Protocol):
    """One point of a family of models. It is never changed."""

    def moved(self, step: Array) -> Self:
        """The point whose parameters differ from these by `step`."""


class Responding(Protocol):
    """A model as a scan of its error needs it."""

    @property
    def poles(self) -> Array: ...

    def response(self, points: Array) -> Array:
        """With shape (points, outputs, inputs)."""


class LinearFractional(Parameterization, Protocol):
    """A point whose response depends on the entries of a matrix S as a closed loop does on its gain.

    A change dS moves the response by ``left dS rightᵀ``, and to second order by ``left dS R dS rightᵀ``
    more. State-space matrices and controllers in a loop are both of this form.
    """

    @property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of the entries of S that the parameters move."""

    def response(self, points: Array) -> Array:
        """With shape (points, outputs, inputs)."""

    def factors(self, points: Array) -> tuple[Array, Array, Array]:
        """`left` and `right` for each point, and R in any form that `curvature` reads."""

    def curvature(self, R: Array, pull: Array) -> Array:
        """For entries e and f, ``Re Σ pull[row e, column f] R[column e, row f]`` over the points."""

    def in_parameters(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Derivatives with respect to the entries, carried over to the parameters."""


Point = TypeVar("Point", bound=Parameterization)
_Taken = TypeVar("_Taken", contravariant=True)


class Objective(Protocol[_Taken]):
    """A smooth function of a point, positive and near one at the start. It need not be convex."""

    def value(self, point: _Taken) -> float:
        """Infinite where the point is not allowed."""

    def derivatives(self, point: _Taken) -> tuple[Array, Array]:
        """The gradient and the Hessian with respect to the parameters."""


class FittingTask(Protocol):
    """What a descent on the error of one linear model reads of a reduction's Task."""

    @property
    def target(self) -> Any: ...
    @property
    def system(self) -> StateSpace: ...
    @property
    def order(self) -> int: ...
    @property
    def goal(self) -> Goal: ...
    @property
    def hsv(self) -> Array: ...
    @property
    def lower_bound(self) -> float: ...
    @property
    def margin(self) -> float: ...
    @property
    def backend(self) -> Any: ...
    @property
    def deadline(self) -> Budget: ...
    @property
    def error_seconds(self) -> float: ...
    def error(self, model: StateSpace) -> float: ...
    def require(self, nominal: float, step: str) -> None: ...
    def attempt(self, problem: Problem, **options: Any) -> Solution: ...
