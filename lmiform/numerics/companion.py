"""The pencil of a second-order model in first-order form, factorized at half its size.

Its rows ``q' = v`` give no diagonal pivots, so a mesh would fill in many times more than it does in
``s² M + s D + K``.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.numerics.arrays import Array
from lmiform.numerics.factors import Factors, MatrixSum


def pencil_of(A: Any, E: Any, *, transposed: bool = False) -> MatrixSum:
    """The sums ``a A + b E`` with a not zero, or their transposes. E is None for the identity."""
    terms = (A.T, None if E is None else E.T) if transposed else (A, E)
    half = A.shape[0] // 2
    if not (sp.issparse(A) and half and A.shape[0] == 2 * half):
        return MatrixSum(*terms)
    A, E = MatrixSum(A, E).terms
    upper = sp.eye_array(half, 2 * half)
    differences = A[:half] - sp.eye_array(half, 2 * half, k=half), E[:half] - upper, E[half:, :half]
    if any(M.count_nonzero() for M in differences):
        return MatrixSum(*terms)
    return _Companion(terms, MatrixSum(A[half:, :half], A[half:, half:], E[half:, half:]), transposed)


class _Companion(MatrixSum):
    """``A = [0 I; A₁ A₂]`` and ``E = [I 0; 0 M]``, or their transposes. `quadratic` has A₁, A₂ and M."""

    def __init__(self, terms: tuple[Any, Any], quadratic: MatrixSum, transposed: bool) -> None:
        super().__init__(*terms)
        self._quadratic, self._transposed = quadratic, transposed

    def factorize(self, *coefficients: complex) -> Factors | None:
        (a, b), (A1, A2, M), half = coefficients, self._quadratic.terms, self.size // 2
        # The sum is [b a; P Q], and these are the factors of P - b Q / a.
        factors = self._quadratic.factorize(a, -b, -(b**2) / a)
        if factors is None:
            return None
        P, Q = a * A1, a * A2 + b * M
        # One half of a solution follows from the other, by the equation in which nothing cancels.
        slow = abs(b) * abs(Q).sum() <= abs(a) * abs(P).sum()

        def solve(right: Array, transposed: bool) -> Array:
            first, second = right[:half], right[half:]
            if transposed != self._transposed:
                lower = factors.solve(first - b / a * second, transposed=True)
                upper = (second - Q.T @ lower) / a if slow else (first - P.T @ lower) / b
            elif slow:
                upper = factors.solve(second - Q @ first / a)
                lower = (first - b * upper) / a
            else:
                lower = factors.solve(P @ first - b * second) / a
                upper = (first - a * lower) / b
            return np.concatenate([upper, lower])

        return Factors(solve, np.isrealobj(np.array(coefficients)), factors.entries)
