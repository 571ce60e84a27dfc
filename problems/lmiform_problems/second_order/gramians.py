"""The subspaces of second-order balanced truncation."""

import numpy as np

from lmiform.analysis import Goal, gramian_factors, real_factor
from lmiform.numerics import EVERYWHERE, Array, Spectral, quadrature
from lmiform_problems.second_order.modal import Modal

#: A Gramian over a band is summed from at most so many columns.
_SNAPSHOTS = 3000


def balancing_bases(full: Modal, goal: Goal) -> dict[str, Array]:
    """Bases of the elastic modes' space with the most important column first, by the Gramians that they pair.

    The last one serves sensors that are far from the forces, where a one-sided projection must span both.
    """
    rigid, r = full.form.rigid, len(full)
    S, R = gramian_factors(full.image) if goal.is_uniform else _limited_factors(full, goal)
    rates = full.rates[rigid:, None]
    reached = {"position": _thin(S[: r - rigid] / rates), "velocity": _thin(S[r:])}
    seen = {"position": _thin(R[: r - rigid] * rates), "velocity": _thin(R[r:])}
    bases = {
        f"{first}-{second} balancing": reach @ np.linalg.svd(sight.T @ reach)[2].T
        for first, reach in reached.items()
        for second, sight in seen.items()
    }
    both = np.hstack([X / (np.linalg.norm(X) or 1.0) for X in (reached["position"], seen["velocity"])])
    bases["joint dominant subspace"] = np.linalg.svd(both, full_matrices=False)[0]
    return bases


def _thin(factor: Array) -> Array:
    """A factor of the same Gramian with no more columns than rows."""
    return np.transpose(np.linalg.qr(factor.T, mode="r"))


def _limited_factors(full: Modal, goal: Goal) -> list[Array]:
    """The Gramians are integrals over frequency, here with the goal's weights and over its band."""
    A, B, C = full.first_order
    omega, lengths = quadrature(np.append(full.poles, goal.weight_poles), band=goal.band or EVERYWHERE)
    factors = []
    for matrix, ports in ((A, B), (A.T, C.T)):
        stride = len(omega) * ports.shape[1] // _SNAPSHOTS + 1
        nodes, roots = omega[::stride], np.sqrt(lengths[::stride])
        states = Spectral.of(matrix, ports, np.eye(len(A)), max_condition=1e3).transfer(1j * nodes)
        columns = np.hstack([*(states * (roots * goal.emphasis(nodes))[:, None, None]), np.zeros_like(A)])
        factors.append(real_factor(columns))
    return factors
