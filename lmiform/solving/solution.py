"""The answer to a Problem: what the solver claimed, what was measured, and the point."""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmiform.errors import InputError, SolveError
from lmiform.ir import Constraint, Problem, as_expression
from lmiform.ir.affine import Point
from lmiform.ir.curvature import Atom, evaluate
from lmiform.ir.problem import unknowns_of
from lmiform.ir.terms import Unknown
from lmiform.lowering import Interior, Lowered
from lmiform.solving.status import Status
from lmiform.solving.verification import Check


@dataclass(frozen=True)
class Attempt:
    """One run of one backend. `status` is what was left of its claim after verification."""

    backend: str
    claimed: Status
    status: Status
    seconds: float
    iterations: int | None = None
    message: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The result of `solve`. ``solution[expression]`` is the value of any expression at its point."""

    problem: Problem
    """The problem that was solved."""
    status: Status
    """How the solve ended, after the solver's claim was checked."""
    claimed: Status | None = None
    """What the solver said; None if no solver was needed."""
    message: str = ""
    """Why the status is what it is, if that needs saying."""
    backend: str | None = None
    """The name of the backend that gave the answer."""
    attempts: tuple[Attempt, ...] = ()
    """Each run of a backend, with its claim, its verified status, its iterations and its seconds."""
    checks: tuple[Check, ...] = ()
    """Each constraint of the problem, measured at the point."""
    bound: float | None = None
    """A value that no feasible point improves on, from a dual point that passed verification."""
    gap: float | None = None
    """The measured error of the objective, relative to its size."""
    strategy: str | None = None
    """The name of the rank strategy, if there was one."""
    history: tuple[Any, ...] = ()
    """The steps of the strategy, if there was one."""
    point: Point | None = None
    lowered: Lowered | None = None
    z: np.ndarray | None = None
    """The dual point of ``lowered.program``, or the certificate that it is infeasible."""
    interior: Interior | None = None
    """An early iterate of the solver in that program, if it gave one."""

    @property
    def has_point(self) -> bool:
        """Whether values can be read. The point may still violate a constraint: see `verified`."""
        return self.point is not None

    @property
    def verified(self) -> bool:
        """Whether there is a point and every constraint holds at it."""
        return self.has_point and all(item.holds for item in self.checks)

    @property
    def violation(self) -> float:
        """The largest relative violation of a constraint; infinite with no point."""
        return max((item.violation for item in self.checks), default=0.0) if self.has_point else np.inf

    @property
    def objective(self) -> float | None:
        """The objective at the point; None if there is no point or no objective."""
        return self[self.problem.objective] if self.has_point and self.problem.objective is not None else None

    def __getitem__(self, expression: Any) -> Any:
        """A number for a scalar expression, else an array. A variable in no constraint is zero."""
        if self.point is None:
            raise SolveError(
                f"There is no point to read: the status is {self.status}. {self.message}".strip()
            )
        if isinstance(expression, str):
            raise InputError(f"Index a solution with the variable itself, not with its name {expression!r}.")
        expression = as_expression(self._bound(expression))
        for unknown in unknowns_of([expression]):
            if unknown not in self.point and self._has_namesake(unknown):
                raise InputError(
                    f"This {unknown.name} is not the variable of that name in the problem that was solved. "
                    "Keep the object that you declared, or take it from solution.problem.variables."
                )
        value = evaluate(expression.affine, Filled(self.point)).reshape(expression.shape)
        return value if expression.shape else value.item()

    def dual(self, constraint: Constraint) -> Any:
        """The multiplier Z of a constraint, in the Lagrangian ``f - <Z, greater side - smaller side>``.

        Here f is the objective, negated for ``maximize``, and the left of ``==`` counts as the greater
        side. For an infeasible problem the multipliers are the certificate. For complex data the inner
        product is ``Re trace(Zᴴ F)``.
        """
        if self.z is None or self.lowered is None:
            raise SolveError(f"There are no duals to read: the status is {self.status}.")
        constraint = self._bound(constraint)
        if not isinstance(constraint, Constraint) or constraint not in self._duals:
            raise InputError(f"{constraint!r} is not one of the constraint objects given to this Problem.")
        dual = self._duals[constraint]
        if constraint.embedding is not None:
            dual = constraint.embedding.adjoint(dual)
        return dual.copy() if dual.shape else dual.item()

    def _bound(self, item: Any) -> Any:
        """An expression or a constraint at the values that the parameters had."""
        return item if self.problem.binding is None else self.problem.binding(item)

    def _has_namesake(self, unknown: Unknown) -> bool:
        """Whether a variable that the problem lacks was most likely taken for one that it has."""
        own = self.problem.unknowns
        return (
            unknown.variable is not None and unknown not in own and any(unknown.name == u.name for u in own)
        )

    @cached_property
    def _duals(self) -> dict[Constraint, np.ndarray]:
        assert self.lowered is not None and self.z is not None
        return self.lowered.duals(self.z, certificate=self.status == Status.INFEASIBLE)

    def __repr__(self) -> str:
        return "\n".join(f"{label:<11}{value}" for label, value in self._facts())

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (f"<tr><th {cell}>{a}</th><td {cell}>{html.escape(b)}</td></tr>" for a, b in self._facts())
        return f"<table>{''.join(rows)}</table>"

    def _facts(self) -> list[tuple[str, str]]:
        claim = f" (the solver claimed {self.claimed})" if self.claimed not in (None, self.status) else ""
        facts = {
            "status": self.status + ("" if self.status == Status.FEASIBLE else claim),
            "objective": None if self.objective is None else f"{self.objective:.8g}",
            "bound": None if self.bound is None else f"{self.bound:.8g}",
            "violation": f"{self.violation:.1e}" if self.has_point else None,
            "backend": self.backend,
            "strategy": self.strategy,
            "note": self.message,
        }
        return [(label, value) for label, value in facts.items() if value]


class Filled(dict):
    """A point that gives a value to any unknown."""

    def __missing__(self, unknown: Unknown) -> np.ndarray:
        if isinstance(unknown, Atom):
            return unknown.at(self)
        if unknown.definition is None:
            return np.zeros(unknown.size)
        return unknown.definition.affine.value(self).ravel()
