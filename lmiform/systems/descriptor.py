"""From a descriptor model to a dense one without E."""

import numpy as np

from lmiform.errors import InputError
from lmiform.systems.arrays import Array, dense
from lmiform.systems.statespace import StateSpace, require_dense_size


def without_mass(G: StateSpace) -> StateSpace:
    """A dense model with the same transfer function and no E.

    E is never inverted as a whole: after scaling and orthogonal transformations it is diagonal,
    and its square root goes to each side.
    """
    require_dense_size(G, "a dense realization")
    if G.E is None or not G.order:
        return StateSpace(dense(G.A), G.B, G.C, G.D, dt=G.dt)
    left, right = _equilibrate(dense(G.E))
    U, values, Vt = np.linalg.svd(left[:, None] * dense(G.E) * right)
    if values[-1] <= 1e-15 * values[0]:
        raise InputError("E is singular. Give a model with an invertible E.")
    # Reversed, so that the fast states come first: the QR algorithm is accurate on such a grading.
    L = ((U.T * left) / np.sqrt(values)[:, None])[::-1]
    R = ((right[:, None] * Vt.T) / np.sqrt(values))[:, ::-1]
    return StateSpace(L @ dense(G.A) @ R, L @ G.B, G.C @ R, G.D, dt=G.dt)


def _equilibrate(E: Array) -> tuple[Array, Array]:
    """Row and column scales, powers of two, that bring the largest entry of each near one."""
    left, right = np.ones(len(E)), np.ones(len(E))
    for _ in range(8):
        sizes = left[:, None] * np.abs(E) * right
        for scales, largest in ((left, sizes.max(axis=1)), (right, sizes.max(axis=0))):
            scales /= np.exp2(np.round(np.log2(np.where(largest > 0, largest, 1)) / 2))
    return left, right
