"""Functions that build expressions and constraints."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from lmiform.errors import ExpressionError, InputError
from lmiform.ir import text
from lmiform.ir.affine import Affine, place
from lmiform.ir.blocks import block
from lmiform.ir.constraints import LMI, Cone, Inequality, Rank, RankOf, symmetric_matrix
from lmiform.ir.deferred import deferrable
from lmiform.ir.embedding import as_real, embed_cones
from lmiform.ir.expression import Expression, as_expression
from lmiform.ir.frequency import KYP

Ordered = TypeVar("Ordered", bound=LMI | Inequality | KYP)


@deferrable
def trace(matrix: Any) -> Expression:
    """The sum of the diagonal of a square matrix."""
    matrix = as_expression(matrix)
    m, n = matrix.affine.constant.shape
    if m != n:
        raise ExpressionError(f"trace needs a square matrix; got {matrix!r}.")
    return Expression(matrix.affine.inner(np.eye(n)), (), text.formula(f"trace({matrix})"))


@deferrable
def combination(x: Expression, F: Any, shape: tuple[int, ...]) -> Expression:
    """``sum(x[i] * F_i)``, where column i of the dense or sparse `F` holds F_i in row-major order."""
    if np.shape(F) != (math.prod(shape), x.size):
        raise ExpressionError(f"F must be {math.prod(shape)}×{x.size}; got shape {np.shape(F)}.")
    flat = x.ravel().__rmatmul__(F).affine.flatten()
    affine = Affine(flat.constant.reshape((*shape, 1, 1)[:2]), (), flat.linear)
    return Expression(affine, tuple(shape), text.formula(f"Σ {x.formula.within(text.ATOM)}ᵢ·Fᵢ", text.SUM))


@deferrable
def strict(constraint: Ordered, *, margin: float = 1e-6) -> Ordered:
    """An LMI, an inequality or a `kyp` made strict: ``F >> 0`` becomes ``F >> margin * I``.

    The margin is absolute. If the constraints are homogeneous in the variables, any margin will do.
    """
    if not isinstance(constraint, LMI | Inequality | KYP) or isinstance(constraint, Rank):
        raise ExpressionError(
            f"strict takes kyp(...) or a constraint written with <<, >>, <= or >=; got {constraint!r}."
        )
    if not (isinstance(margin, Real) and 0 < margin < math.inf):
        raise InputError(f"margin must be a positive number; got {margin!r}.")

    def lowered(expression: Expression) -> Expression:
        unit = 1.0 if isinstance(constraint, Inequality) else np.eye(len(expression))
        return expression + margin * unit if isinstance(constraint, KYP) else expression - margin * unit

    embedding = constraint.embedding
    words = constraint.text.translate(str.maketrans("⪰⪯≥≤", "≻≺><"))
    return replace(  # type: ignore[return-value]
        constraint,
        expression=lowered(constraint.expression),
        embedding=embedding and replace(embedding, declared=lowered(embedding.declared)),
        text=f"{words} (margin {margin:g})",
        margin=constraint.margin + margin,
    )


@deferrable
def cone(t: Any, X: Any) -> Cone:
    """Second-order cone constraints: ``norm(X[i]) <= t[i]`` for every row i of X.

    `t` has one entry per row, or is one scalar for all of them. A vector X is one cone, and so is
    a column under one scalar.
    """
    t, X = as_expression(t), block(X) if isinstance(X, list | tuple) else as_expression(X)
    t = as_real(t, f"The bound {t} of a cone", "Take")
    rows = X.affine.transpose() if X.ndim == 1 or (t.size == 1 and X.shape[1:] == (1,)) else X.affine
    m, n = rows.constant.shape
    if t.size != 1 and t.shape not in ((m,), (m, 1), (1, m)):
        raise ExpressionError(f"cone needs one bound for each of the {m} rows of {X!r}; got {t!r}.")
    affine = place([(0, 0, t.ravel().broadcast((m,)).flatten()), (0, 1, rows.flatten())], (m, n + 1))
    words = f"‖{X}‖ ≤ {t}" if m == 1 else f"‖{X}‖ ≤ {t} in each of {m} rows"
    real, embedding = embed_cones(Expression(affine, (m, n + 1), text.formula(f"[{t}, {X}]")))
    return Cone(real, words, embedding=embedding)


@deferrable
def rank(Z: Any) -> RankOf:
    """For the constraint ``rank(Z) <= r`` on a symmetric or Hermitian Z, which also requires ``Z >> 0``."""
    Z = as_expression(Z)
    return RankOf(symmetric_matrix(Z, f"rank({Z})"))
