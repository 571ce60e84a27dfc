"""Complex expressions as the real ones that constraints hold, and the way back for their duals."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from lmiform.errors import ExpressionError
from lmiform.ir.affine import Affine
from lmiform.ir.arrays import Coefficients, compact, identity
from lmiform.ir.symmetry import sources

if TYPE_CHECKING:
    from lmiform.ir.expression import Expression


@dataclass(frozen=True, eq=False)
class Embedding:
    """The real matrix ``Re(left @ declared @ right)``, each entry of which is ± a real or imaginary part."""

    declared: "Expression"
    left: Coefficients
    right: Coefficients

    def affine(self) -> Affine:
        return self.declared.affine.premultiply(self.left).postmultiply(self.right).real()

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        """The Z for which ``Re trace(Zᴴ declared)`` is the inner product of `dual` with the real matrix."""
        return (self.left.conj().T @ dual @ self.right.conj().T).reshape(self.declared.shape)

    def mean(self, sizes: Any) -> np.ndarray:
        """For each declared entry, the mean of these sizes over the real entries that stand for it."""
        left, right = abs(self.left).T, abs(self.right).T
        return (left @ sizes @ right) / (left @ np.ones(sizes.shape) @ right)


Embedded = tuple["Expression", Embedding | None]


def embed_hermitian(F: "Expression") -> Embedded:
    """``[Re F, -Im F; Im F, Re F]``, which has each eigenvalue of F twice."""
    if not F.affine.is_complex:
        return F, None
    left = _with_imaginary_parts(len(F))
    embedding = Embedding(F, left, left.conj().T)
    return _like(F, embedding.affine()), embedding


def embed_frequency(
    A: np.ndarray, B: np.ndarray, M: "Expression"
) -> tuple[np.ndarray, np.ndarray, "Expression", Embedding | None]:
    """A real system and multiplier whose inequality at ω is the given one at both ω and -ω."""
    if not (M.affine.is_complex or np.iscomplexobj(A) or np.iscomplexobj(B)):
        return A, B, M, None
    left = sparse.block_diag([_with_imaginary_parts(size) for size in B.shape]).toarray()
    embedding = Embedding(M, left, left.conj().T)
    A, B = (np.block([[part.real, -part.imag], [part.imag, part.real]]) for part in (A, B))
    return A, B, _like(M, embedding.affine()), embedding


def embed_cones(table: "Expression") -> Embedded:
    """Rows ``[t, x]`` as ``[t, Re x, Im x]``."""
    if not table.affine.is_complex:
        return table, None
    m, n = table.shape
    embedding = Embedding(table, identity(m), _with_imaginary_parts(n, first=1).T)
    return _like(table, embedding.affine()), embedding


def embed_equality(F: "Expression") -> Embedded:
    """``[Re F; Im F]``, less the rounding in a part that vanishes, which would count as one more equation."""
    if not F.affine.is_complex:
        return F, None
    m, n = F.affine.constant.shape
    embedding = Embedding(F, _with_imaginary_parts(m), identity(n))
    constant, *terms = (
        np.vstack([abs(value.real), abs(value.imag)]) > np.vstack([1e-13 * magnitude] * 2)
        for _, value, magnitude in sources(F.affine)
    )
    real = embedding.affine()
    moved = real.weighted(sum(terms, np.zeros(constant.shape)).clip(max=1))
    return _like(F, replace(moved, constant=real.constant * constant)), embedding


def as_real(expression: "Expression", what: str, remedy: str) -> "Expression":
    """An expression such as ``trace(C @ H)``, whose imaginary part is no more than rounding, without it."""
    if not expression.affine.is_complex:
        return expression
    for source, value, magnitude in sources(expression.affine):
        if (abs(value.imag) > 1e-8 * magnitude + 1e-14 * magnitude.max(initial=0.0)).any():
            raise ExpressionError(f"{what} has an imaginary part, in {source}. {remedy} its .real or .imag.")
    return _like(expression, expression.affine.real(), expression.shape)


def _with_imaginary_parts(n: int, first: int = 0) -> Coefficients:
    """``[I; -jI]``, without the `first` rows of the lower half."""
    if n <= 40:
        return np.vstack([np.eye(n), -1j * np.eye(n)[first:]])
    return compact(sparse.vstack([sparse.eye_array(n), -1j * sparse.eye_array(n - first, n, k=first)]))


def _like(model: "Expression", affine: Affine, shape: tuple[int, ...] | None = None) -> "Expression":
    from lmiform.ir.expression import Expression

    return Expression(affine, affine.constant.shape if shape is None else shape, model.formula)
