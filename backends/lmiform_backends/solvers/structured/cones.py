"""The three kinds of cone under Nesterov-Todd scaling, each vectorised over many cones of one size.

A cone holds a linear map S with ``S(s) = inverse(S')(z) = λ`` for the current slack s and dual z. Steps
are taken in the scaled space, where λ is well conditioned however close s and z are to the boundary.
Vectors are flat; `scale` and `unscale` also take a stack of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from lmiform.lowering import Block

Spectral = Callable[[np.ndarray], np.ndarray]


class Cone(ABC):
    """Starts at s = z = `unit`."""

    degree: int
    unit: np.ndarray
    point: np.ndarray
    """λ."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def flatten(self, part: np.ndarray) -> np.ndarray:
        """An array shaped like the block's constant, with any leading axes, in this cone's layout."""
        return part.reshape(*part.shape[: part.ndim - len(self.shape)], -1)

    def unflatten(self, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(self.shape)

    @abstractmethod
    def scale(self, vector: np.ndarray) -> np.ndarray:
        """S, which takes a slack to the scaled space."""

    def unscale(self, vector: np.ndarray) -> np.ndarray:
        """S', which takes a scaled vector to the space of the duals."""
        return self.scale(vector)

    @abstractmethod
    def multiply(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The Jordan product."""

    @abstractmethod
    def divide(self, vector: np.ndarray) -> np.ndarray:
        """The u whose Jordan product with λ is `vector`."""

    @abstractmethod
    def spectral(self, vector: np.ndarray, function: Spectral) -> np.ndarray:
        """The vector with `function` applied to its eigenvalues."""

    @abstractmethod
    def descent(self, directions: np.ndarray) -> float:
        """The reciprocal of the longest step from λ along each of these directions; at most 0 if endless."""

    @abstractmethod
    def move(self, s: np.ndarray, z: np.ndarray) -> None:
        """Make the scaled points s and z the current ones."""


class Linear(Cone):
    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.degree = shape[0]
        self.unit = self.point = self.weights = np.ones(shape)

    def scale(self, vector: np.ndarray) -> np.ndarray:
        return vector * self.weights

    def multiply(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u * v

    def divide(self, vector: np.ndarray) -> np.ndarray:
        return vector / self.point

    def spectral(self, vector: np.ndarray, function: Spectral) -> np.ndarray:
        return function(vector)

    def descent(self, directions: np.ndarray) -> float:
        return -(directions / self.point).min()

    def move(self, s: np.ndarray, z: np.ndarray) -> None:
        self.weights, self.point = self.weights * np.sqrt(z / s), np.sqrt(s * z)


class SecondOrder(Cone):
    """Stored with one cone a column, so that every operation runs along the long axis.

    S is ``(v v' - J) / β`` for ``J = diag(1, -1, ..., -1)``, a reflection that keeps the cone.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.degree, length = shape
        self.stored = (length, self.degree)
        self.J = np.r_[1.0, -np.ones(length - 1)][:, None]
        unit = np.zeros(self.stored)
        unit[0] = 1.0
        self.unit = self.point = unit.ravel()
        self.v, self.beta, self.radius = np.sqrt(2) * unit, np.ones(self.degree), np.ones(self.degree)

    def flatten(self, part: np.ndarray) -> np.ndarray:
        return part.swapaxes(-1, -2).reshape(*part.shape[:-2], -1)

    def unflatten(self, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(self.stored).T

    def scale(self, vector: np.ndarray) -> np.ndarray:
        u = vector.reshape(*vector.shape[:-1], *self.stored)
        result = self.v * np.einsum("ij,...ij->...j", self.v, u)[..., None, :]
        result[..., 0, :] -= u[..., 0, :]
        result[..., 1:, :] += u[..., 1:, :]
        result *= 1 / self.beta
        return result.reshape(vector.shape)

    def multiply(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        u, v = u.reshape(self.stored), v.reshape(self.stored)
        result = u[0] * v + v[0] * u
        result[0] = _dot(u, v)
        return result.ravel()

    def divide(self, vector: np.ndarray) -> np.ndarray:
        u, point = vector.reshape(self.stored), self.point.reshape(self.stored)
        head = _dot(self.J * point, u) / self.radius**2
        result = (u - head * point) / point[0]
        result[0] = head
        return result.ravel()

    def spectral(self, vector: np.ndarray, function: Spectral) -> np.ndarray:
        u = vector.reshape(self.stored)
        length = np.sqrt(_dot(u[1:], u[1:]))
        upper, lower = function(u[0] + length), function(u[0] - length)
        result = u * ((upper - lower) / (2 * np.maximum(length, 1e-300)))
        result[0] = (upper + lower) / 2
        return result.ravel()

    def descent(self, directions: np.ndarray) -> float:
        u, point = directions.reshape(-1, *self.stored), self.point.reshape(self.stored) / self.radius
        head = np.einsum("ij,kij->kj", self.J * point, u)
        tail = u[:, 1:] - point[1:] * ((head + u[:, 0]) / (1 + point[0]))[:, None]
        return ((np.sqrt(np.einsum("kij,kij->kj", tail, tail)) - head) / self.radius).max()

    def move(self, s: np.ndarray, z: np.ndarray) -> None:
        s, z = s.reshape(self.stored), z.reshape(self.stored)
        # Radii and the inner product are taken in the scaled space, where nothing cancels.
        slack_radius, dual_radius = np.sqrt(_dot(self.J * s, s)), np.sqrt(_dot(self.J * z, z))
        s, z = s / slack_radius, z / dual_radius
        gamma = np.sqrt((1 + _dot(s, z)) / 2)
        mirrored = self.J * self.v
        s, z = mirrored * _dot(mirrored, s) - self.J * s, self.v * _dot(self.v, z) - self.J * z
        w = (self.J * s + z) / (2 * gamma)
        w[0] += 1
        self.v, self.beta = w / np.sqrt(w[0]), self.beta * np.sqrt(slack_radius / dual_radius)
        point = ((gamma + z[0]) * s + (gamma + s[0]) * z) / (s[0] + z[0] + 2 * gamma)
        point[0] = np.sqrt(1 + _dot(point[1:], point[1:]))
        self.radius = np.sqrt(slack_radius * dual_radius)
        self.point = (point * self.radius).ravel()


class Semidefinite(Cone):
    """Stored as full matrices. S is ``s -> root s root'``, and λ is diagonal."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        count, n, _ = shape
        self.degree, self.identity = count * n, np.eye(n)
        self._settle(np.tile(self.identity, (count, 1, 1)), np.ones((count, n)))
        self.unit = self.point

    def scale(self, vector: np.ndarray) -> np.ndarray:
        matrices = vector.reshape(*vector.shape[:-1], *self.shape)
        return (self.root @ matrices @ self.transposed).reshape(vector.shape)

    def unscale(self, vector: np.ndarray) -> np.ndarray:
        matrices = vector.reshape(*vector.shape[:-1], *self.shape)
        return (self.transposed @ matrices @ self.root).reshape(vector.shape)

    def multiply(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        product = u.reshape(self.shape) @ v.reshape(self.shape)
        return (product + product.swapaxes(1, 2)).ravel() / 2

    def divide(self, vector: np.ndarray) -> np.ndarray:
        return vector / self.means

    def spectral(self, vector: np.ndarray, function: Spectral) -> np.ndarray:
        eigenvalues, V = np.linalg.eigh(vector.reshape(self.shape))
        return ((V * function(eigenvalues)[:, None, :]) @ V.swapaxes(1, 2)).ravel()

    def descent(self, directions: np.ndarray) -> float:
        matrices = directions.reshape(-1, *self.shape) * self.whitening
        if self.shape[1] < 30:
            return -np.linalg.eigvalsh(matrices).min()
        # A Cholesky factor shows at a fraction of the cost that a matrix is not the one that limits the step.
        least = np.inf
        for M in matrices.reshape(-1, *self.shape[1:]):
            if least == np.inf or lapack.dpotrf(M - least * self.identity, overwrite_a=True)[1]:
                least = min(least, _least_eigenvalue(M))
        return -least

    def move(self, s: np.ndarray, z: np.ndarray) -> None:
        s, z = s.reshape(self.shape), z.reshape(self.shape)
        L = np.linalg.cholesky((z + z.swapaxes(1, 2)) / 2)
        squares, U = np.linalg.eigh(L.swapaxes(1, 2) @ (s + s.swapaxes(1, 2)) @ L)
        eigenvalues = np.sqrt(squares / 2)
        self._settle((L @ U).swapaxes(1, 2) @ self.root / np.sqrt(eigenvalues)[:, :, None], eigenvalues)

    def _settle(self, root: np.ndarray, eigenvalues: np.ndarray) -> None:
        column, row = eigenvalues[:, :, None], eigenvalues[:, None, :]
        self.root, self.transposed = root, root.swapaxes(1, 2).copy()
        self.point, self.means = (column * self.identity).ravel(), (column + row).ravel() / 2
        self.whitening = 1 / np.sqrt(column * row)


class Product(Cone):
    """The cones of all the blocks of a program, side by side."""

    def __init__(self, blocks: tuple[Block, ...]) -> None:
        kinds: dict[str, Callable[..., Cone]] = {
            "linear": Linear,
            "second_order": SecondOrder,
            "semidefinite": Semidefinite,
        }
        self.cones: list[Cone] = [kinds[block.kind](block.constant.shape) for block in blocks]
        ends = np.cumsum([0] + [block.constant.size for block in blocks])
        self.parts = [(cone, slice(*ends[index : index + 2])) for index, cone in enumerate(self.cones)]
        self.degree = sum(cone.degree for cone in self.cones)
        self.unit = self.point = np.concatenate([cone.unit for cone in self.cones])

    def join(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([cone.flatten(part) for cone, part in zip(self.cones, parts, strict=True)], -1)

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        parts = [cone.unflatten(vector[span]) for cone, span in self.parts]
        return [(part + part.swapaxes(1, 2)) / 2 if part.ndim == 3 else part for part in parts]

    def scale(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([cone.scale(vector[..., span]) for cone, span in self.parts], -1)

    def unscale(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([cone.unscale(vector[..., span]) for cone, span in self.parts], -1)

    def multiply(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.concatenate([cone.multiply(u[span], v[span]) for cone, span in self.parts])

    def divide(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([cone.divide(vector[span]) for cone, span in self.parts])

    def spectral(self, vector: np.ndarray, function: Spectral) -> np.ndarray:
        return np.concatenate([cone.spectral(vector[span], function) for cone, span in self.parts])

    def descent(self, directions: np.ndarray) -> float:
        return max(cone.descent(directions[..., span]) for cone, span in self.parts)

    def move(self, s: np.ndarray, z: np.ndarray) -> None:
        for cone, span in self.parts:
            cone.move(s[span], z[span])
        self.point = np.concatenate([cone.point for cone in self.cones])


def _dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", u, v)


def _least_eigenvalue(M: np.ndarray) -> float:
    values, _, found, _, failed = lapack.dsyevr(M, compute_v=False, range="I", il=1, iu=1)
    if failed or not found:
        raise np.linalg.LinAlgError("the step has no least eigenvalue")
    return values[0]
