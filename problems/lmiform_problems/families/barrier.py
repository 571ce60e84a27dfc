"""The barrier that keeps every member of a family dissipative during a descent."""

import numpy as np

from lmiform.numerics import Array
from lmiform_problems.families.layout import Layout
from lmiform_problems.families.terms import Terms, combined


class Barrier:
    """Finite where every vertex is strictly dissipative. It does not depend on the units of any state."""

    def __init__(self, vertices: Array, layout: Layout) -> None:
        self.vertices, self.layout = vertices, layout

    def _matrices(self, model: Terms) -> Array:
        """Those that must be positive definite, a vertex each."""
        A, E = combined(self.vertices, model.A), combined(self.vertices, model.masses)
        if model.dt is not None:
            return np.block([[E, A.mT], [A, E]])
        return np.block([[-A - A.mT, 0 * E], [0 * E, E]]) if self.layout.has_mass else -A - A.mT

    def value(self, model: Terms) -> float:
        roots = np.diagonal(np.linalg.cholesky(self._matrices(model)), axis1=1, axis2=2)
        A, *_, E = model.at(self.vertices.mean(axis=0))
        means = (A, E) if model.dt is None else (E, E)
        return float(np.linalg.slogdet(means)[1].sum() - 2 * np.log(roots).sum(axis=1).mean()) / model.order

    def derivatives(self, model: Terms) -> tuple[Array, Array]:
        """The gradient, and the convex part of the Hessian."""
        r, layout, count = model.order, self.layout, len(self.vertices)
        columns = np.append(np.arange(r), np.arange(-r, 0) + layout.shape[2])
        pulls, factors = (
            np.zeros((count + 1, r, layout.shape[2])),
            np.linalg.inv(np.linalg.cholesky(self._matrices(model))),
        )
        i, j = np.triu_indices(factors.shape[1])

        def paired(X: Array, Y: Array) -> Array:
            """Entry (a, b) is the upper triangle of ``X[:, a] Y[:, b]ᵀ`` and its transpose, whitened."""
            return X[i].T[:, None] * Y[j].T + X[j].T[:, None] * Y[i].T

        def member(index: int) -> tuple[Array, Array]:
            first, last = factors[index, :, :r], factors[index, :, -r:]
            of_A = -paired(first, first) if model.dt is None else paired(last, first)
            of_E = paired(last, last) * (layout.has_mass / 2 if model.dt is None else 0.5)
            of_E += 0 if model.dt is None else paired(first, first) / 2
            if not layout.has_mass:
                of_E += combined(self.vertices[index], model.A) @ of_A
            J = np.concatenate([of_A, of_E], axis=1)
            pulls[index][:, columns] = -J[:, :, i == j].sum(axis=2) / count
            J = J.reshape(2 * r * r, -1) * np.sqrt(np.where(i == j, 1, 2) / count)
            return self.vertices[index], J @ J.T

        hessian = layout.hessian(map(member, range(count)), layout.places(r, columns))
        A, *_, E = model.at(mean := self.vertices.mean(axis=0))
        if model.dt is None:
            pulls[-1, :, :r] = np.linalg.inv(A).T
        pulls[-1, :, -r:] = np.linalg.inv(E) * (1 if model.dt is None else 2)
        return layout.gradient(np.vstack([self.vertices, mean]), pulls) / r, hessian / r
