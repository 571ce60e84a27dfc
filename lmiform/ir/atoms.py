"""Convex and concave functions of expressions, and the constraints that bound each for a solver."""

from numbers import Real
from typing import Any

import numpy as np

from lmiform.errors import ExpressionError
from lmiform.ir import text
from lmiform.ir.affine import Affine
from lmiform.ir.arrays import identity
from lmiform.ir.blocks import block
from lmiform.ir.constraints import Constraint, symmetric_matrix
from lmiform.ir.curvature import Atom, require_curvature, require_one_sign
from lmiform.ir.deferred import OutsideDomain, deferrable
from lmiform.ir.determinant import bound_log_det
from lmiform.ir.expression import Expression, as_expression
from lmiform.ir.functions import cone, trace
from lmiform.ir.variables import Hermitian, Symmetric


@deferrable
def norm(X: Any, kind: Any = 2) -> Expression:
    """``np.linalg.norm(X, kind)`` for the kinds 1, 2, ``np.inf``, ``"fro"`` and ``"nuc"``."""
    X = as_expression(X)
    kinds = {2: "", 1: "₁", np.inf: "∞", "fro": "_F", "nuc": "_*"}
    if not isinstance(kind, str | Real) or kind not in kinds:
        raise ExpressionError(f'The norm of an expression is 1, 2, np.inf, "fro" or "nuc"; got {kind!r}.')
    name, (m, n) = f"‖{X}‖{kinds[kind]}", X.affine.constant.shape
    if kind in (1, np.inf) and X.size:
        return _applied(LargestEntry, name, modulus(X).reshape(m, n).sum(axis=0 if kind == 1 else 1))
    if kind == "fro" or min(m, n) <= 1:
        return _applied(Lengths, name, X.reshape(1, X.size))
    return _applied(SpectralNorm if kind == 2 else NuclearNorm, name, X)


def lengths(X: Expression, axis: int) -> Expression:
    """``np.linalg.norm(X, axis=axis)`` of a matrix."""
    rows = X if axis % 2 else X.T
    return _applied(Lengths, f"norm({X}, axis={axis})", rows, rows.shape[:1])


def modulus(X: Expression) -> Expression:
    """``abs(X)``, entry by entry."""
    return _applied(Lengths, f"|{X}|", X.reshape(X.size, 1), X.shape)


def power(X: Expression, exponent: Any) -> Expression:
    """``X ** exponent``, entry by entry. Only a constant, such as a parameter, has others than the square."""
    if not isinstance(exponent, Real) or not (exponent == 2 or X.is_constant):
        raise ExpressionError(f"The only power of an expression is ** 2; got {X} ** {exponent}.")
    if X.ndim == 2 and X.shape[0] == X.shape[1] > 1:
        raise ExpressionError(
            f"A power of the matrix {X} is ambiguous. Write X.ravel() ** 2 for the square of each entry, or "
            "use a Schur complement for X @ X."
        )
    if X.is_constant:
        with np.errstate(all="ignore"):
            value = X.affine.constant**exponent
        return _constant(value, X.shape, text.formula(f"{X.formula.within(text.ATOM)}^{exponent}"))
    if X.affine.is_complex:
        raise ExpressionError(f"The square of the complex {X} is not convex. Write abs(x) ** 2.")
    return _applied(Squares, f"{X.formula.within(text.ATOM)}²", X.ravel(), X.shape)


def exponential(base: Expression, X: Expression) -> Expression:
    """``base ** X``, entry by entry, for a number and a constant such as a parameter."""
    formula = text.formula(f"{base.formula.within(text.ATOM)}^{X.formula.within(text.ATOM)}")
    if base.ndim or not (base.is_constant and X.is_constant):
        raise ExpressionError(
            f"In {formula.words}, the base must be a number and the exponent a constant or a parameter."
        )
    with np.errstate(all="ignore"):
        return _constant(base.affine.constant**X.affine.constant, X.shape, formula)


@deferrable
def lambda_max(F: Any) -> Expression:
    """The largest eigenvalue of a symmetric or Hermitian matrix. The least is ``-lambda_max(-F)``."""
    name = f"λmax({as_expression(F)})"
    if not as_expression(F).size:
        raise ExpressionError(f"{name} needs a matrix that is not empty.")
    return _applied(LargestEigenvalue, name, symmetric_matrix(as_expression(F), name))


