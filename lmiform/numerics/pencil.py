"""Solves with ``s E - A`` at one point, on the matrices as the user gave them."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array
from lmiform.numerics.companion import pencil_of
from lmiform.numerics.compensated import SPLIT_ERROR, compensated_sum, split_multiple, split_product, two_sum
from lmiform.numerics.factors import Factors, MatrixSum

_MAX_REFINEMENTS = 12


class Sample(NamedTuple):
    """``C (s E - A)⁻¹ B`` at one point, with an estimate of its rounding error; infinite at a pole."""

    value: Array
    noise: float
    factor_entries: int
    #: The moments ``((s E - A)⁻¹ E)ᵏ (s E - A)⁻¹ B`` that were asked for, and those of the transposed model.
    right: tuple[Array, ...] = ()
    left: tuple[Array, ...] = ()

    def transposed(self) -> "Sample":
        return self._replace(value=self.value.T, right=self.left, left=self.right)


def solve_pencil(A: Any, E: Any, B: Array, point: complex) -> Array:
    """``(point E - A)⁻¹ B`` from one LU factorization."""
    return next(pencil_solves(A, E, B, [point]))


def pencil_solves(A: Any, E: Any, B: Array, points: Iterable[complex]) -> Iterator[Array]:
    """`solve_pencil` at each point, with the sparsity analysed once."""
    pencil = pencil_of(A, E)
    for point in points:
        factors = _factors(pencil, point)
        yield refined_solve(pencil, factors, point, B) if sp.issparse(A) else factors.solve(B)


def precise_transfer(
    A: Any, E: Any, B: Array, C: Array, D: Array, discrete: bool, point: complex, guess: Array | None = None
) -> Array:
    """``C (point E - A)⁻¹ B + D``, with the states carried as sums of two doubles.

    Differences of close responses then keep their digits. At a high index the pencil is singular to
    rounding at high frequencies, and the refinement stalls. A `guess` stands if it is as near as the last
    steps were long. Without one, the value is NaN if not even the states have settled.
    """
    solve, last = _factors(MatrixSum(A, E), point).solve, np.inf
    X = solve(B)
    low, moves = np.zeros_like(X), []
    for count in range(_MAX_REFINEMENTS):
        step = solve(_accurate_residual(A, E, B, point, X, discrete) + _residual(A, E, 0.0, point, low))
        X, low = two_sum(X, low + step)
        change = (np.abs(C) @ np.abs(step)).max()
        moves.append(np.abs(C @ step).max())
        settled = change <= 1e-12 * (np.abs(C) @ np.abs(X)).max() and (E is None or count < 2)
        if settled or change > last / 2:
            break
        last = change
    if E is not None and not np.abs(step).max() <= 1e-6 * np.abs(X).max():
        return np.full(D.shape, np.nan + 0j) if guess is None else guess
    exact, rest = split_product(C, X)
    value = compensated_sum([exact, D], rest + C @ low)
    if guess is None or settled or np.abs(value - guess).max() > 10 * max(moves[-2:]):
        return value
    return guess


def sample_pencil(
    pencil: MatrixSum,
    B: Array,
    C: Array,
    discrete: bool,
    point: complex,
    accuracy: float = 0.0,
    moments: int = 0,
) -> Sample:
    """The transfer function without D at one point, refined if its rounding error is above `accuracy`.

    The terms of `pencil` are A and E.
    """
    factors, E = pencil.factorize(-1.0, complex(point)), pencil.terms[1]
    at_pole = Sample(np.full((len(C), B.shape[1]), np.nan + 0j), np.inf, 0)
    if factors is None:
        return at_pole
    with np.errstate(all="ignore"):
        X, noise = _states(pencil, factors, B, C, discrete, point, accuracy)
        if not np.isfinite(noise):
            return at_pole
        right, left = ([X], [factors.solve(C.T, transposed=True)]) if moments else ([], [])
        for _ in range(1, moments):
            right.append(factors.solve(E @ right[-1]))
            left.append(factors.solve(E.T @ left[-1], transposed=True))
    return Sample(_product(C, X), noise, factors.entries, tuple(right), tuple(left))


def refined_solve(
    pencil: MatrixSum, factors: Factors, point: complex, B: Array, *, transposed: bool = False
) -> Array:
    """A solve with the factors of ``point E - A``, and one step of refinement in compensated arithmetic."""
    X, (A, E) = factors.solve(B, transposed=transposed), (M.T if transposed else M for M in pencil.terms)
    residual = _accurate_residual(A, E, B, point, X)
    return X + factors.solve(residual.real if np.isrealobj(X) else residual, transposed=transposed)


def _states(
    pencil: MatrixSum, factors: Factors, B: Array, C: Array, discrete: bool, point: complex, accuracy: float
) -> tuple[Array, float]:
    """``(point E - A)⁻¹ B``, and the error that its rounding causes in the outputs; infinite at a pole."""
    (A, E), X = pencil.terms, factors.solve(B)
    if accuracy:  # One mixture of the inputs shows the size of the error.
        mixture = np.cos(np.arange(B.shape[1]))
        step = factors.solve(_residual(A, E, B @ mixture, complex(point), X @ mixture))
        noise = 3 * np.linalg.norm(C @ step) + 1e-15 * np.linalg.norm(_product(C, X))
        if noise <= accuracy and np.abs(step).max() <= 1e-7 * np.abs(X @ mixture).max():
            return X, float(noise)
    for _ in range(4):
        step = factors.solve(_accurate_residual(A, E, B, point, X, discrete))
        X += step
        share = np.abs(step).max() / (np.abs(X).max() or 1.0)
        if not share > 1e-7:
            break
    errors = max(share, SPLIT_ERROR) * np.abs(_product(C, step)) + 1e-15 * np.abs(C) @ np.abs(X)
    return X, float(np.linalg.norm(errors)) if share < 1e-2 else np.inf


def factorize(A: Any, E: Any, point: complex) -> Factors | None:
    """The LU factors of ``point E - A``; None if it is singular."""
    return MatrixSum(A, E).factorize(-1.0, complex(point))


def _factors(pencil: MatrixSum, point: complex) -> Factors:
    factors = pencil.factorize(-1.0, complex(point))
    if factors is None:
        raise InputError(
            f"The response is infinite at {complex(point):.6g}, which is a pole. Leave that frequency out."
        )
    return factors


def _residual(A: Any, E: Any, B: Array | float, point: complex, X: Array) -> Array:
    return B + A @ X - point * (X if E is None else E @ X)


def _accurate_residual(A: Any, E: Any, B: Array, point: complex, X: Array, discrete: bool = False) -> Array:
    AX, rest = split_product(A, X)
    if E is not None:
        X, small = split_product(E, X)
        rest -= point * small
    if discrete:
        rest -= _onto_circle(point) * X
    terms, small = split_multiple(-complex(point), X)
    return compensated_sum([AX, *terms, B], rest + small)


def _onto_circle(z: complex) -> complex:
    """What a rounded point of the unit circle lacks to lie on it; zero for any other point."""
    excess = float(Fraction(z.real) ** 2 + Fraction(z.imag) ** 2 - 1)
    return -z * excess / 2 if abs(excess) < 1e-15 else 0j


def _product(C: Array, X: Array) -> Array:
    return C @ X.real.copy() + 1j * (C @ X.imag.copy())
