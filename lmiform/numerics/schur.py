"""Triangular and diagonal forms, in which the resolvent is cheap at many points at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array
from lmiform.numerics.scaling import state_scales
from lmiform.numerics.structure import decoupling_order, graded_order, separate_parts

_BLOCK = 32
#: Above this size it pays to look for parts of a matrix that have nothing to do with each other.
_SPLIT = 150
_BATCH_ENTRIES = 2_000_000


def complex_schur(A: Array) -> tuple[Array, Array]:
    """Upper triangular T and unitary Z with ``A = Z T Zᴴ``; decoupled parts of A stay decoupled."""
    order = decoupling_order(A)
    T, Z = la.rsf2csf(*la.schur(A[np.ix_(order, order)]))
    return T, Z[np.argsort(order)]


def eigen(A: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors, with the small eigenvalues of a graded matrix kept accurate."""
    if len(A) > _SPLIT and len(parts := separate_parts(A)) > 1:
        found = [eigen(A[np.ix_(part, part)]) for part in parts]
        V = la.block_diag(*(vectors for _, vectors in found))
        return np.concatenate([values for values, _ in found]), V[np.argsort(np.concatenate(parts))]
    order = graded_order(A)
    values, V = np.linalg.eig(A[np.ix_(order, order)])
    return values, V[np.argsort(order)]


def shifted_solve(T: Array, points: Array, right: Array) -> Array:
    """Column j solves ``(points[j] I - T) x = right[:, j]``; T is upper triangular, or 1-D if diagonal."""
    if T.ndim == 1:
        return right / (points - T[:, None])
    X = np.array(right, dtype=complex, order="C")
    # Where each row's entries end. A model in modal form then costs no more than a diagonal one.
    ends = len(T) - (T[:, ::-1] != 0).argmax(axis=1) if len(T) > _BLOCK else np.full(len(T), len(T))
    for stop in range(len(T), 0, -_BLOCK):
        start = max(stop - _BLOCK, 0)
        if (end := ends[start:stop].max()) > stop:
            X[start:stop] += T[start:stop, stop:end] @ X[stop:end]
        for row in range(stop - 1, start - 1, -1):
            if (end := min(ends[row], stop)) > row + 1:
                X[row] += T[row, row + 1 : end] @ X[row + 1 : end]
            X[row] /= points - T[row, row]
    return X


@dataclass(frozen=True)
class Spectral:
    """The transfer function ``C (sI - T)⁻¹ B`` with T upper triangular, or 1-D if it is diagonal."""

    T: Array
    B: Array
    C: Array

    @classmethod
    def of(
        cls,
        A: Array,
        B: Array,
        C: Array,
        *,
        max_condition: float = 0,
        discrete: bool = False,
        scale: bool = True,
    ) -> Spectral:
        """Diagonal if the eigenvectors' condition number is below `max_condition`, else triangular."""
        if not len(A):
            return cls(np.zeros(0, complex), B, C)
        if max_condition:
            poles, V = eigen(A)
            if max_condition == np.inf or np.linalg.cond(V, 1) < max_condition * len(A):
                return cls(poles.astype(complex), np.linalg.solve(V, B), C @ V)
        scales = state_scales(A, B, C, discrete=discrete) if scale else np.ones(len(A))
        T, Z = complex_schur(A * scales / scales[:, None])
        return cls(T, Z.conj().T @ (B / scales[:, None]), (C * scales) @ Z)

    @property
    def poles(self) -> Array:
        return self.T if self.T.ndim == 1 else np.diag(self.T)

    def transfer(self, points: Array) -> Array:
        """The values at complex `points`, with shape (points, outputs, inputs)."""
        (outputs, n), inputs = self.C.shape, self.B.shape[1]
        batch = max(_BATCH_ENTRIES // max(n * inputs, 1), 1)
        if len(points) > batch:
            return np.concatenate(
                [self.transfer(points[i : i + batch]) for i in range(0, len(points), batch)]
            )
        if self.T.ndim == 1:
            residues = (self.C.T[:, :, None] * self.B[:, None, :]).reshape(n, outputs * inputs)
            return ((1 / (points[:, None] - self.T)) @ residues).reshape(len(points), outputs, inputs)
        X = shifted_solve(self.T, np.repeat(points, inputs), np.tile(self.B, len(points)))
        return (self.C @ X).reshape(outputs, len(points), inputs).swapaxes(0, 1)
