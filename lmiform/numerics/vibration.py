"""The normal modes of a mass and a stiffness matrix."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, dense
from lmiform.numerics.compensated import split_product

#: A quadratic form that is this share of the sum of its terms' sizes is rounding.
_CANCELLED = 1e-14
#: A stiffness that is negative by less than this share shows with how few digits the matrix was stored.
_FEW_DIGITS = 1e-7
#: The squared frequency of a rigid-body mode is at least so many times below any other.
_GAP = 300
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
    if basis is None:
        mass, stiffness = dense(M), dense(K)
    else:
        mass, stiffness = basis.T @ (M @ basis), basis.T @ applied(K, basis)[0]
    heavy, massless = _by_mass(mass, stiffness)
    if massless.size:
        mass, stiffness = (heavy.T @ X @ heavy for X in (mass, stiffness))
    if basis is not None:
        heavy, massless = basis @ heavy, basis @ massless

    def solved(shift: float) -> NormalModes:
        shapes = heavy @ _flexible_first(mass, stiffness, shift)
        shapes /= np.sqrt(np.sum(shapes * (M @ shapes), axis=0))
        squares = _squared_frequencies(K, shapes, 1e-6 * shift)
        rising = np.argsort(squares, kind="stable")
        return NormalModes(squares[rising], shapes[:, rising], massless)

    modes = solved(shift := spectral_shift(M, K))
    elastic = modes.squares[modes.squares > 0]
    # Beside a rigid-body mode, a small shift costs the others digits.
    return solved(elastic[0]) if 0 < elastic.size < modes.squares.size and elastic[0] > shift else modes


def _by_mass(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    """Bases of the motions with mass and of those without, which the stiffness does not couple."""
    roots = np.sqrt(np.abs(np.diag(mass)))
    roots = np.where(roots > 0, roots, 1.0)[:, None]
    values = np.linalg.eigvalsh(scaled := mass / roots / roots.T)
    if values[0] < -_FEW_DIGITS:
        raise InputError("The mass matrix is not positive semidefinite. Check its signs and its export.")
    light = values <= max(_CANCELLED * values[-1], -10 * values[0])
    if not light.any():
        return np.eye(len(mass)), scaled[:, :0]
    vectors = np.linalg.eigh(scaled)[1]
    heavy, massless = vectors[:, ~light] / roots, vectors[:, light] / roots
    try:
        root = la.cholesky(massless.T @ stiffness @ massless, lower=True)
    except la.LinAlgError:
        raise InputError(
            "Some motion has no mass and no positive stiffness. Constrain the degrees of freedom that "
            "nothing is attached to."
        ) from None
    massless = la.solve_triangular(root, massless.T, lower=True).T
    return heavy - massless @ (massless.T @ stiffness @ heavy), massless


def _flexible_first(mass: Array, stiffness: Array, shift: float) -> Array:
    """The eigenvectors are taken of the flexibility, which favours the modes that matter most."""
    for _ in range(12):  # A negative stiffness takes a larger shift.
        with suppress(la.LinAlgError):
            return la.eigh(mass, stiffness + shift * mass)[1]
        shift *= 30
    return la.eigh(stiffness, mass)[1]


def _squared_frequencies(K: Any, shapes: Array, least: float) -> Array:
    """Rayleigh quotients, with zero for a rigid body. A mode with no spring has the terms `least`."""
    forces, terms = applied(K, shapes)
    squares = np.sum(shapes * forces, axis=0)
    shares = squares / (terms + least)
    rigid = np.abs(shares) <= max(_CANCELLED, -10 * shares[shares > -_FEW_DIGITS].min(initial=0))
    while (near := rigid & (_GAP * squares > np.abs(squares[~rigid]).min(initial=np.inf))).any():
        rigid &= ~near
    return np.where(rigid, 0.0, squares)


def applied(matrix: Any, shapes: Array) -> tuple[Array, Array]:
    """``matrix @ shapes``, and for each shape x the sum of the sizes of the terms of ``xᵀ matrix x``.

    In the low modes of a fine mesh those terms cancel, so there the product is taken with more digits.
    """
    forces, sizes = matrix @ shapes, np.abs(shapes)
    terms = np.sum(sizes * (abs(matrix) @ sizes), axis=0)
    if (low := np.abs(np.sum(shapes * forces, axis=0)) < 1e-5 * terms).any():
        forces[:, low] = np.add(*split_product(matrix, shapes[:, low])).real
    return forces, terms
