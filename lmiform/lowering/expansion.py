"""KYP constraints as LMIs, by the Kalman-Yakubovich-Popov lemma and its extension to bands."""

import cmath
import math

import numpy as np

from lmiform.ir import KYP, LMI, Expression, Matrix, Symmetric, as_expression, block

Form = tuple[float, complex, float]
"""(a, b, c) for the real function ``a |s|² + b s + conj(b s) + c`` of the complex frequency s."""


def expand_kyp(node: KYP) -> list[LMI]:
    """LMIs in new unknowns that imply `node`. The first one holds the multiplier M.

    With ``F = [A B]`` and ``E = [I 0]``, a vector ``v = [(sI - A)⁻¹B; I] u`` has ``F v = s E v``. So
    adding to M a form in P that vanishes on the frequency axis, and a form in Q ⪰ 0 that is nonnegative
    on the band, can only raise ``v* M v`` there.
    """
    n, m = node.B.shape
    rate = 1.0 if node.discrete else _rate(node)
    F, E, M = np.hstack([node.A, node.B]) / rate, np.eye(n, n + m), node.expression

    def form(a: float, b: float, c: float, X: Expression, sign: float = 1.0) -> Expression:
        pairs = [(a, F, F), (b, E, F), (sign * b, F, E), (c, E, E)]
        terms = ((weight * U.T) @ X @ V for weight, U, V in pairs if weight)
        return as_expression(sum(terms, np.zeros(M.shape)))

    axis = (1.0, 0.0, -1.0) if node.discrete else (0.0, 1.0, 0.0)
    if node.band is None:
        return [LMI(-M - form(*axis, Symmetric("P", n)), node.text)]
    a, b, c = _band_form(node.band[0] / rate, node.band[1] / rate, discrete=node.discrete)
    if not b.imag:
        P, Q = Symmetric("P", n), Symmetric("Q", n)
        return [LMI(-M - form(*axis, P) - form(a, b.real, c, Q), node.text), LMI(Q, node.text)]
    # P and Q are Hermitian: the symmetric and the skew part of one real matrix give each of them.
    U, V = Matrix("P", n, n), Matrix("Q", n, n)
    real = M + form(*axis, U + U.T) + form(a, b.real, c, V + V.T) - form(0, b.imag, 0, V - V.T, -1)
    imaginary = form(*axis, U - U.T) + form(a, b.real, c, V - V.T) + form(0, b.imag, 0, V + V.T, -1)
    return [LMI(-_embed(real, imaginary), node.text), LMI(_embed(V + V.T, V - V.T), node.text)]


def _rate(node: KYP) -> float:
    """The unit of frequency: without one, P and Q differ in size by the speed of the system."""
    edges = [edge for edge in node.band or () if 0 < edge < math.inf]
    return float(np.exp2(np.round(np.log2(edges).mean()))) if edges else 1.0


def _band_form(low: float, high: float, *, discrete: bool) -> Form:
    """A form that is nonnegative exactly on the band; real if the band is symmetric about 0 or π."""
    if discrete:
        if low == 0:
            return 0.0, 1.0, -2 * math.cos(high)
        if high == math.pi:
            return 0.0, -1.0, 2 * math.cos(low)
        return 0.0, cmath.exp(-0.5j * (low + high)), -2 * math.cos((high - low) / 2)
    if low == 0:
        return -1 / high, 0.0, high
    if high == math.inf:
        return 1 / low, 0.0, -low
    return -1 / high, -0.5j * (low + high) / high, -low


def _embed(real: Expression, imaginary: Expression) -> Expression:
    return block([[real, -imaginary], [imaginary, real]])
