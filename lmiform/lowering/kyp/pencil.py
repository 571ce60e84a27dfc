"""The map ``P -> L P R' + R P L'``: its inverse, that of its adjoint, and the adjoint's null space.

With ``L'X = I`` and ``L'Y = 0``, the matrices ``A = R'X`` and ``B = R'Y`` make it ``[A'P + PA, PB; B'P, 0]``
in the coordinates [X Y]. Discrete time comes to the same, since ``2 (F'PF - E'PE)`` is that map for
``L' = F + E`` and ``R' = F - E``. Any ``X + Y K`` does as well as X, and that state feedback is what parts
repeated eigenvalues, and moves those that lie on the imaginary axis or mirror each other in it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from lmiform.lowering.kyp.bases import Basis, FullBasis, ModalBasis
from lmiform.lowering.kyp.response import coordinates

_GOOD, _USABLE = 1e4, 1e6
"""The condition of a modal basis at which no better feedback is looked for, and the worst that is used."""
_APART = 1e-9
"""The least distance of an eigenvalue from the mirror image of any, relative to their size."""
_MOST_STORED = 40_000_000
"""The numbers in a basis."""


class Pencil(ABC):
    """A is held as ``V T V⁻¹`` with T simple. `frame` is ``X V``, and `inverse` is ``V⁻¹``."""

    frame: np.ndarray
    inverse: np.ndarray
    operations: float
    """Of `basis` and `image`."""

    def __init__(self, L: np.ndarray, R: np.ndarray, X: np.ndarray, Y: np.ndarray) -> None:
        self.L, self.R, self.X, self.Y = L, R, X, Y

    def primal(self, S: np.ndarray) -> np.ndarray:
        """The P that gives S, if any does."""
        return self.inverse.T @ self._lyapunov(self.frame.T @ S @ self.frame, dual=False) @ self.inverse

    def dual(self, gradient: np.ndarray) -> np.ndarray:
        """One Z with ``L'ZR + R'ZL = gradient``."""
        return self.frame @ self._lyapunov(self.inverse @ gradient @ self.inverse.T, dual=True) @ self.frame.T

    @abstractmethod
    def _lyapunov(self, S: np.ndarray, *, dual: bool) -> np.ndarray:
        """The W with ``T'W + W T = S``, or with ``T W + W T' = S`` if `dual`."""

    @abstractmethod
    def basis(self) -> Basis:
        """Of the Z with ``L'ZR + R'ZL = 0``."""

    @abstractmethod
    def image(self, basis: Basis, form: np.ndarray) -> Basis:
        """``form[0, 0] L'ZL + form[1, 1] R'ZR`` for each Z of that basis."""


class ModalPencil(Pencil):
    """V holds the real plus the imaginary part of each eigenvector, so that all products are real."""

    def __init__(self, L: np.ndarray, R: np.ndarray, X: np.ndarray, Y: np.ndarray) -> None:
        super().__init__(L, R, X, Y)
        values, vectors = np.linalg.eig(R.T @ X)
        self.values, self.partner = values.astype(complex), np.arange(len(values))
        self.partner += np.sign(self.values.imag).astype(int)
        self.vectors = vectors / np.linalg.norm(X @ vectors, axis=0).astype(complex)
        V, sums = self.vectors.real + self.vectors.imag, self.values + self.values[:, None]
        sizes = abs(self.values) + 1e-5 * abs(self.values).max()
        with np.errstate(all="ignore"):
            self.apart = np.nan_to_num((abs(sums) / (sizes + sizes[:, None])).min())
            self.reciprocals = 1 / sums
            lu, pivots, singular = la.lapack.dgetrf(V)
            inverse = np.full(V.shape, np.inf) if singular else la.lapack.dgetri(lu, pivots)[0]
            condition = np.linalg.norm(inverse, axis=1).max()
        self.condition = condition / np.sqrt(self.apart) if self.apart > _APART else np.inf
        self.frame, self.inverse = X @ V, inverse
        self.operations = 20.0 * Y.size * L.size

    def _lyapunov(self, S: np.ndarray, *, dual: bool) -> np.ndarray:
        swapped = S[self.partner]
        real, imaginary = swapped + swapped.T, S - swapped.T[self.partner]
        W = (real + 1j * imaginary) * (self.reciprocals.conj() if dual else self.reciprocals)
        W = W.real[self.partner] + W.imag
        return (W + W.T) / 4

    def basis(self) -> ModalBasis:
        """``R'f = λ L'f`` and ``R'g = -λ L'g`` make ``f g' + g f'`` such a Z."""
        B = self.inverse @ self.R.T @ self.Y
        B, f = ((1 - 1j) * B + (1 + 1j) * B[self.partner]) / 2, self.X @ self.vectors
        g = np.empty((B.shape[1], *f.shape), dtype=complex)
        for b, y, target in zip(B.T, self.Y.T, g, strict=True):
            target[...] = y[:, None] - f @ (b[:, None] * self.reciprocals)
        return ModalBasis.of(f, g / np.linalg.norm(g, axis=1, keepdims=True), self.partner, self.Y)

    def image(self, basis: Basis, form: np.ndarray) -> ModalBasis:
        assert isinstance(basis, ModalBasis)
        # The corner Y is in the null space of L', and is seen by R alone.
        f = self.vectors * (form[0, 0] - form[1, 1] * self.values**2)
        F = np.array([f.real, -f.imag])
        return ModalBasis(F, self.L.T @ basis.G, self.partner, self.R.T @ self.Y, float(form[1, 1]))


class SchurPencil(Pencil):
    """V is orthogonal and T is triangular."""

    def __init__(self, L: np.ndarray, R: np.ndarray, X: np.ndarray, Y: np.ndarray) -> None:
        super().__init__(L, R, X, Y)
        self.T, V = la.schur(R.T @ X)
        self.frame, self.inverse = X @ V, V.T
        self.operations = 30.0 * Y.size * L.size * (len(L) + Y.size / 10)

    def _lyapunov(self, S: np.ndarray, *, dual: bool) -> np.ndarray:
        sides = {"tranb" if dual else "trana": "T"}
        W, scale, _ = la.lapack.dtrsyl(self.T, self.T, S, **sides)
        return (W + W.T) / (2 * scale)

    def basis(self) -> FullBasis:
        (rows, m), n = self.Y.shape, len(self.T)
        Z, B = np.empty((n * m + m * (m + 1) // 2, rows, rows)), self.inverse @ self.R.T @ self.Y
        for target, (e, a) in zip(Z, np.ndindex(m, n), strict=False):
            half = np.outer(B[:, e], np.arange(n) == a)
            W, border = self._lyapunov(half + half.T, dual=True), np.outer(self.frame[:, a], self.Y[:, e])
            target[...] = border + border.T - self.frame @ W @ self.frame.T
        for target, i, j in zip(Z[n * m :], *np.tril_indices(m), strict=True):
            target[...] = np.outer(self.Y[:, i], self.Y[:, j]) + np.outer(self.Y[:, j], self.Y[:, i])
        Q = la.qr(Z.reshape(len(Z), rows**2).T, mode="economic", overwrite_a=True, check_finite=False)[0]
        Z = Q.T.reshape(Z.shape)
        return FullBasis((Z + Z.swapaxes(1, 2)) / 2)

    def image(self, basis: Basis, form: np.ndarray) -> FullBasis:
        assert isinstance(basis, FullBasis)
        return FullBasis(form[0, 0] * basis.congruent(self.L.T).Z + form[1, 1] * basis.congruent(self.R.T).Z)


def find_pencil(L: np.ndarray, R: np.ndarray, states: np.ndarray | None) -> Pencil | None:
    """The best conditioned of a few feedbacks; None if the map is singular or its basis too large."""
    (rows, n), m = L.shape, len(L) - L.shape[1]
    if 2 * m * rows * n > _MOST_STORED or (pair := coordinates(L, states)) is None:
        return None
    X, Y = pair
    best = widest = None
    for K in _feedbacks(R.T @ X, R.T @ Y):
        pencil = ModalPencil(L, R, X + Y @ K, Y)
        if pencil.condition <= _GOOD:
            return pencil
        best = pencil if best is None or pencil.condition < best.condition else best
        widest = pencil if widest is None or pencil.apart > widest.apart else widest
    assert best is not None and widest is not None
    if best.condition <= _USABLE:
        return best
    fits = (n + m) * m * rows**2 <= _MOST_STORED
    return SchurPencil(L, R, widest.X, Y) if fits and widest.apart > _APART else None


def _feedbacks(A: np.ndarray, B: np.ndarray) -> Iterator[np.ndarray]:
    """None at first; then damping where the inputs act, and random gains, strong and weak."""
    yield np.zeros(B.T.shape)
    if not B.any():
        return
    random, lengths = np.random.default_rng(0), np.linalg.norm(B, axis=0)[:, None]
    lengths = np.where(lengths > 1e-12 * lengths.max(), lengths, np.inf)
    rate = float(np.median(np.linalg.norm(A, axis=0))) or float(np.linalg.norm(A, 1)) or 1.0
    for gain in (1.0, 1e-2):
        yield -gain * rate * B.T / lengths**2
        yield gain * rate * random.normal(size=B.T.shape) / (np.sqrt(len(A)) * lengths)
