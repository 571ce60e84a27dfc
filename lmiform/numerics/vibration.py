"""The normal modes of a mass and a stiffness matrix."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, dense

#: A quadratic form that is this share of the sum of its terms' sizes is rounding.
_CANCELLED = 1e-14
#: A stiffness that is negative by less than this share shows with how few digits the matrix was stored.
_FEW_DIGITS = 1e-7
#: The shift, as a share of the highest squared frequency. It leaves the low and the high modes eight digits.
_SHIFT = 1e-8


class NormalModes(NamedTuple):
    """``shapesᵀ M shapes`` is the identity and ``shapesᵀ K shapes`` is ``diag(squares)``."""

    #: The squared frequencies, rising. That of a rigid-body mode is exactly zero.
    squares: Array
    shapes: Array
    #: The directions without mass, scaled to unit stiffness.
    massless: Array


def is_symmetric(matrix: Any) -> bool:
    """Whether it is, to the rounding of its assembly."""
    if not matrix.shape[0]:
        return True
    roots = np.sqrt(np.abs(matrix.diagonal()))
    roots = np.where(roots > 0, roots, roots.max() or 1.0)
    return bool((abs(matrix - matrix.T) / roots / roots[:, None]).max() <= 1e-11)


def spectral_shift(M: Any, K: Any) -> float:
    """A σ for which ``K + σ M`` is definite beyond rounding, if K and M are semidefinite."""
    masses, springs = np.abs(M.diagonal()), np.abs(K.diagonal())
    usable = (masses > 0) & (springs > 0)
    return _SHIFT * float(np.median(springs[usable] / masses[usable])) if usable.any() else 1.0


def normal_modes(M: Any, K: Any, basis: Array | None = None) -> NormalModes:
    """All modes of a symmetric K and a semidefinite M, or the best that lie in the span of `basis`."""
    mass, stiffness = (dense(X) if basis is None else basis.T @ (X @ basis) for X in (M, K))
    shift = spectral_shift(M, K)
    for _ in range(12):  # A negative stiffness takes a larger shift.
        try:
            flexibilities, shapes = la.eigh(mass, stiffness + shift * mass)
            break
        except la.LinAlgError:
            shift *= 30
    else:
        raise InputError(
            "Some motion has no mass and no positive stiffness, or the mass is not positive semidefinite. "
            "Constrain the degrees of freedom that nothing is attached to."
        )
    shapes = shapes if basis is None else basis @ shapes
    masses, terms = quadratic_forms(M, shapes)
    # Rounding mixes a little of the modes with mass into those without.
    heavy = (masses > _CANCELLED * terms) & (masses > 1e-26 * flexibilities.max(initial=0))
    if np.any(masses < -_FEW_DIGITS * terms):
        raise InputError("The mass matrix is not positive semidefinite. Check its signs and its export.")
    shapes, massless = shapes[:, heavy] / np.sqrt(masses[heavy]), shapes[:, ~heavy]
    squares, terms = quadratic_forms(K, shapes)
    # A mode that no spring touches has terms that are themselves rounding.
    shares = squares / (terms + 1e-6 * shift)
    noise = max(_CANCELLED, -10 * shares[shares > -_FEW_DIGITS].min(initial=0))
    squares = np.where(np.abs(shares) <= noise, 0.0, squares)
    rising = np.argsort(squares, kind="stable")
    return NormalModes(squares[rising], shapes[:, rising], massless)


def quadratic_forms(matrix: Any, vectors: Array) -> tuple[Array, Array]:
    """``xᵀ matrix x`` for each column x, and the sum of the sizes of its terms."""
    sizes = np.abs(vectors)
    return np.sum(vectors * (matrix @ vectors), axis=0), np.sum(sizes * (abs(matrix) @ sizes), axis=0)
