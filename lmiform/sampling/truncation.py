"""Balancing with Gramians that are summed over samples, and so ignore the other frequencies."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.numerics.arrays import Array, real_rows, triangular
from lmiform.numerics.grids import pole_grid
from lmiform.numerics.schur import Spectral, shifted_solve
from lmiform.numerics.structure import separate_parts
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import project, truncate

_LEAST_SAMPLES = 200
#: Uncoupled states are taken together until there are this many.
_GROUP = 60


def balanced_on_samples(
    G: StateSpace, order: int, omega: Array, weight: Array, elsewhere: Sequence[float] = (0.0,)
) -> Iterator[StateSpace]:
    """The `order` strongest states of a continuous model, strongest first. They need not be stable.

    There is a model for each share of the mean weight with which frequencies beyond the sorted samples count.
    """
    parts = _uncoupled(G.A)
    forms = [[spectral_states(truncate(side, part)) for part in parts] for side in (G, G.T)]
    axis = pole_grid(np.concatenate([form.poles for form in forms[0]]), spacing=1.0)
    chosen = resolving_samples(omega, axis)
    below, above = (axis[side & (max(elsewhere) > 0)] for side in (axis < omega[0], axis > omega[-1]))
    nodes = np.concatenate([below, omega[chosen], above])
    gaps = np.diff(nodes, prepend=nodes[0], append=nodes[-1])
    weight = np.pad(weight[chosen], (len(below), len(above)), constant_values=weight.mean())
    lengths = np.sqrt(weight * (gaps[1:] + gaps[:-1] if gaps.any() else 1))
    inside = (nodes >= omega[0]) & (nodes <= omega[-1])

    def factor(side: list[Spectral], where: Array) -> Array:
        rows = np.zeros((2 * where.sum() * side[0].B.shape[1], G.order))
        for part, form in zip(parts, side, strict=True):
            rows[:, part] = real_rows(state_responses(form, nodes[where], lengths[where])[:, : len(part)])
        return triangular(rows)

    factors = [(factor(side, inside), factor(side, ~inside)) for side in forms]
    for share in elsewhere:
        S, R = (_joined(near, np.sqrt(share) * far).T for near, far in factors)
        U, values, Vt = la.svd(R.T @ S, lapack_driver="gesvd" if G.order < 100 else "gesdd")
        k = int(np.sum(values[:order] > 1e-14 * values[0]))
        roots = np.sqrt(values[:k])
        yield project(G, (R @ U[:, :k] / roots).T, S @ Vt[:k].T / roots)


def resolving_samples(omega: Array, axis: Array) -> Array:
    """The indices of a few evenly spread samples, and of those next to a grid that follows the poles."""
    even = np.linspace(0, len(omega) - 1, _LEAST_SAMPLES).astype(int)
    return np.union1d(even, np.searchsorted(omega, axis[axis <= omega[-1]]))


def spectral_states(G: StateSpace) -> Spectral:
    """The transfer function from the inputs to the states, which a fit has scaled well."""
    return Spectral.of(G.A, G.B, np.eye(G.order), max_condition=1e2, scale=False)


def state_responses(form: Spectral, omega: Array, weight: Array) -> Array:
    """The weighted ``[(jωI - A)⁻¹ B; I]ᵀ`` of each frequency, one below the other."""
    inputs = form.B.shape[1]
    V = sp.csr_array(form.C) if np.count_nonzero(form.C) < form.C.size / 30 else form.C
    X = V @ shifted_solve(form.T, np.repeat(1j * omega, inputs), np.tile(form.B, len(omega)))
    return (np.vstack([X, np.tile(np.eye(inputs), len(omega))]) * np.repeat(weight, inputs)).T


def stabilized(G: StateSpace) -> StateSpace:
    """G with its unstable poles mirrored. A real Schur form has their real parts on its diagonal."""
    if not G.order:
        return G
    T, Z = la.schur(G.A)
    np.fill_diagonal(T, -np.maximum(np.abs(np.diag(T)), 1e-13 * np.abs(T).max()))
    return StateSpace(T, Z.T @ G.B, G.C @ Z, G.D)


def stable_modes(G: StateSpace) -> StateSpace:
    """As `stabilized`, but in modal form unless that loses digits. All later work on it is far quicker."""
    poles, V = np.linalg.eig(G.A)
    V = np.where(poles.imag < 0, -V.imag, V.real)
    lu, pivots, singular = la.lapack.dgetrf(V)
    if singular or la.lapack.dgecon(lu, la.norm(V, 1))[0] < 1e-9:
        return stabilized(G)
    couplings = np.diag(np.maximum(poles.imag[:-1], 0), 1)
    A = couplings - couplings.T - np.diag(np.maximum(np.abs(poles.real), 1e-13 * np.abs(poles).max()))
    return StateSpace(A, la.lu_solve((lu, pivots), G.B), G.C @ V, G.D)


def _uncoupled(A: Array) -> list[Array]:
    """Groups of states that can be taken one at a time, such as the copies of common poles."""
    groups = [np.zeros(0, int)]
    for part in separate_parts(A) if len(A) > 2 * _GROUP else [np.arange(len(A))]:
        if len(groups[-1]) >= _GROUP:
            groups.append(part)
        else:
            groups[-1] = np.append(groups[-1], part)
    return groups


def _joined(first: Array, second: Array) -> Array:
    """The `triangular` factor of two such factors, one below the other."""
    n = first.shape[1]
    if len(first) < n or not len(second):
        return triangular(np.vstack([first, second]))
    return np.asarray(la.lapack.dtpqrt(len(second), min(n, 64), first, second)[0])
