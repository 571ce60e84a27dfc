"""Balancing with Gramians that are summed over samples, and so ignore the other frequencies."""

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array, real_rows
from lmiform.numerics.grids import pole_grid
from lmiform.numerics.schur import Spectral, shifted_solve
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import project

_LEAST_SAMPLES = 200


def balanced_on_samples(
    G: StateSpace, order: int, omega: Array, weight: Array, *, elsewhere: float = 0.0
) -> StateSpace:
    """The `order` strongest states of a continuous model, strongest first. They need not be stable.

    Frequencies beyond the sorted samples count with the share `elsewhere` of the mean weight.
    """
    forms = spectral_states(G), spectral_states(G.T)
    axis = pole_grid(forms[0].poles, spacing=1.0)
    chosen = np.linspace(0, len(omega) - 1, _LEAST_SAMPLES).astype(int)
    chosen = np.union1d(chosen, np.searchsorted(omega, axis[axis <= omega[-1]]))
    below, above = (axis[side & (elsewhere > 0)] for side in (axis < omega[0], axis > omega[-1]))
    weight = np.pad(weight[chosen], (len(below), len(above)), constant_values=elsewhere * weight.mean())
    omega = np.concatenate([below, omega[chosen], above])
    gaps = np.diff(omega, prepend=omega[0], append=omega[-1])
    lengths = np.sqrt(weight * (gaps[1:] + gaps[:-1] if gaps.any() else 1))
    factors = (real_rows(state_responses(form, omega, lengths)[:, : G.order]) for form in forms)
    S, R = (la.qr(factor, mode="r")[0][: G.order].T for factor in factors)
    U, values, Vt = la.svd(R.T @ S, lapack_driver="gesvd" if G.order < 100 else "gesdd")
    k = int(np.sum(values[:order] > 1e-14 * values[0]))
    roots = np.sqrt(values[:k])
    return project(G, (R @ U[:, :k] / roots).T, S @ Vt[:k].T / roots)


def spectral_states(G: StateSpace) -> Spectral:
    """The transfer function from the inputs to the states."""
    return Spectral.of(G.A, G.B, np.eye(G.order), max_condition=1e2)


def state_responses(form: Spectral, omega: Array, weight: Array) -> Array:
    """The weighted ``[(jωI - A)⁻¹ B; I]ᵀ`` of each frequency, one below the other."""
    inputs = form.B.shape[1]
    X = form.C @ shifted_solve(form.T, np.repeat(1j * omega, inputs), np.tile(form.B, len(omega)))
    return (np.vstack([X, np.tile(np.eye(inputs), len(omega))]) * np.repeat(weight, inputs)).T


def stabilized(G: StateSpace) -> StateSpace:
    """G with its unstable poles mirrored. A real Schur form has their real parts on its diagonal."""
    if not G.order:
        return G
    T, Z = la.schur(G.A)
    np.fill_diagonal(T, -np.maximum(np.abs(np.diag(T)), 1e-13 * np.abs(T).max()))
    return StateSpace(T, Z.T @ G.B, G.C @ Z, G.D)
