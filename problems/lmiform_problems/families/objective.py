"""What the descent minimizes: the p-norm of a family's error over samples.

A change dS of a member's ``S = [A B E; C D 0]`` moves its response by
``[C R, I] dS [R B; I; -s R B]``, with ``R = (s E - A)⁻¹``. So each member adds one small matrix to the
Gauss-Newton matrix, in a Kronecker product with θ θᵀ.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmiform.numerics import Array, adjoint, real_rows
from lmiform_problems.families.layout import Layout
from lmiform_problems.families.terms import Terms, combined

#: A sample with less than this share of the largest weight is left out of the matrix.
_NEGLIGIBLE = 1e-6


class Samples(NamedTuple):
    """Responses at values of s or z. Those of member i, which has ``weights[i]``, begin at ``starts[i]``."""

    weights: Array
    starts: Array
    points: Array
    response: Array

    def spread(self, stack: Array) -> Array:
        """A matrix for each sample, from its terms."""
        if not stack[1:].any():
            return stack[0]
        return np.repeat(combined(self.weights, stack), np.diff(self.starts), axis=0)

    def pencils(self, model: Terms) -> Array:
        return self.points[:, None, None] * self.spread(model.masses) - self.spread(model.A)

    def errors(self, model: Terms) -> Array:
        states = np.linalg.solve(self.pencils(model), self.spread(model.B))
        return self.spread(model.C) @ states + self.spread(model.D) - self.response


def p_norm(errors: Array, power: float) -> float:
    """Of the singular values of all errors."""
    vectors = min(errors.shape[1:]) == 1
    values = np.linalg.norm(errors, axis=(1, 2)) if vectors else np.linalg.svd(errors, compute_uv=False)
    top = values.max()
    return float(top * np.sum((values / (top or 1.0)) ** power) ** (1 / power))


class Linearization:
    """The logarithm of the p-norm at one model, with its Gauss-Newton matrix."""

    def __init__(self, model: Terms, samples: Samples, layout: Layout, power: float) -> None:
        self.samples, self.layout, self.power = samples, layout, power
        R, C = np.linalg.inv(samples.pencils(model)), samples.spread(model.C)
        X, (count, p, m) = R @ samples.spread(model.B), samples.response.shape
        self.errors = C @ X + samples.spread(model.D) - samples.response
        self._left = np.concatenate([C @ R, np.tile(np.eye(p), (count, 1, 1))], axis=2)
        masses = [-samples.points[:, None, None] * X] * layout.has_mass
        self._right = np.concatenate([X, np.tile(np.eye(m), (count, 1, 1)), *masses], axis=1)

        U, values, Vh = np.linalg.svd(self.errors, full_matrices=False)
        values = np.maximum(values, 1e-12 * values.max())
        shares = (values / values.max()) ** power
        slopes = shares / shares.sum() / values
        self._first = (U * slopes[:, None]) @ Vh
        self.gradient = self._pulled(self._first)
        # All directions of an error bend by the weight of its largest singular value. The Hermitian part
        # between the leading singular vectors bends more, by the divided differences of the slopes.
        self._weights, k = slopes[:, 0] / values[:, 0], min(p, m, 3)
        self._U, self._V, values, slopes = U[:, :, :k], adjoint(Vh[:, :k]), values[:, :k], slopes[:, :k]
        gaps = values[:, :, None] - values[:, None]
        close = np.abs(gaps) <= 1e-9 * values[:, :1, None]
        bends = (slopes[:, :, None] - slopes[:, None]) / np.where(close, 1, gaps)
        curvatures = (power - 1) * slopes / values
        bends = np.where(close, (curvatures[:, :, None] + curvatures[:, None]) / 2, bends)
        self._bends = np.maximum(bends - self._weights[:, None, None], 0)

    def hessian(self, floor: float) -> Array:
        """Each sample gets this share of the mean weight too, which keeps a step from raising it far."""
        self._weights = self._weights + floor * self._weights.mean()
        top = self._weights.max()
        members = (
            (weights, self._member(first + np.flatnonzero(self._weights[first:end] > _NEGLIGIBLE * top)))
            for weights, (first, end) in zip(self.samples.weights, pairwise(self.samples.starts), strict=True)
            if self._weights[first:end].max() > _NEGLIGIBLE * top
        )
        used = self.layout.places(self._left.shape[2], np.arange(self._right.shape[1]))
        return self.layout.hessian(members, used) - (self.power - 2) * np.outer(self.gradient, self.gradient)

    def remainder(self, step: Array, errors: Array) -> Array:
        """The gradient that is added by how far the `errors` after a step are from their linear forecast."""
        change = self.samples.spread(self.layout.change(step)[:, :, : self._right.shape[1]])
        rest = errors - self.errors - self._left @ (change @ self._right)
        inner = adjoint(self._U) @ rest @ self._V
        bent = self._U @ (self._bends * (inner + adjoint(inner)) / 2) @ adjoint(self._V)
        along = np.sum(self._first.conj() * rest).real
        return (
            self._pulled(self._weights[:, None, None] * rest + bent)
            - (self.power - 2) * along * self.gradient
        )

    def _pulled(self, pulls: Array) -> Array:
        """The gradient of ``Re Σ pullᴴ dG``."""
        each = (self._left.mT @ pulls.conj() @ self._right.mT).real
        return self.layout.gradient(self.samples.weights, np.add.reduceat(each, self.samples.starts[:-1]))

    def _member(self, chosen: Array) -> Array:
        left, right, weights, bends = (
            each[chosen] for each in (self._left, self._right, self._weights, self._bends)
        )
        (count, p, rows), (_, columns, m) = left.shape, right.shape
        n, a, b = np.nonzero(np.triu(bends > 1e-4 * self._bends.max()))
        outer, inner = adjoint(self._U[chosen]) @ left, (right @ self._V[chosen]).mT
        J = outer[n, a, :, None] * inner[n, b, None] + (outer[n, b, :, None] * inner[n, a, None]).conj()
        J = J.reshape(len(n), rows * columns) * np.sqrt(bends[n, a, b] / np.where(a == b, 4, 2))[:, None]
        J = np.concatenate([J.real, J.imag[a < b]])
        if p * m <= 2:
            plain = np.einsum("n,nia,ncj->nijac", np.sqrt(weights), left, right).reshape(-1, rows * columns)
            J = np.concatenate([J, real_rows(plain)])
            return J.T @ J
        first = (adjoint(left) @ left * weights[:, None, None]).reshape(count, -1)
        second = (right @ adjoint(right)).reshape(count, -1)
        H = (real_rows(first).T @ real_rows(second)).reshape(rows, rows, columns, columns)
        return H.swapaxes(1, 2).reshape(rows * columns, -1) + J.T @ J
