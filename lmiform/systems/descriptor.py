"""From a descriptor model to a dense one without E."""

import numpy as np
import scipy.linalg as la

from lmiform.systems.accurate import accurate_product
from lmiform.systems.algebraic import equilibrate, without_constraints
from lmiform.systems.arrays import dense
from lmiform.systems.statespace import StateSpace, require_dense_size


def without_mass(G: StateSpace) -> StateSpace:
    """A dense model with the same transfer function and no E. A singular E leaves fewer states.

    Raises:
        ImproperError: The response grows without bound, so there is no such model.
        InputError: The pencil ``s E - A`` is singular at every s.
    """
    require_dense_size(G, "a dense realization")
    if G.E is None or not G.order:
        return StateSpace(dense(G.A), G.B, G.C, G.D, dt=G.dt)
    G = without_constraints(G)
    if not G.order:
        return StateSpace.constant(G.D, G.dt)
    left, right = equilibrate(np.abs(G.E))
    A, B, C, E = left[:, None] * G.A * right, left[:, None] * G.B, G.C * right, left[:, None] * G.E * right
    U, values, Vt = np.linalg.svd(E)
    if values[-1] < 1e-2 * values[0]:
        # A badly conditioned E is turned nearly diagonal. Its small entries and those of A are then
        # differences of large ones, so the products need more digits; the rotations need not be exact.
        A, E = accurate_product(U.T, A, Vt.T), accurate_product(U.T, E, Vt.T)
        B, C = accurate_product(U.T, B), accurate_product(C, Vt.T)
        roots = np.exp2(np.round(np.log2(values) / 2))
        A, B, C, E = A / roots / roots[:, None], B / roots[:, None], C / roots, E / roots / roots[:, None]
    factors = la.lu_factor(E)
    A, B = la.lu_solve(factors, A), la.lu_solve(factors, B)
    # The fast states come first: the QR algorithm is accurate on such a grading.
    couplings = np.sqrt(np.abs(A))
    order = np.argsort(-(couplings * couplings.T).max(axis=1), kind="stable")
    return StateSpace(A[np.ix_(order, order)], B[order], C[:, order], G.D, dt=G.dt)
