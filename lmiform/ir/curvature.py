"""Atoms, which are unknowns that stand for convex or concave functions, and where they may be used.

A solver only keeps the unknown of a convex atom at or above the function. That loses nothing where a smaller
value is never worse, so an atom is refused everywhere else. Every check takes the function's own value.
"""

from abc import ABC, abstractmethod
from collections import ChainMap
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lmiform.errors import ExpressionError
from lmiform.ir.affine import Affine, Point
from lmiform.ir.arrays import dense, nonzeros
from lmiform.ir.constraints import LMI, Cone, Constraint, Inequality, Rank
from lmiform.ir.terms import Unknown

if TYPE_CHECKING:
    from lmiform.ir.expression import Expression


@dataclass(frozen=True, eq=False, kw_only=True)
class Atom(Unknown, ABC):
    """A column of values of a function of `argument`. It never occurs in a `Product`."""

    curvature: ClassVar[int] = 1
    """1 if the function is convex, -1 if it is concave."""
    nonnegative: ClassVar[bool] = True

    argument: "Expression"

    @abstractmethod
    def function(self, value: np.ndarray) -> Any:
        """The function, of the argument's value as a matrix."""

    @abstractmethod
    def bounds(self) -> list[Constraint]:
        """Constraints that keep this unknown above a convex function, or below a concave one."""

    def require_convex(self) -> None:
        """Raise unless the function keeps its curvature with the atoms that its argument holds."""
        require_curvature(self.argument, 0, self.name)

    @property
    def unit(self) -> float:
        """The size against which an error counts where the value is smaller."""
        return 0.0

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        """The `bounds`, with the same auxiliary unknowns in every problem."""
        return tuple(replace(node, text=f"the bound on {self.name}") for node in self.bounds())

    def at(self, point: Point) -> np.ndarray:
        value = evaluate(self.argument.affine, point)
        if not np.isfinite(value).all():
            return np.full(self.size, self.curvature * np.inf)
        return np.ravel(self.function(value))


def atoms_in(affine: Affine) -> list[Atom]:
    return [unknown for unknown in affine.linear if isinstance(unknown, Atom)]


def with_atoms(atoms: list[Atom], point: Point) -> Point:
    """`point`, with each of these atoms at the value of its function."""
    return ChainMap({atom: atom.at(point) for atom in atoms}, point) if atoms else point  # type: ignore[arg-type]


def evaluate(affine: Affine, point: Point) -> np.ndarray:
    """The value with each atom at that of its function, which may be infinite."""
    with np.errstate(invalid="ignore"):
        return affine.value(with_atoms(atoms_in(affine), point))


def least_size(affine: Affine) -> Any:
    """What the units of its atoms add to the size of each entry."""
    sizes = (
        abs(affine.linear[atom]) @ np.full(atom.size, atom.unit) for atom in atoms_in(affine) if atom.unit
    )
    return sum(size.reshape(affine.constant.shape) for size in sizes)


def require_convex(node: Constraint) -> None:
    """Raise unless the atoms of a constraint leave its feasible set convex."""
    if not atoms_in(node.expression.affine):
        return
    if isinstance(node, Cone):
        require_curvature(node.expression[:, 0], -1, node.text)
        require_one_sign(node.expression[:, 1:], node.text)
    else:
        ordered = isinstance(node, LMI | Inequality) and not isinstance(node, Rank)
        require_curvature(
            node.expression, -1 if ordered else 0, node.text, semidefinite=isinstance(node, LMI)
        )


def require_curvature(expression: "Expression", sign: int, where: str, *, semidefinite: bool = False) -> None:
    """Raise unless `expression` is convex (1), concave (-1) or affine (0), entry by entry or as a matrix."""
    affine = expression.affine
    for atom in atoms_in(affine):
        slopes = nonzeros(affine.linear[atom])[2]
        if semidefinite:
            matrices = dense(affine.linear[atom]).T.reshape(-1, *affine.constant.shape)
            slopes = np.linalg.eigvalsh(matrices)
            slopes = slopes[abs(slopes) > 1e-12 * abs(slopes).max(axis=1, keepdims=True)]
        if slopes.imag.any() or not (sign * atom.curvature * slopes.real > 0).all():
            raise _misuse(atom, where)


def require_one_sign(expression: "Expression", where: str) -> None:
    """Raise unless the modulus of each entry is convex: an entry with atoms has no negative term."""
    affine = expression.affine
    if not (atoms := atoms_in(affine)):
        return
    require_curvature(expression, 1, where)
    plain = {unknown: np.full(unknown.size, float(unknown not in atoms)) for unknown in affine.unknowns}
    others = replace(affine, constant=affine.constant - abs(affine.constant)).magnitude(plain).ravel()
    for atom in atoms:
        rows = nonzeros(affine.linear[atom])[0]
        if len(rows) and (not atom.nonnegative or others[rows].any()):
            raise ExpressionError(
                f"{where} is not known to be convex, since the sum that holds {atom.name} may be negative. "
                f"Bound {atom.name} by a variable, and use that in its place."
            )


def _misuse(atom: Atom, where: str) -> ExpressionError:
    shape, goal, side = (
        ("convex", "minimized", "above") if atom.curvature > 0 else ("concave", "maximized", "below")
    )
    return ExpressionError(
        f"{where} makes the problem non-convex: {atom.name} is {shape}, so it can only be {goal} or bounded "
        f"from {side}."
    )
