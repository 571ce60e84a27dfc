"""Matrix products that keep their digits under cancellation, in ordinary floating point."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.numerics.arrays import Array

#: The rounding error of `split_product` and `split_multiple`, over that of the plain product.
SPLIT_ERROR = 2.0**-22


def accurate_product(left: Array, middle: Array, right: Array | None = None) -> Array:
    """The product of two or three matrices, as if it were computed with about 28 digits and then rounded."""
    high, low = product_parts(left, middle)
    if right is None:
        return high + low
    high, lower = product_parts(high, right)
    return high + (lower + low @ right)


def accurate_solve(M: Array, right: Array) -> Array:
    """``M⁻¹ right``, refined once so that the small entries of a column keep their digits too."""
    factors = la.lu_factor(M)
    X = la.lu_solve(factors, right)
    if not X.size:
        return X
    high, low = product_parts(M, X)
    return X + la.lu_solve(factors, (right - high) - low)


def split_product(M: Any, X: Array) -> tuple[Array, Array]:
    """``M X`` to about 23 digits, as an exact part and a small rest. M is real, and may be sparse.

    Each row of X is scaled to unit size and M the other way, so the units of the states do not matter.
    The leading 26 bits of the two factors then multiply and add up with no rounding.
    """
    sizes = np.abs(X)
    columns = _power_above(sizes.max(axis=0))
    rows = (sizes / columns).max(axis=1)
    scales = _power_above(rows)
    Y = np.ascontiguousarray(X, complex).view(float) / scales[:, None]
    Y1 = _leading(Y, np.repeat(columns, 2))
    scales[rows == 0] = 0
    if sp.issparse(M):
        M = sp.csc_array(M)
        entries = M.data * np.repeat(scales, np.diff(M.indptr))
        sums = np.bincount(M.indices, np.abs(entries), M.shape[0])
        leading = _leading(entries, _power_above(sums)[M.indices])
        M1, M2 = (sp.csc_array((part, M.indices, M.indptr), M.shape) for part in (leading, entries - leading))
    else:
        M = M * scales
        M1 = _leading(M, _power_above(np.abs(M).sum(axis=1, keepdims=True)))
        M2 = M - M1
    return (M1 @ Y1).view(complex), (M1 @ (Y - Y1) + M2 @ Y).view(complex)


def split_multiple(factor: complex, X: Array) -> tuple[list[Array], Array]:
    """``factor X`` to about 23 digits, as exact parts and a small rest."""
    leading, X1 = _half(factor), _half(X)
    exact = [part * X1 for part in (leading.real, 1j * leading.imag) if part]
    return exact, leading * (X - X1) + (factor - leading) * X


def compensated_sum(terms: list[Array], rest: Array) -> Array:
    """The sum of large `terms` that may cancel and a small `rest`, with one rounding of the outcome."""
    total = terms[0]
    for term in terms[1:]:
        total, lost = two_sum(total, term)
        rest = rest + lost
    return total + rest


def two_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """The rounded sum, and exactly what the rounding lost."""
    total = first + second
    taken = total - first
    return total, (first - (total - taken)) + (second - taken)


def _half(X: Any) -> Any:
    """The leading 26 bits of each real and imaginary part, by Veltkamp's splitting."""
    spread = X * (2.0**27 + 1)
    return spread - (spread - X)


def _leading(X: Array, bound: Array) -> Array:
    """X rounded to multiples of ``2⁻²⁶ bound``, where `bound` is a power of two above its size."""
    shift = bound * (1.5 * 2.0**26)
    return (X + shift) - shift


def _power_above(sizes: Array) -> Array:
    return np.ldexp(1.0, np.frexp(sizes)[1])


def product_parts(X: Array, Y: Array) -> tuple[Array, Array]:
    """``X Y`` as a sum of two. The leading slices have so few bits that their products are exact."""
    bits = (52 - X.shape[1].bit_length()) // 2
    X1, X2, X3 = _slices(X, bits)
    Y1, Y2, Y3 = (part.T for part in _slices(Y.T, bits))
    high, low = X1 @ Y1, X1 @ Y3 + X2 @ (Y2 + Y3) + X3 @ Y
    for term in (X1 @ Y2, X2 @ Y1):
        high, lost = two_sum(high, term)
        low = low + lost
    return high, low


def _slices(X: Array, bits: int) -> tuple[Array, Array, Array]:
    """Three parts that add up to X. In each row the first two are `bits`-bit multiples of a power of two."""
    exponents = np.frexp(np.abs(X).max(axis=1, keepdims=True))[1] - bits
    first = np.ldexp(np.round(np.ldexp(X, -exponents)), exponents)
    second = np.ldexp(np.round(np.ldexp(X - first, bits - exponents)), exponents - bits)
    return first, second, X - first - second
