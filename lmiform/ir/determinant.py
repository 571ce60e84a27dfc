"""``t <= log det X`` as LMIs, for solvers that have no exponential cone.

The geometric mean g of the eigenvalues has an exact form. The logarithm has none, but ``log x`` is the
integral of ``(x - 1) / (1 + s (x - 1))`` over s from 0 to 1, and each term of a quadrature is one LMI of
order 2 (Fawzi, Saunderson and Parrilo). The Gauss-Radau rule with a node at 0 errs upwards for every x, so
a bound or a certificate for these LMIs holds for the logarithm too.
"""

import numpy as np
from scipy.special import roots_jacobi

from lmiform.ir.arrays import from_nonzeros
from lmiform.ir.blocks import block
from lmiform.ir.constraints import Constraint
from lmiform.ir.expression import Expression
from lmiform.ir.functions import combination
from lmiform.ir.variables import Matrix, Scalar

_ROOTS, _NODES = 4, 16
"""The rule is applied to the 16th root of g. It errs by under 2e-8 for g from 1e-15 to 1e15."""


def bound_log_det(t: Expression, X: Expression) -> list[Constraint]:
    n, nodes = len(X), list[Constraint]()

    def geometric_mean(a: Expression, b: Expression | float, mean: Expression | None = None) -> Expression:
        mean = Scalar("mean") if mean is None else mean
        nodes.append(block([[a, mean], [mean, b]]) >> 0)
        return mean

    x = X[0, 0].real
    if n > 1:
        # For a triangular L with diagonal d, the determinant of L diag(d)⁻¹ Lᴴ is the product of d.
        L = _lower_triangular(n, 0)
        d = L.diagonal()
        if X.affine.is_complex:
            L = L + 1j * _lower_triangular(n, -1)
        nodes.append(block([[X, L], [..., np.diag(d)]]) >> 0)
        x = Scalar("mean")
        level = [*d, *[x] * (2 ** (n - 1).bit_length() - n)]  # Copies of the mean do not change it.
        while len(level) > 2:
            level = [
                a if a is b else geometric_mean(a, b) for a, b in zip(level[::2], level[1::2], strict=True)
            ]
        geometric_mean(level[0], level[1], x)
    for _ in range(_ROOTS):
        x = geometric_mean(x, 1.0)
    points, weights = roots_jacobi(_NODES - 1, 0, 1)
    total = (x - 1) / _NODES**2
    for s, weight in zip((1 + points) / 2, weights / (1 + points) / 2, strict=True):
        term = Scalar("term")
        geometric_mean(x - 1 - term, 1 - s * term, np.sqrt(s) * term)
        total = total + weight * term
    return [*nodes, t <= n * 2**_ROOTS * total]


def _lower_triangular(n: int, top: int) -> Expression:
    """A new variable that is zero above its diagonal number `top`."""
    rows, columns = np.tril_indices(n, top)
    size = len(rows)
    places = from_nonzeros(rows * n + columns, np.arange(size), np.ones(size), (n * n, size))
    return combination(Matrix("L", size, 1), places, (n, n))