@deferrable
def log_det(X: Any) -> Expression:
    """The logarithm of the determinant of a symmetric or Hermitian X, which it requires to be definite."""
    name = f"log det({as_expression(X)})"
    return _applied(LogDet, name, symmetric_matrix(as_expression(X), name))


def _applied(kind: type[Atom], name: str, argument: Expression, shape: tuple[int, ...] = ()) -> Expression:
    size, formula = int(np.prod(shape)), text.formula(name)
    atom = kind(formula.words, (size, 1), "full", argument=argument)
    zero = np.zeros((*shape, 1, 1)[:2])
    if not argument.size:
        return Expression(Affine(zero), shape, formula)
    if argument.is_constant:
        return _constant(atom.at({}).reshape(zero.shape), shape, formula)
    return Expression(Affine(zero, (), {atom: identity(size)}), shape, formula)


def _constant(value: np.ndarray, shape: tuple[int, ...], formula: text.Text) -> Expression:
    if not np.isfinite(value).all():
        stand_in = Expression(Affine(np.ones(value.shape)), shape, formula)
        raise OutsideDomain(f"{formula.words} is not finite.", stand_in)
    return Expression(as_expression(value).affine, shape, formula)


def _bound(atom: Atom) -> Expression:
    """The unknown of an atom as a vector, or as a scalar if it has one entry."""
    affine = Affine(np.zeros(atom.shape), (), {atom: identity(atom.size)})
    return Expression(affine, (atom.size,) if atom.size > 1 else (), text.Text(atom.name))


class Lengths(Atom):
    """The length of each row."""

    def function(self, value: np.ndarray) -> Any:
        return np.linalg.norm(value, axis=1)

    def require_convex(self) -> None:
        require_one_sign(self.argument, self.name)

    def bounds(self) -> list[Constraint]:
        return [cone(_bound(self), self.argument)]


class Squares(Atom):
    """An LMI, unlike a cone, can be scaled row by row to suit a square of any size."""

    def function(self, value: np.ndarray) -> Any:
        return value**2

    def require_convex(self) -> None:
        require_one_sign(self.argument, self.name)

    def bounds(self) -> list[Constraint]:
        pairs = zip(_bound(self).ravel(), self.argument, strict=True)
        return [block([[t, x], [x, 1]]) >> 0 for t, x in pairs]


class LargestEntry(Atom):
    """Of a vector of moduli or their sums."""

    def function(self, value: np.ndarray) -> Any:
        return value.max()

    def require_convex(self) -> None:
        require_curvature(self.argument, 1, self.name)

    def bounds(self) -> list[Constraint]:
        return [_bound(self) >= self.argument]


class SpectralNorm(Atom):
    def function(self, value: np.ndarray) -> Any:
        return np.linalg.norm(value, 2)

    def bounds(self) -> list[Constraint]:
        t, (m, n) = _bound(self), self.argument.shape
        return [block([[t * np.eye(m), self.argument], [..., t * np.eye(n)]]) >> 0]


class NuclearNorm(Atom):
    def function(self, value: np.ndarray) -> Any:
        return np.linalg.norm(value, "nuc")

    def bounds(self) -> list[Constraint]:
        declare = Hermitian if self.argument.affine.is_complex else Symmetric
        U, V = (declare("W", size) for size in self.argument.shape)
        return [block([[U, self.argument], [..., V]]) >> 0, 2 * _bound(self) >= trace(U) + trace(V)]


class LargestEigenvalue(Atom):
    nonnegative = False

    def function(self, value: np.ndarray) -> Any:
        return np.linalg.eigvalsh(value)[-1]

    def require_convex(self) -> None:
        require_curvature(self.argument, 1, self.name, semidefinite=True)

    def bounds(self) -> list[Constraint]:
        return [_bound(self) * np.eye(len(self.argument)) >> self.argument]


class LogDet(Atom):
    curvature, nonnegative = -1, False

    @property
    def unit(self) -> float:
        """An absolute error in a logarithm is a relative one in each eigenvalue."""
        return len(self.argument)

    def function(self, value: np.ndarray) -> Any:
        try:
            return 2 * np.log(np.linalg.cholesky(value).diagonal().real).sum()
        except np.linalg.LinAlgError:
            return -np.inf

    def require_convex(self) -> None:
        require_curvature(self.argument, -1, self.name, semidefinite=True)

    def bounds(self) -> list[Constraint]:
        return bound_log_det(_bound(self), self.argument)
