"""Balancing with Gramians that are summed over samples, and so ignore the other frequencies."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.numerics.arrays import Array, real_rows
from lmiform.numerics.grids import pole_grid
from lmiform.numerics.schur import Spectral, shifted_solve
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import project

_LEAST_SAMPLES = 200


def balanced_on_samples(
    G: StateSpace, order: int, omega: Array, weight: Array, elsewhere: Sequence[float] = (0.0,)
) -> Iterator[StateSpace]:
    """The `order` strongest states of a continuous model, strongest first. They need not be stable.

    There is a model for each share of the mean weight with which frequencies beyond the sorted samples count.
    """
    forms = spectral_states(G), spectral_states(G.T)
    axis = pole_grid(forms[0].poles, spacing=1.0)
    chosen = np.linspace(0, len(omega) - 1, _LEAST_SAMPLES).astype(int)
    chosen = np.union1d(chosen, np.searchsorted(omega, axis[axis <= omega[-1]]))
    below, above = (axis[side & (max(elsewhere) > 0)] for side in (axis < omega[0], axis > omega[-1]))
    nodes = np.concatenate([below, omega[chosen], above])
    gaps = np.diff(nodes, prepend=nodes[0], append=nodes[-1])
    weight = np.pad(weight[chosen], (len(below), len(above)), constant_values=weight.mean())
    lengths = np.sqrt(weight * (gaps[1:] + gaps[:-1] if gaps.any() else 1))
    inside = (nodes >= omega[0]) & (nodes <= omega[-1])

    def factor(form: Spectral, where: Array) -> Array:
        return _triangular(real_rows(state_responses(form, nodes[where], lengths[where])[:, : G.order]))

    factors = [(factor(form, inside), factor(form, ~inside)) for form in forms]
    for share in elsewhere:
        S, R = (_triangular(np.vstack([near, np.sqrt(share) * far])).T for near, far in factors)
        U, values, Vt = la.svd(R.T @ S, lapack_driver="gesvd" if G.order < 100 else "gesdd")
        k = int(np.sum(values[:order] > 1e-14 * values[0]))
        roots = np.sqrt(values[:k])
        yield project(G, (R @ U[:, :k] / roots).T, S @ Vt[:k].T / roots)


def spectral_states(G: StateSpace) -> Spectral:
    """The transfer function from the inputs to the states."""
    return Spectral.of(G.A, G.B, np.eye(G.order), max_condition=1e2)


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


def _triangular(rows: Array) -> Array:
    """A factor of the same Gram matrix, with no more rows than columns."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows
