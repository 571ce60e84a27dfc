"""Matrix products that keep their digits under cancellation, in ordinary floating point."""

import numpy as np

from lmiform.systems.arrays import Array


def accurate_product(left: Array, middle: Array, right: Array | None = None) -> Array:
    """The product of two or three matrices, as if it were computed with about 28 digits and then rounded."""
    high, low = _product(left, middle)
    if right is None:
        return high + low
    high, lower = _product(high, right)
    return high + (lower + low @ right)


def _product(X: Array, Y: Array) -> tuple[Array, Array]:
    """``X Y`` as a sum of two. The leading slices have so few bits that their products are exact."""
    bits = (52 - X.shape[1].bit_length()) // 2
    X1, X2, X3 = _slices(X, bits)
    Y1, Y2, Y3 = (part.T for part in _slices(Y.T, bits))
    high, low = X1 @ Y1, X1 @ Y3 + X2 @ (Y2 + Y3) + X3 @ Y
    for term in (X1 @ Y2, X2 @ Y1):
        total = high + term
        taken = total - high
        high, low = total, low + ((high - (total - taken)) + (term - taken))
    return high, low


def _slices(X: Array, bits: int) -> tuple[Array, Array, Array]:
    """Three parts that add up to X. In each row the first two are `bits`-bit multiples of a power of two."""
    exponents = np.frexp(np.abs(X).max(axis=1, keepdims=True))[1] - bits
    first = np.ldexp(np.round(np.ldexp(X, -exponents)), exponents)
    second = np.ldexp(np.round(np.ldexp(X - first, bits - exponents)), exponents - bits)
    return first, second, X - first - second
