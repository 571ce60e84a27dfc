"""KYP constraints as LMIs, by the Kalman-Yakubovich-Popov lemma and its extension to bands."""

import cmath
import math

import numpy as np

from lmiform.ir import KYP, LMI, Expression, Symmetric, as_expression, block_diag
from lmiform.ir.frequency import is_interior, rate_of

Form = tuple[float, float, float]
"""(a, b, c) for the function ``a |s|² + 2 b Re s + c`` of the complex frequency s."""


def expand_kyp(node: KYP) -> list[LMI]:
    """LMIs that imply `node`. The first one holds the multiplier M.

    With ``F = [A B]`` and ``E = [I 0]``, a vector ``v = [(sI - A)⁻¹B; I] u`` has ``F v = s E v``. So
    adding to M a form in P that vanishes on the frequency axis, and a form in Q ⪰ 0 that is nonnegative
    on the band, can only raise ``v* M v`` there. A band inside the axis is first moved to its origin.
    """
    (n, m), band, rate = node.B.shape, node.band, rate_of(node.band, node.discrete)
    F, E, M = np.hstack([node.A, node.B]), np.eye(n, n + m), node.expression
    if band is not None and is_interior(band, node.discrete):
        centre, band = (band[0] + band[1]) / 2, (0.0, (band[1] - band[0]) / 2)
        moved = F * cmath.exp(-1j * centre) if node.discrete else F - 1j * centre * E
        F, E = (np.block([[U.real, -U.imag], [U.imag, U.real]]) for U in (moved, E))
        M = block_diag(M, M)
    F = F / rate

    def form(a: float, b: float, c: float, X: Expression) -> Expression:
        pairs = [(a, F, F), (b, E, F), (b, F, E), (c, E, E)]
        terms = ((weight * U.T) @ X @ V for weight, U, V in pairs if weight)
        return as_expression(sum(terms, np.zeros(M.shape)))

    lemma = -M - form(*((1.0, 0.0, -1.0) if node.discrete else (0.0, 1.0, 0.0)), node.P * rate)
    if band is None:
        return [LMI(lemma, node.text, margin=node.margin)]
    Q, inside = Symmetric("Q", len(F)), _band_form(band[0] / rate, band[1] / rate, discrete=node.discrete)
    return [LMI(lemma - form(*inside, Q), node.text, margin=node.margin), LMI(Q, node.text)]


def _band_form(low: float, high: float, *, discrete: bool) -> Form:
    """A form that is nonnegative exactly on a band that touches one end of the axis."""
    if discrete:
        return (0.0, 1.0, -2 * math.cos(high)) if low == 0 else (0.0, -1.0, 2 * math.cos(low))
    return (-1 / high, 0.0, high) if low == 0 else (1 / low, 0.0, -low)
