"""From a descriptor model to a dense one without E."""

import numpy as np

from lmiform.errors import SolveError
from lmiform.numerics.algebraic import equilibrate, without_constraints
from lmiform.numerics.arrays import Realization
from lmiform.numerics.compensated import accurate_product, accurate_solve
from lmiform.numerics.factors import MatrixSum
from lmiform.numerics.pencil import sample_pencil
from lmiform.numerics.structure import fast_first


def standard_form(G: Realization, discrete: bool) -> Realization:
    """Dense matrices with the same transfer function and no E. A singular E leaves fewer states."""
    standard = _standard(without_constraints(G))
    if 0 < len(standard.B) < len(G.B):
        _check_elimination(G, standard, discrete)
    return standard


def _check_elimination(G: Realization, standard: Realization, discrete: bool) -> None:
    """Rank decisions at a high index can go wrong, so the responses are compared at one point."""
    sizes = np.abs(np.linalg.eigvals(standard.A))
    point = (0.6 + 0.8j) * (1.3 if discrete or not sizes.any() else np.quantile(sizes[sizes > 0], 0.3))
    given, found = (sample_pencil(MatrixSum(H.A, H.E), H.B, H.C, False, point) for H in (G, standard))
    miss = np.linalg.norm(given.value + G.D - found.value - standard.D)
    size = sum(np.linalg.norm(M) for M in (given.value, G.D, found.value, standard.D))
    if miss > 1e-5 * size + 1e3 * (given.noise + found.noise):
        raise SolveError(
            "Rounding hides which equations of the model are algebraic, so they could not be eliminated. "
            "Give the model with exact zeros in E, or give its frequency samples."
        )


def _standard(G: Realization) -> Realization:
    """The standard form of a dense model with an invertible E."""
    if not len(G.A):
        return G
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
    A, B = np.hsplit(accurate_solve(E, np.hstack([A, B])), [len(A)])
    order = fast_first(A)
    return Realization(A[np.ix_(order, order)], B[order], C[:, order], G.D)
