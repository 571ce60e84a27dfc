"""A set of constraints with an optional objective."""

import html
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from lmiform.errors import ExpressionError, InputError
from lmiform.ir import text
from lmiform.ir.constraints import LMI, Constraint, Rank
from lmiform.ir.curvature import Atom, require_convex, require_curvature
from lmiform.ir.deferred import Binding, Deferred, deferrable, deferred_in, in_order, sample
from lmiform.ir.embedding import as_real
from lmiform.ir.expression import Expression, as_expression
from lmiform.ir.parameters import Parameter, bind
from lmiform.ir.terms import Unknown
from lmiform.ir.variables import Hermitian, Variable

_SHOWN = 30


class Problem:
    """An optimization or feasibility problem, to be given to `solve`.

    Args:
        constraints: One constraint, or a list of them that may nest.
        minimize: A scalar expression to minimize.
        maximize: A scalar expression to maximize instead. With neither, any feasible point is a solution.
    """

    template: "Problem | None" = None
    """The problem with parameters that this one was made from, by `at`."""
    binding: Binding | None = None

    def __init__(self, constraints: Any = (), *, minimize: Any = None, maximize: Any = None) -> None:
        if minimize is not None and maximize is not None:
            raise InputError("Give a Problem minimize= or maximize=, not both.")
        self.constraints: tuple[Constraint, ...] = tuple(dict.fromkeys(_flatten(constraints)))
        self.maximizes = maximize is not None
        goal = maximize if self.maximizes else minimize
        self.objective: Expression | None = None if goal is None else _scalar(goal)
        parts = in_order(deferred_in([self.constraints, self.objective]))
        #: The parameters to which `at` must give values.
        self.parameters = tuple(part for part in parts if isinstance(part, Parameter))
        self.kept: dict[str, Any] = {}
        """What the solves at different values of the parameters leave for each other."""
        if not self.parameters:  # Otherwise the signs are not known yet.
            self._require_convex()

    def at(self, values: Mapping[Parameter, Any]) -> "Problem":
        """This problem with a value in the place of each parameter."""
        binding = bind(self.parameters, values)
        problem = self._with(*binding([self.constraints, self.objective]))
        problem.template, problem.binding = self, binding
        return problem

    def require_values(self) -> None:
        if self.parameters:
            names = ", ".join(f"{parameter.name}: ..." for parameter in self.parameters)
            raise InputError(f"The problem has parameters. Give them values first: problem.at({{{names}}}).")

    def _require_convex(self) -> None:
        for constraint in self.constraints:
            require_convex(constraint)
        if self.objective is not None:
            verb, sign = ("Maximizing", -1) if self.maximizes else ("Minimizing", 1)
            require_curvature(self.objective, sign, f"{verb} {self.objective}")
        for unknown in self.unknowns:
            if isinstance(unknown, Atom):
                unknown.require_convex()

    @cached_property
    def atom_bounds(self) -> tuple[Constraint, ...]:
        """The constraints that stand for the atoms."""
        atoms = (unknown for unknown in self.unknowns if isinstance(unknown, Atom))
        return tuple(node for atom in atoms for node in atom.constraints)

    @property
    def ranks(self) -> tuple[Rank, ...]:
        return tuple(constraint for constraint in self.constraints if isinstance(constraint, Rank))

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        """Every unknown, in order of first appearance in the constraints and then the objective."""
        expressions = [sample(constraint).expression for constraint in self.constraints]
        return unknowns_of(expressions + ([] if self.objective is None else [sample(self.objective)]))

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables that are not empty, in order of first appearance."""
        return tuple(unknown.variable for unknown in self.unknowns if unknown.variable is not None)

    def with_constraints(self, constraints: Any) -> "Problem":
        """The same objective under other constraints."""
        return self._with(constraints, self.objective)

    def _with(self, constraints: Any, objective: Any) -> "Problem":
        return Problem(constraints, **{"maximize" if self.maximizes else "minimize": objective})

    def relaxation(self) -> "Problem":
        """The convex problem left when each ``rank(Z) <= r`` becomes ``Z >> 0``."""
        self.require_values()
        return self.with_constraints(
            LMI(item.expression, f"{item.expression} ⪰ 0") if isinstance(item, Rank) else item
            for item in self.constraints
        )

    def __str__(self) -> str:
        return "\n".join(f"{label:<12}{line}" for label, line in self._lines())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (f"<tr><th {cell}>{a}</th><td {cell}>{html.escape(b)}</td></tr>" for a, b in self._lines())
        return f"<table>{''.join(rows)}</table>"

    def _lines(self) -> list[tuple[str, str]]:
        unknowns = [_describe(unknown) for unknown in self.unknowns if unknown.variable is not None]
        variables = ", ".join(_shortened(unknowns)) or "no variables"
        lines = [("find", variables)]
        if self.objective is not None:
            lines = [("maximize" if self.maximizes else "minimize", str(self.objective)), ("over", variables)]
        if self.parameters:
            lines.append(("given", ", ".join(_shortened([parameter.name for parameter in self.parameters]))))
        constraints = _shortened([str(constraint) for constraint in self.constraints])
        return lines + [("" if index else "subject to", line) for index, line in enumerate(constraints)]


def unknowns_of(expressions: Iterable[Expression]) -> tuple[Unknown, ...]:
    """The unknowns in `expressions`, with each abbreviation and atom after the unknowns that define it."""
    found: dict[Unknown, None] = {}
    for expression in expressions:
        for unknown in expression.affine.unknowns:
            inner = unknown.argument if isinstance(unknown, Atom) else unknown.definition
            if inner is not None and unknown not in found:
                found.update(dict.fromkeys(unknowns_of([inner])))
            found[unknown] = None
    return tuple(found)


def _flatten(item: Any) -> Iterator[Constraint]:
    if isinstance(sample(item), Constraint):
        yield item
    elif isinstance(item, Iterable) and not (
        isinstance(item, str | bytes | Deferred) or hasattr(item, "shape")
    ):
        for part in item:
            yield from _flatten(part)
    else:
        found = (
            repr(item)
            if isinstance(item, Expression | Deferred)
            else f"a value of type {type(item).__name__}"
        )
        raise ExpressionError(
            f"A Problem takes constraints such as P >> 0 or x <= 1; got {found}. "
            "At least one side of a comparison must be an expression."
        )


@deferrable
def _scalar(goal: Any) -> Expression:
    objective = as_expression(goal)
    if objective.size != 1:
        raise ExpressionError(f"The objective must be a scalar; got {objective!r}. Use trace() or .sum().")
    return as_real(objective.reshape(()), f"The objective {objective}", "Take")


def _describe(unknown: Unknown) -> str:
    if unknown.shape == (1, 1):
        return unknown.name
    kind = "Hermitian" if isinstance(unknown.variable, Hermitian) else unknown.kind
    return f"{unknown.name} ({text.shape(unknown.shape)}{'' if kind == 'full' else ' ' + kind})"


def _shortened(items: list[str]) -> list[str]:
    return items if len(items) <= _SHOWN else [*items[:_SHOWN], f"… and {len(items) - _SHOWN} more"]
