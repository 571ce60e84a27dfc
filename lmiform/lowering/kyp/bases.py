"""Bases of the symmetric matrices Z with ``L'ZR + R'ZL = 0``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np


class Basis(ABC):
    """Symmetric matrices ``Z_1, ..., Z_size`` of one order."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def stored(self) -> int:
        """The numbers that it holds."""

    @property
    @abstractmethod
    def operations(self) -> float:
        """Of one `congruent` and one `gram`."""

    @abstractmethod
    def congruent(self, T: np.ndarray) -> "Basis":
        """The matrices ``T Z_a T'``."""

    @abstractmethod
    def combine(self, u: np.ndarray) -> np.ndarray:
        """The sum of ``u_a Z_a``."""

    @abstractmethod
    def products(self, S: np.ndarray) -> np.ndarray:
        """``trace(S Z_a)`` for a symmetric S: the adjoint of `combine`."""

    @abstractmethod
    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """These entries of every matrix, one matrix a column."""

    @abstractmethod
    def add_gram(self, H: np.ndarray) -> None:
        """Add ``trace(Z_a Z_b)`` to the lower triangle of H."""


@dataclass(frozen=True, eq=False)
class ModalBasis(Basis):
    """Matrices of rank four at most, whose Gram matrix is a few Hadamard products.

    With ``[X] = X + X'``, there is ``[F[0, :, a] G[e, :, a]' + F[1, :, b] G[e, :, b]']`` for each input e and
    each eigenvalue a, where ``b = partner[a]`` is its conjugate. Then come ``weight * [Y_i Y_j']``, i ≥ j.
    """

    F: np.ndarray
    G: np.ndarray
    partner: np.ndarray
    Y: np.ndarray
    weight: float = 1.0

    @classmethod
    def of(
        cls, f: np.ndarray, g: np.ndarray, partner: np.ndarray, Y: np.ndarray, weight: float = 1.0
    ) -> "ModalBasis":
        """The real plus the imaginary part of each ``[f[:, a] g[e, :, a]']``, which conjugate pairs span."""
        return cls(np.array([f.real, -f.imag]), g.real + g.imag, partner, Y, weight)

    @property
    def size(self) -> int:
        m, _, n = self.G.shape
        return m * n + m * (m + 1) // 2

    @property
    def stored(self) -> int:
        return self.F.size + 3 * self.G.size

    @property
    def operations(self) -> float:
        rows = len(self.Y)
        return 6.0 * rows**2 * (self.size + rows) + (rows + 200.0) * self.size**2

    def congruent(self, T: np.ndarray) -> "ModalBasis":
        return replace(self, F=T @ self.F, G=T @ self.G, Y=T @ self.Y)

    def combine(self, u: np.ndarray) -> np.ndarray:
        m, _, n = self.G.shape
        U, corner = u[: m * n].reshape(m, n), np.zeros((m, m))
        corner[np.tril_indices(m)] = self.weight * u[m * n :]
        half = self.Y @ corner @ self.Y.T
        for F, weights in zip(self.F, (U, U[:, self.partner]), strict=True):
            half += F @ np.einsum("eia,ea->ia", self.G, weights).T
        return half + half.T

    def products(self, S: np.ndarray) -> np.ndarray:
        first, second = (np.einsum("eia,ia->ea", self.G, S @ F) for F in self.F)
        corner = self.weight * (self.Y.T @ S @ self.Y)[np.tril_indices(len(self.G))]
        return 2 * np.concatenate([(first + second[:, self.partner]).ravel(), corner])

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        first, second = (F[rows] * self.G[:, columns] + F[columns] * self.G[:, rows] for F in self.F)
        modal = (first + second[..., self.partner]).swapaxes(0, 1).reshape(len(rows), -1)
        (i, j), upper, lower = np.tril_indices(len(self.G)), self.Y[rows], self.Y[columns]
        return np.hstack([modal, self.weight * (upper[:, i] * lower[:, j] + upper[:, j] * lower[:, i])])

    def add_gram(self, H: np.ndarray) -> None:
        (m, _, n), F, partner = self.G.shape, self.F, self.partner
        mixed = 2 * F[0].T @ F[1]
        FF = [[2 * (F[0].T @ F[0]), mixed], [mixed.T.copy(), 2 * (F[1].T @ F[1])]]
        FG = F.swapaxes(1, 2) @ self.G[:, None]
        for e in range(m):
            GF = np.ascontiguousarray(2 * FG[e].swapaxes(1, 2))
            for k in range(e + 1):
                GG = self.G[e].T @ self.G[k]
                (a, b), (c, d) = ([FF[s][t] * GG + FG[k, s] * GF[t] for t in (0, 1)] for s in (0, 1))
                a += c[partner]
                b += d[partner]
                H[e * n : (e + 1) * n, k * n : (k + 1) * n] += a + b.take(partner, axis=1)
        (i, j), YY = np.tril_indices(m), self.Y.T @ self.Y
        YF, YG = self.Y.T @ F, (self.Y.T @ self.G).swapaxes(0, 1)
        first, second = (part[i, None] * YG[j] + part[j, None] * YG[i] for part in YF)
        H[m * n :, : m * n] += 2 * self.weight * (first + second[..., partner]).reshape(len(i), m * n)
        H[m * n :, m * n :] += 2 * self.weight**2 * (YY[i][:, i] * YY[j][:, j] + YY[i][:, j] * YY[j][:, i])


@dataclass(frozen=True, eq=False)
class FullBasis(Basis):
    """The matrices written out, at O(n⁴) operations a step, where there are no good eigenvectors."""

    Z: np.ndarray

    @property
    def size(self) -> int:
        return len(self.Z)

    @property
    def stored(self) -> int:
        return self.Z.size

    @property
    def operations(self) -> float:
        return self.Z.size * (4.0 * self.Z.shape[1] + self.size)

    def congruent(self, T: np.ndarray) -> "FullBasis":
        result = np.empty((self.size, len(T), len(T)))
        for Z, target in zip(self.Z, result, strict=True):
            np.matmul(T @ Z, T.T, out=target)
        return FullBasis(result)

    def combine(self, u: np.ndarray) -> np.ndarray:
        return np.tensordot(u, self.Z, 1)

    def products(self, S: np.ndarray) -> np.ndarray:
        return np.tensordot(self.Z, S)

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.Z[:, rows, columns].T

    def add_gram(self, H: np.ndarray) -> None:
        flat = self.Z.reshape(self.size, self.Z.shape[1] ** 2)
        H += flat @ flat.T
