"""What a descent on a controller minimizes. Each is infinite where the loop is not stable."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lmiform.descent import ErrorNorm
from lmiform.numerics import Array
from lmiform_problems.loops.gains import Gains
from lmiform_problems.loops.plant import Plant

#: Eigenvectors up to this condition leave a Hessian some digits, which is all that a damped step needs.
_MODAL_CONDITION = 1e5


@dataclass(frozen=True)
class Energy:
    """The squared H2 norm of an augmented plant under the gains, over `level`, with exact derivatives."""

    plant: Plant
    level: float = 1.0

    def value(self, point: Gains) -> float:
        loop = self.plant.under(point.S)
        T, Z = la.schur(loop.A)
        if np.diag(T).max(initial=-1.0) >= 0:
            return np.inf
        B, C = Z.T @ loop.B1, loop.C1 @ Z
        energy = float(np.sum((C @ lyapunov(T, B @ B.T)) * C)) / self.level
        return energy if energy >= 0 else np.inf

    def derivatives(self, point: Gains) -> tuple[Array, Array]:
        loop, (rows, columns) = self.plant.under(point.S), point.entries
        T, Z = la.schur(loop.A)
        B1, B2, C1, C2, D12, D21 = Z.T @ loop.B1, Z.T @ loop.B2, loop.C1 @ Z, loop.C2 @ Z, loop.D12, loop.D21
        P, Q = lyapunov(T, B1 @ B1.T), lyapunov(T, C1.T @ C1, dual=True)
        left, right = B2.T @ Q + D12.T @ C1, P @ C2.T + B1 @ D21.T
        gradient = 2 * (left @ P @ C2.T + B2.T @ Q @ B1 @ D21.T)[rows, columns]
        through = _gramian_slopes(T, B2, right, left, C2, point.entries)
        by_row, by_column = np.ix_(rows, rows), np.ix_(columns, columns)
        direct = (D12.T @ D12)[by_row] * (C2 @ P @ C2.T)[by_column]
        direct += (B2.T @ Q @ B2)[by_row] * (D21 @ D21.T)[by_column]
        return point.in_parameters(gradient / self.level, 2 * (through + through.T + direct) / self.level)


def _gramian_slopes(
    T: Array, B: Array, right: Array, left: Array, C: Array, entries: tuple[Array, Array]
) -> Array:
    """For each of the entries (i, j), the entries of ``left X Cᵀ``, where ``B[:, i] right[:, j]ᵀ`` and its
    transpose drive the Lyapunov equation of X.

    In the eigenvectors of T every such equation is one division, and all of them take two products.
    """
    (rows, columns), (poles, V) = entries, np.linalg.eig(T)
    if len(T) and np.linalg.cond(V, 1) < _MODAL_CONDITION * len(T):
        B, right = np.split(np.linalg.solve(V, np.hstack([B, right])), [B.shape[1]], axis=1)
        left, C, cauchy = (left @ V).T, (C @ V).T, -1 / (poles[:, None] + poles)

        def summed(first: Array, second: Array) -> Array:
            one, other = (M[:, :, None] * N[:, None, :] for M, N in ((first, left), (second, C)))
            product = one.reshape(len(T), -1).T @ cauchy @ other.reshape(len(T), -1)
            return product.real.reshape(one.shape[1:] + other.shape[1:])

        i, j = rows[:, None], columns[:, None]
        return summed(B, right)[i, rows, j, columns] + summed(right, B)[j, rows, i, columns]
    drives = (np.outer(B[:, row], right[:, column]) for row, column in zip(*entries, strict=True))
    return np.array([(left @ lyapunov(T, drive + drive.T) @ C.T)[entries] for drive in drives])


def internal(plant: Plant, shift: float = 0.0, weight: float = 1e-3) -> Plant:
    """An augmented plant with noise in every state, and a cost on every state and, by `weight`, control.

    Its H2 norm grows without bound as any pole comes near ``Re s = shift``.
    """
    (n, m), p = plant.B2.shape, len(plant.C2)
    return plant._replace(
        A=plant.A - shift * np.eye(n),
        B1=np.eye(n),
        C1=np.eye(n + m, n),
        D11=np.zeros((n + m, n)),
        D12=weight * np.eye(n + m, m, -n),
        D21=np.zeros((p, n)),
    )


@dataclass(frozen=True)
class Guarded:
    """A norm of the error, plus `weight` times the logarithm of an internal energy.

    The error does not see a pole that it cancels, nor a gain that runs off. The barrier does.
    """

    error: ErrorNorm | Energy
    barrier: Energy
    weight: float

    def value(self, point: Gains) -> float:
        energy = self.barrier.value(point)
        return self.error.value(point) + self.weight * np.log(energy) if 0 < energy < np.inf else np.inf

    def derivatives(self, point: Gains) -> tuple[Array, Array]:
        gradient, hessian = self.error.derivatives(point)
        slope, bend = (part / self.barrier.value(point) for part in self.barrier.derivatives(point))
        return gradient + self.weight * slope, hessian + self.weight * (bend - np.outer(slope, slope))


def lyapunov(T: Array, right: Array, *, dual: bool = False) -> Array:
    """X with ``T X + X Tᵀ + right = 0``, or with T transposed, for a real Schur form T."""
    if not len(T):
        return right
    X, scale, _ = la.lapack.dtrsyl(T, T, -right, trana="T" if dual else "N", tranb="N" if dual else "T")
    return X / scale
