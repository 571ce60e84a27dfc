"""The matrices of a large family, and what one factorization of a member tells."""

from typing import Any, NamedTuple

import numpy as np

from lmiform.numerics import Array, MatrixSum
from lmiform_problems.families.terms import Matrices, combined, summed

#: The solves of a sample are taken for at most so many mixtures of the inputs, and of the outputs.
_MIXTURES = 3


class Sample(NamedTuple):
    """The response of a member at one point, and directions for a basis."""

    response: Array
    factor_entries: int
    directions: Array | None


class Pencil:
    """``s E - A`` at any weights, with the ports. `terms` are those of A, and then those of E that it has."""

    def __init__(self, matrices: Matrices, dt: float | None) -> None:
        self.B, self.C, self.D = (np.array(matrices[name]) for name in "BCD")
        masses = matrices["E"] if any(abs(M).sum() for M in matrices["E"][1:]) else matrices["E"][:1]
        self._sum, self.dt = MatrixSum(*matrices["A"], *masses), dt
        self.terms, self.size, self.count = self._sum.terms, self._sum.size, len(self.B)

    def coefficients(self, weights: Array, point: complex) -> Array:
        """Those of `terms`, which are real if the point is."""
        masses = weights[: len(self.terms) - self.count]
        return np.append(-weights, (point if point.imag else point.real) * masses)

    def sample(self, weights: Array, point: complex, expected: Array | None, allowed: float) -> Sample | None:
        """None at a pole. A response that differs from the `expected` one by `allowed` comes with directions.

        They are the solves of both sides, with their slopes in the frequency, for the ports that differ most.
        """
        coefficients = self.coefficients(weights, point)
        if (factors := self._sum.factorize(*coefficients)) is None:
            return None
        B, C, D = (combined(weights, stack) for stack in (self.B, self.C, self.D))
        transposed, M = len(C) < B.shape[1], summed(coefficients, self.terms)
        X = factors.solve(right := C.T if transposed else B, transposed=transposed)
        X = X + factors.solve(right - (M.T if transposed else M) @ X, transposed=transposed)
        response = (X.T @ B if transposed else C @ X) + D
        if not np.isfinite(response).all():
            return None
        if expected is None or np.linalg.norm(miss := response - expected, 2) < allowed:
            return Sample(response, factors.entries, None)
        U, _, Vh = np.linalg.svd(miss if point.imag else miss.real, full_matrices=False)
        blocks, E = [], self._mass(weights)
        for right, transposed in (
            (B @ Vh[:_MIXTURES].conj().T, False),
            (C.T @ U[:, :_MIXTURES].conj(), True),
        ):
            X = factors.solve(right, transposed=transposed)
            slope = factors.solve((E.T if transposed else E) @ X, transposed=transposed)
            blocks += [X / (np.linalg.norm(X) or 1.0), 0.3 * slope / (np.linalg.norm(slope) or 1.0)]
        return Sample(response, factors.entries, np.hstack(blocks))

    def pole_near(self, weights: Array, guess: complex) -> complex | None:
        """The pole of a member's continuous image to which inverse iteration converges, if it does."""
        shift = complex(guess * (1 + 1e-6))
        shift = shift if self.dt is None else (1 + shift) / (1 - shift)
        if (factors := self._sum.factorize(*self.coefficients(weights, shift))) is None:
            return guess
        E, x = self._mass(weights), np.random.default_rng(0).normal(size=self.size)
        for _ in range(30):
            x = x / np.linalg.norm(x)
            image = factors.solve(E @ x)
            value = np.vdot(x, image)
            if np.linalg.norm(image - value * x) < 1e-8 * abs(value):
                pole = shift - 1 / value
                return complex(pole if self.dt is None else (pole - 1) / (pole + 1))
            x = image
        return None

    def rates(self, vertices: Array) -> tuple[float, float]:
        """About the slowest pole that the inputs excite, and the fastest of all, in the continuous image."""
        found = []
        for weights in (np.eye(self.count)[0], vertices[0], vertices[-1]):
            factors = self._sum.factorize(*self.coefficients(weights, float(self.dt is not None)))
            x, E = combined(weights, self.B) @ np.cos(np.arange(self.B.shape[2])), self._mass(weights)
            if factors is not None and (x := factors.solve(x)).any():
                found.append(np.linalg.norm(factors.solve(E @ factors.solve(E @ x))) / np.linalg.norm(x))
        slowest = float(max(found, default=0.0) or 1.0) ** -0.5
        if self.dt is not None:
            return min(slowest / 2, 0.1), 10.0
        rows = np.array([np.ravel(abs(M).sum(axis=1)) for M in self.terms])
        stiffness, mass = np.abs(vertices).max(axis=0) @ rows[: self.count], rows[self.count]
        return slowest, float(np.max(stiffness[mass > 0] / mass[mass > 0], initial=10 * slowest))

    def _mass(self, weights: Array) -> Any:
        return summed(weights, self.terms[self.count :])
