"""The check that a matrix expression is symmetric, or Hermitian, whatever values its variables take."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from lmiform.errors import ExpressionError
from lmiform.ir.affine import Affine

if TYPE_CHECKING:
    from lmiform.ir.expression import Expression


@lru_cache(maxsize=64)
def probe(size: int) -> np.ndarray:
    """Fixed random numbers, none near zero. A linear map that vanishes on them vanishes everywhere."""
    generator = np.random.default_rng(size)
    entries = generator.uniform(0.5, 1.5, size) * generator.choice([-1.0, 1.0], size)
    entries.flags.writeable = False
    return entries


def require_symmetric(expression: "Expression", text: str) -> None:
    """Raise unless `expression` is symmetric to rounding, judged against the size of each row."""
    for source, value, magnitude in sources(expression.affine):
        skew = abs(value - value.conj().T)
        if not skew.any():
            continue
        size = np.sqrt(np.maximum(magnitude.max(axis=0), magnitude.max(axis=1)))
        excess = skew - 1e-8 * np.outer(size, size) - 1e-14 * size.max() ** 2
        if excess.max() > 0:
            row, column = sorted(map(int, np.unravel_index(excess.argmax(), excess.shape)))
            if expression.affine.is_complex:
                raise ExpressionError(
                    f"The matrix in {text} is not Hermitian: {_where(expression, row, column)}, in {source}. "
                    "Look for a transpose that lacks its conjugate: write A.conj().T for an array and X.H "
                    "for an expression."
                )
            raise ExpressionError(
                f"The matrix in {text} is not symmetric: {_where(expression, row, column)}, in {source}. "
                "Look for a missing transpose; if the symmetric part is meant, write (F + F.T) / 2."
            )


def sources(affine: Affine) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The constant and each variable on its own, so that a large part cannot hide a small one."""
    yield "the constant", affine.constant, abs(affine.constant)
    zero = np.zeros_like(affine.constant)
    for unknown in affine.unknowns:
        products = tuple(term for term in affine.products if term.unknown is unknown)
        part = Affine(zero, products, {unknown: affine.linear[unknown]} if unknown in affine.linear else {})
        point = {unknown: probe(unknown.size)}
        yield f"the terms with {unknown.name}", part.value(point), part.magnitude(point)


def _where(expression: "Expression", row: int, column: int) -> str:
    adjoint = "conjugate transpose" if expression.affine.is_complex else "transpose"
    if expression.layout is None or expression.layout[0] != expression.layout[1]:
        other = "the conjugate of entry" if expression.affine.is_complex else "entry"
        return f"entry [{row}, {column}] differs from {other} [{column}, {row}]"
    i, j = np.searchsorted(np.cumsum(expression.layout[0]), [row, column], side="right")
    if i == j:
        return f"block [{i}][{i}] differs from its own {adjoint}"
    return f"block [{j}][{i}] is not the {adjoint} of block [{i}][{j}]"
