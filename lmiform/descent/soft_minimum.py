"""The objective of the search for a certificate: a smooth minimum of the singular values that it rests on.

The parameters are the logarithms of the weights. Let uᵢ and qᵢ be the singular vectors of the remainder,
and ``aᵢₗ = uᵢ·uₗ``, ``bᵢₗ = qᵢ·qₗ`` their products at one frequency. The derivative of log σᵢ² is then
``aᵢᵢ - bᵢᵢ``, and the second derivatives are sums of products of these arrays.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la

from lmiform.analysis.certificate import Orthonormal, Remainder, Terms
from lmiform.numerics.arrays import Array

#: A step changes no weight by more than the exponential of this.
_LONGEST_STEP = 3.0
#: A singular value with less than this share of the minimum is left out of the derivatives.
_NEGLIGIBLE = 1e-3
#: Where the next singular value comes close the function has a convex kink, whose curvature is cut to this.
_KINK = 30.0


class Vectors(NamedTuple):
    """The singular values, and their vectors with shape (frequencies, real parts and imaginary, values)."""

    values: Array
    left: Array
    right: Array
    #: The right ones as coordinates.
    coordinates: Array


class Weights:
    """A point of the search: one weight for each of some frequencies."""

    def __init__(self, terms: Terms, logarithms: Array) -> None:
        self.terms, self.logarithms = terms, logarithms
        self.remainder = Remainder(terms, np.exp(logarithms))

    def moved(self, step: Array) -> Self:
        return type(self)(self.terms, self.logarithms + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))

    @cached_property
    def vectors(self) -> Vectors:
        left, values, right = la.svd(self.remainder.matrix, full_matrices=False, check_finite=False)
        count, Q = len(self.logarithms), self.remainder.inputs.Q
        functions = (Q @ right.T.reshape(-1, Q.shape[1], len(values))).reshape(
            -1, 2, count, len(Q) // count // 2, len(values)
        )
        functions = np.moveaxis(functions, 2, 0).reshape(count, -1, len(values))
        return Vectors(values, _by_frequency(left, count).reshape(count, -1, len(values)), functions, right.T)

    @cached_property
    def own_leverages(self) -> Array:
        """How many of the functions each frequency determines."""
        return self.leverages(self.terms) * np.exp(self.logarithms)

    def leverages(self, terms: Terms) -> Array:
        """For any frequencies, `own_leverages` for each unit of a slight weight there."""
        sides = (self.remainder.inputs, terms.inputs), (self.remainder.outputs, terms.outputs)
        return np.mean(
            [np.sum(np.abs(_continued(*side)) ** 2, axis=2).mean(axis=1) for side in sides], axis=0
        )


class SoftMinimum:
    """One over the square of the least of the first ``order + 1`` singular values, made smooth."""

    def __init__(self, order: int, sharpness: float, start: Weights) -> None:
        self.order, self.sharpness, self._unit = order, sharpness, 1.0
        self._unit = self.value(start)

    def value(self, point: Weights) -> float:
        values = point.remainder.values[: self.order + 1]
        if len(values) <= self.order or not values[-1] > 0:
            return np.inf
        return float(self._terms(values).sum() ** (1 / self.sharpness) / values[-1] ** 2 / self._unit)

    def _terms(self, values: Array) -> Array:
        return (values[self.order] / values[: self.order + 1]) ** (2 * self.sharpness)

    def _active(self, point: Weights) -> tuple[Array, Array]:
        """The singular values that have a share in the minimum, and those shares."""
        terms = self._terms(point.vectors.values)
        active = np.flatnonzero(terms > _NEGLIGIBLE * terms.sum())
        return active, terms[active] / terms.sum()

    def sizes(self, point: Weights) -> tuple[Array, Array]:
        """How much of the active left and right vectors lies at each frequency."""
        (active, shares), vectors = self._active(point), point.vectors
        left, right = (np.sum(each[:, :, active] ** 2, axis=1) @ shares for each in vectors[1:3])
        return left, right

    def scales(self, point: Weights) -> Array:
        """For each weight, a step that changes the value by about itself."""
        leverages = point.own_leverages
        return 1 / np.sqrt(np.add(*self.sizes(point)) + 0.1 * leverages / leverages.sum() + 1e-12)

    def promise(self, point: Weights, terms: Terms) -> Array:
        """For any frequencies, the ratio of `sizes`. Weight there raises the minimum if it is above one."""
        (active, shares), vectors, remainder = self._active(point), point.vectors, point.remainder
        coordinates = vectors.coordinates[:, active]
        nearest = remainder.nearest.reshape(len(remainder.nearest), -1, len(coordinates)) @ coordinates
        q = _combined(_continued(remainder.inputs, terms.inputs), coordinates)
        p = _combined(_continued(remainder.outputs, terms.outputs), nearest.swapaxes(0, 1))
        left = (terms.response @ q - p) / vectors.values[active]
        return np.sum(np.abs(left) ** 2, axis=1) @ shares / (np.sum(np.abs(q) ** 2, axis=1) @ shares + 1e-300)

    def derivatives(self, point: Weights) -> tuple[Array, Array]:
        (active, shares), (values, left, right, _) = self._active(point), point.vectors
        count, every = len(left), np.zeros(len(values))
        every[active] = shares
        a, b = (each[:, :, active].mT @ each for each in (left, right))
        differences, means = (a - b) / 2, (a + b) / 2
        slope = 2 * differences[:, np.arange(len(active)), active] @ shares

        # A pair of active values is met twice.
        once, own = np.where(every > 0, 0.5, 1.0), shares[:, None]
        gaps = (values - values[active, None]) / (values + values[active, None])
        apart = np.abs(gaps) > 1e-9
        steep = np.where(
            apart, (own - every) / np.where(apart, gaps, 1), 4 * self.sharpness * own * (every > 0)
        )
        steep, flat, mixed = (
            np.maximum(steep, -_KINK * own) * once,
            (own - every) * gaps * once,
            (own + every) * once,
        )
        bend = (differences * steep + means * mixed).reshape(count, -1) @ differences.reshape(count, -1).T
        bend += (means * flat + differences * mixed).reshape(count, -1) @ means.reshape(count, -1).T
        functions = _by_frequency(point.remainder.outputs.Q, count)
        residuals = (left[:, :, active] * np.sqrt(shares)).reshape(count, functions.shape[1], -1)
        moves = (residuals.mT @ functions).reshape(count, -1)  # Of the nearest p.
        bend += moves @ moves.T

        # A weight that should grow would add a convex term, which only lengthens steps that are cut anyway.
        hessian = 2 * bend + (1 - self.sharpness) * np.outer(slope, slope) - np.diag(np.minimum(slope, 0))
        value = self.value(point)
        return -value * slope, value * hessian


def _by_frequency(rows: Array, count: int) -> Array:
    """Real rows with shape (frequencies, real parts and imaginary, columns)."""
    return rows.reshape(2, count, -1, rows.shape[1]).swapaxes(0, 1).reshape(count, -1, rows.shape[1])


def _continued(basis: Orthonormal, functions: Array) -> Array:
    """The orthonormal functions at other frequencies, with a weight of one."""
    flat = functions.reshape(-1, functions.shape[2])
    return la.solve_triangular(basis.R, flat.T, trans="T", check_finite=False).T.reshape(functions.shape)


def _combined(functions: Array, coordinates: Array) -> Array:
    """The vectors with these coordinates, with shape (frequencies, ports, vectors)."""
    count, ports, size = functions.shape
    vectors = coordinates.shape[-1]
    each = functions.reshape(-1, size) @ coordinates.reshape(-1, size, vectors)
    return each.reshape(-1, count, ports, vectors).swapaxes(0, 1).reshape(count, -1, vectors)
