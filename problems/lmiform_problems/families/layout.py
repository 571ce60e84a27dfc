"""The unknowns of a descent: entries of the terms of ``S = [A B E; C D 0]``."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.sparse as sp

from lmiform.numerics import Array
from lmiform_problems.families.terms import Form, Terms, combined


class Layout:
    """Which entries of the terms of S are unknowns.

    A dissipative family keeps a symmetric E. If that is the identity, its entries are unknowns all the same:
    they multiply the equations, which changes the Lyapunov matrix and leaves the response alone.
    """

    def __init__(self, model: Terms, form: Form, dissipative: bool, gain: float) -> None:
        (count, p, m), r = model.D.shape, model.order
        self.dissipative, self.has_mass, self._gain = dissipative, bool(form["E"].any()), gain
        self.shape = (count, r + p, r + m + r * (dissipative or self.has_mass))
        self._blocks = {
            "A": np.s_[:r, :r],
            "B": np.s_[:r, r : r + m],
            "C": np.s_[r:, :r],
            "D": np.s_[r:, r : r + m],
            "E": np.s_[:r, r + m :],
        }
        free = np.zeros(self.shape, bool)
        for name, block in self._blocks.items():
            free[:, *block] = form[name][:, None, None]
        places = np.arange(free.size).reshape(self.shape)
        twins, E = places.copy(), self._blocks["E"]
        if dissipative:
            free[0, *E], twins[:, *E] = True, places[:, *E].mT
        first, second = places[free & (places <= twins)], twins[free & (places <= twins)]
        self.size, columns = len(first), np.tile(np.arange(len(first)), 2)
        #: The entries, from the unknowns.
        self.entries = sp.csr_array(
            (np.full(2 * self.size, 0.5), (np.append(first, second), columns)), (free.size, self.size)
        )

    def change(self, step: Array) -> Array:
        return (self.entries @ step).reshape(self.shape)

    def moved(self, model: Terms, step: Array) -> Terms:
        change = self.change(step)
        moved = replace(
            model, **{name: getattr(model, name) + change[:, *self._blocks[name]] for name in "ABCD"}
        )
        if not (self.has_mass or self.dissipative):
            return moved
        E = model.masses + change[:, *self._blocks["E"]]
        if self.has_mass:
            return replace(moved, E=E)
        root = np.linalg.cholesky(E[0]).T
        return moved.in_states(root, np.linalg.inv(root))

    def sizes(self, model: Terms) -> Array:
        """For each unknown, a change that counts as large, where each state has its own rate."""
        A, B, C = model.A[0] - (model.dt is not None) * model.masses[0], model.B[0], model.C[0]
        rates = np.sqrt(np.linalg.norm(A, axis=0) * np.linalg.norm(A, axis=1))
        roots = (rates * np.maximum(np.abs(np.diag(A)), 1e-6 * rates)) ** 0.25
        feed, tap = (np.max(np.abs(M) / roots, initial=0.0) for M in (B.T, C))
        feed, tap = (feed, tap) if feed * tap else (np.sqrt(self._gain),) * 2
        sizes = np.ones(self.shape[1:])
        sizes[:, : len(A) + B.shape[1]] = np.outer([*roots, *[tap] * len(C)], [*roots, *[feed] * B.shape[1]])
        return self.entries.T @ np.tile(sizes.ravel(), self.shape[0])

    def gradient(self, weights: Array, pulls: Array) -> Array:
        """From that in the entries of S of each member."""
        whole = np.zeros(self.shape)
        whole[:, : pulls.shape[1], : pulls.shape[2]] = combined(weights.T, pulls)
        return self.entries.T @ whole.ravel()

    def hessian(self, members: Iterator[tuple[Array, Array]], used: Array) -> Array:
        """From the weights of each member, and its Hessian in those entries of its S that are `used`."""
        count, size = self.shape[0], len(used)
        upper, sums = np.triu_indices(count), np.zeros((count * (count + 1) // 2, size * size))
        while batch := list(islice(members, max(int(4e6 / size**2), 1))):
            weights = np.array([theta for theta, _ in batch])
            sums += (weights[:, upper[0]] * weights[:, upper[1]]).T @ np.array([H.ravel() for _, H in batch])
        each = self.shape[1] * self.shape[2]
        parts = [self.entries[j * each + used] for j in range(count)]
        own = [np.unique(part.indices) for part in parts]
        parts, whole = (
            [part[:, at].T for part, at in zip(parts, own, strict=True)],
            np.zeros((self.size,) * 2),
        )
        for j, k, H in zip(*upper, sums, strict=True):
            block = parts[k] @ (parts[j] @ H.reshape(size, size)).T
            whole[np.ix_(own[k], own[j])], whole[np.ix_(own[j], own[k])] = block, block.T
        return whole

    def places(self, rows: int, columns: Array) -> Array:
        """Where the entries of the first rows and of these columns lie in a member's flat S."""
        return (np.arange(rows)[:, None] * self.shape[2] + columns).ravel()
