"""Proofs that every member of a dense family is stable.

A member is stable if some ``P ≻ 0`` makes ``AᵀPE + EᵀPA`` negative definite, or ``AᵀPA - EᵀPE`` in discrete
time. With P affine in the parameters that is a polynomial in them. Over a cell it is a convex combination of
its Bernstein coefficients, so it is enough that these are definite. A cell without such a P is halved.
A solver only proposes P: the inequalities are checked here, with a margin over rounding.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.analysis import gramian_factors
from lmiform.ir import Problem, Scalar, Symmetric, trace
from lmiform.numerics import Array, state_scales
from lmiform.runtime import Budget
from lmiform.solving import Solution
from lmiform.systems import StateSpace
from lmiform_problems.families.domain import Domain
from lmiform_problems.families.structure import is_dissipative
from lmiform_problems.families.terms import Terms, combined, summed

Solver = Callable[[Problem], Solution]

#: The most cells that are tried, and the most vertices for which P depends on the parameters.
MAX_CELLS, FEW_VERTICES = 400, 16
#: The most entries of all terms of such a P, and the most states for which an LMI is solved at all.
_UNKNOWNS, MAX_STATES = 1500, 100


class Proof(NamedTuple):
    """How stability was proven. If it was not, `reason` is None and `doubt` has the weights of a member."""

    reason: str | None
    doubt: Array | None = None


def strictly_dissipative(terms: Terms, vertices: Array) -> bool:
    matrices = {"A": list(terms.A), "E": list(terms.masses)}
    return is_dissipative(matrices, vertices, terms.dt is not None, strictly=True)


def are_stable(terms: Terms, weights: Array) -> Array:
    """For each of these members."""
    return terms.poles(weights).real.max(axis=-1, initial=-np.inf) < 0


def prove(terms: Terms, domain: Domain, solve: Solver, deadline: Budget) -> Proof:
    if not terms.order:
        return Proof("it has no states")
    if strictly_dissipative(terms, domain.vertices):
        return Proof("each is dissipative")
    cells, proven = [(domain.vertices, 0)], 0
    for _ in range(MAX_CELLS):
        cell, depth = cells.pop()
        tested = np.vstack([cell.mean(axis=0), cell])
        try:
            if not (stable := are_stable(terms, tested)).all():
                return Proof(None, tested[stable.argmin()])
            found = _has_lyapunov_matrix(terms, domain, cell, solve)
        except np.linalg.LinAlgError:  # E is singular there.
            break
        if found:
            proven += 1
        elif not (domain.dimension and deadline.allows(0.5)):
            break
        else:
            cells += [(half, depth + 1) for half in domain.halves(cell, depth)]
        if not cells:
            parts = f" on each of {proven} parts of the range" * (proven > 1)
            return Proof(f"they have a Lyapunov function{parts}")
    return Proof(None, cell.mean(axis=0))


def made_dissipative(terms: Terms, vertices: Array, solve: Solver | None) -> tuple[Terms, Array] | None:
    """A family without E in the states ``T x`` whose length is a common Lyapunov function, and that T.

    None if no such function is found. Without a solver only that of the mean member is tried.
    """
    if strictly_dissipative(terms, vertices):
        return terms, np.eye(terms.order)
    with suppress(np.linalg.LinAlgError):
        if not are_stable(terms, np.vstack([vertices.mean(axis=0), vertices])).all():
            return None
        near, T = in_natural_states(terms, vertices.mean(axis=0))
        if solve and not strictly_dissipative(near, vertices):
            if (P := _proposed(_Cell.of(near, vertices, None), solve)) is None:
                return None
            root = np.linalg.cholesky(P[0]).T
            near, T = near.in_states(root, np.linalg.inv(root)), root @ T
        if strictly_dissipative(near, vertices):
            return near, T
    return None


def in_natural_states(terms: Terms, weights: Array) -> tuple[Terms, Array]:
    """States in which a stable member has the identity for E and for a Lyapunov matrix, and the T to them.

    That matrix makes each state decay at about its own rate, and the states are those of the principal rates.
    """
    A, B, C, _, E = terms.at(weights)
    inverse, r = np.linalg.inv(E), terms.order
    scales = state_scales(A := inverse @ A, inverse @ B, C, discrete=terms.dt is not None)
    A = A * scales / scales[:, None]
    # In the Gramian of this output, a mode at any rate and damping has about its own length.
    image = A if terms.dt is None else np.linalg.solve(A + np.eye(r), A - np.eye(r))
    _, rates, axes = np.linalg.svd(image)
    root = gramian_factors(StateSpace(image, np.eye(r, 1), np.sqrt(rates)[:, None] * axes))[1].T
    moved = root @ image @ np.linalg.inv(root)
    T = np.linalg.eigh(moved + moved.T)[1].T @ root / scales
    if terms.E is None:
        return terms.in_states(T, np.linalg.inv(T)), T
    return terms.projected(T @ inverse, np.linalg.inv(T)), T


class _Cell(NamedTuple):
    """The members at the vertices of a cell, and the inequalities for P over it."""

    A: Array
    E: Array
    dt: float | None
    #: The weights of the terms of P at each vertex.
    shares: Array
    #: For each Bernstein coefficient, the vertices for the left factor, P and the right, whose mean it is.
    groups: list[Array]

    @classmethod
    def of(cls, terms: Terms, cell: Array, corners: Array | None) -> "_Cell":
        """Without the `corners` that tell how the vertices lie, P is constant, and E must be."""
        offsets = (cell - cell.mean(axis=0))[:, 1:]
        shares = np.column_stack([np.ones(len(cell)), offsets / np.abs(offsets).max(axis=0).clip(1e-300)])
        unknowns = shares.shape[1] * terms.order * (terms.order + 1) // 2
        if corners is None or len(cell) > FEW_VERTICES or unknowns > _UNKNOWNS:
            shares = shares[:, :1]
        # With a constant P and E the inequality is convex, and the vertices decide.
        varies = [
            True,
            shares.shape[1] > 1,
            terms.has_varying_mass or (bool(terms.dt) and shares.shape[1] > 1),
        ]
        labels, groups = np.eye(len(cell)) if corners is None else corners, defaultdict(list)
        for a, b, c in product(*(range(len(cell) if each else 1) for each in varies)):
            groups[labels[[a, b, c]][varies].sum(axis=0).tobytes()].append((a, b, c if varies[2] else a))
        members = combined(cell, terms.A), combined(cell, terms.masses)
        return cls(*members, terms.dt, shares, list(map(np.array, groups.values())))

    @property
    def identity(self) -> list[Array]:
        return [np.eye(self.A.shape[1]) * (j == 0) for j in range(self.shares.shape[1])]

    def decays(self, P: list[Any]) -> Iterator[Any]:
        """The Bernstein coefficients of how fast the Lyapunov function falls."""
        A, E = self.A, self.E
        for triples in self.groups:
            half: Any = 0
            for a, c in np.unique(triples[:, ::2], axis=0):
                middles = triples[(triples[:, 0] == a) & (triples[:, 2] == c), 1]
                M = summed(self.shares[middles].sum(axis=0) / len(triples), P)
                half += -A[a].T @ M @ E[c] if self.dt is None else (E[a].T @ M @ E[c] - A[a].T @ M @ A[c]) / 2
            yield half + half.T

    def values(self, P: list[Any]) -> Iterator[Any]:
        return (summed(shares, P) for shares in np.unique(self.shares, axis=0))

    def is_proven_by(self, P: list[Array] | None) -> bool:
        return P is not None and all(map(_is_positive, chain(self.values(P), self.decays(P))))


def _has_lyapunov_matrix(terms: Terms, domain: Domain, vertices: Array, solve: Solver) -> bool:
    cell = _Cell.of(in_natural_states(terms, vertices.mean(axis=0))[0], vertices, domain.corners)
    return cell.is_proven_by(cell.identity) or cell.is_proven_by(_proposed(cell, solve))


def _proposed(cell: _Cell, solve: Solver) -> list[Array] | None:
    """The terms of the P with the widest margin, for a family in natural states."""
    if (r := cell.A.shape[1]) > MAX_STATES:
        return None
    P, margin = [Symmetric(f"P{j}", r) for j in range(cell.shares.shape[1])], Scalar("margin")
    S = np.diag(np.mean([np.abs(np.diag(decay)) for decay in cell.decays(cell.identity)], axis=0) ** -0.5)
    definite = [*cell.values(P), *(S @ decay @ S for decay in cell.decays(P))]
    solution = solve(
        Problem([trace(P[0]) <= r, *(F >> margin * np.eye(r) for F in definite)], maximize=margin)
    )
    return [solution[M] for M in P] if solution.has_point and solution[margin] > 0 else None


def _is_positive(M: Array) -> bool:
    roots = np.sqrt(np.abs(np.diag(M)))
    return bool(roots.all() and la.eigvalsh(M / roots / roots[:, None])[0] > 1e-9)
