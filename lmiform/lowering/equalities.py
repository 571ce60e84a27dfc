"""The removal of equalities: each independent one gives one entry in terms of the others."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from lmiform.ir.arrays import compact, require_room, scaled
from lmiform.ir.symmetry import probe
from lmiform.lowering.substitution import Substitution


@dataclass(frozen=True, eq=False)
class Elimination:
    """The solutions of ``E u + e = 0``, as ``origin(e) + substitution.expand(x)``."""

    E: sparse.csr_array
    rows: np.ndarray
    """The independent equalities."""
    substitution: Substitution
    exact: bool = True
    """Whether the other equalities depend on those to rounding. If not, a conflict proves nothing."""

    @cached_property
    def factorization(self) -> Any:
        return splu(self.E[self.rows].tocsc()[:, self.substitution.basic])

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the factorization, which cannot be sent to another process."""
        return Elimination, (self.E, self.rows, self.substitution, self.exact)

    def origin(self, e: np.ndarray) -> np.ndarray | None:
        """One solution, or None if the equalities contradict each other."""
        u = np.zeros(self.E.shape[1])
        if len(self.rows):
            u[self.substitution.basic] = self.factorization.solve(-e[self.rows])
        size = abs(self.E) @ (abs(u) + 1e-4 * abs(u).max(initial=0.0)) + abs(e)
        return u if (abs(self.E @ u + e) <= 1e-8 * size).all() else None

    def multipliers(self, gradient: np.ndarray) -> np.ndarray:
        """A y with ``E'y = gradient``."""
        y = np.zeros(self.E.shape[0])
        if len(self.rows):
            y[self.rows] = self.factorization.solve(gradient[self.substitution.basic], "T")
        return y


def eliminate(E: sparse.csr_array) -> Elimination:
    E.eliminate_zeros()
    entries = E.shape[1]
    rows, basic, exact = _pivots(E)
    free = np.setdiff1d(np.arange(entries), basic)
    if not len(rows):
        return Elimination(E, rows, Substitution(entries, free))
    independent = E[rows].tocsc()
    factorization, rest = splu(independent[:, basic]), independent[:, free]
    used = np.flatnonzero(np.diff(rest.indptr))
    parts = [(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))]
    for start in range(0, len(used), 256):
        columns = used[start : start + 256]
        part = -factorization.solve(rest[:, columns].toarray())
        i, j = np.nonzero(abs(part) > 1e-15 * abs(part).max(axis=0))
        parts.append((i, columns[j], part[i, j]))
    i, j, values = map(np.concatenate, zip(*parts, strict=True))
    D = compact(sparse.csr_array((values, (i, j)), shape=(len(basic), len(free))))
    return Elimination(E, rows, Substitution(entries, free, basic, D), exact)


def _pivots(E: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, bool]:
    """Rows and columns of a largest invertible submatrix, chosen for sparsity and then for stability.

    The flag says that every pivot that was left out is at the level of rounding.
    """
    if not E.nnz:
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), True
    largest = abs(E).max(axis=1).toarray().ravel()
    E = scaled(E, 1 / np.where(largest > 0, largest, 1.0))
    distinct = _distinct(E) & (largest > 0)
    stored = scaled(E, distinct.astype(float)).tocoo()
    stored.eliminate_zeros()
    # An entry that occurs in one equality alone can be solved for without touching the others.
    alone = np.flatnonzero((np.bincount(stored.col)[stored.col] == 1) & (abs(stored.data) >= 0.05))
    alone = alone[np.argsort(-abs(stored.data[alone]), kind="stable")]
    first = alone[np.unique(stored.row[alone], return_index=True)[1]]
    rows, columns = [stored.row[first]], [stored.col[first]]
    rest, exact = np.setdiff1d(np.flatnonzero(distinct), rows[0]), True
    for group in _connected(E, rest):
        used = np.unique(E[group].indices)
        require_room(len(group) * len(used), "The coupled equalities")
        part = E[group][:, used].toarray()
        R, order = linalg.qr(part, mode="r", pivoting=True, check_finite=False)
        chosen = order[: np.count_nonzero(abs(R.diagonal()) > 1e-11 * abs(R[0, 0]))]
        exact &= bool((abs(R.diagonal()[len(chosen) :]) <= 1e-14 * abs(R[0, 0])).all())
        if len(chosen) < len(group):
            group = group[linalg.qr(part[:, chosen].T, mode="r", pivoting=True)[1][: len(chosen)]]
        rows.append(group)
        columns.append(used[chosen])
    return np.concatenate(rows), np.concatenate(columns), exact


def _distinct(E: sparse.csr_array) -> np.ndarray:
    """One of each set of rows that are equal up to sign, as the two triangles of a matrix equation are."""
    marks = abs(E @ probe(2 * E.shape[1]).reshape(-1, 2))
    order = np.argsort(marks[:, 0], kind="stable")
    distinct = np.ones(len(marks), dtype=bool)
    distinct[order[1:]] = abs(np.diff(marks[order], axis=0)).max(axis=1) > 1e-13
    return distinct


def _connected(E: sparse.csr_array, rows: np.ndarray) -> list[np.ndarray]:
    """These rows in groups that share no column."""
    from scipy.sparse.csgraph import connected_components

    if len(rows) <= 50:
        return [rows] if len(rows) else []
    graph = sparse.block_array([[None, E[rows]], [E[rows].T, None]], format="csr")
    labels = connected_components(graph, directed=False)[1][: len(rows)]
    order = np.argsort(labels, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1)
