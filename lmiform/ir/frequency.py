"""The KYP constraint: a frequency-domain inequality as one node."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmiform.errors import ExpressionError, InputError
from lmiform.ir.constraints import Constraint, symmetric_matrix
from lmiform.ir.deferred import deferrable
from lmiform.ir.embedding import embed_frequency
from lmiform.ir.expression import Expression, as_expression
from lmiform.ir.variables import Symmetric


@dataclass(frozen=True, eq=False, repr=False)
class KYP(Constraint):
    """``[(sI - A)⁻¹B; I]* M [(sI - A)⁻¹B; I] ⪯ 0`` at every frequency of the band; `expression` is M.

    The margin of a strict one is already added to M.
    """

    A: np.ndarray = field(kw_only=True)
    B: np.ndarray = field(kw_only=True)
    discrete: bool = False
    band: tuple[float, float] | None = None
    margin: float = 0.0
    P: Expression = field(kw_only=True)
    """The symmetric matrix of the lemma, to read from a solution or to use in other constraints."""


def rate_of(band: tuple[float, float] | None, discrete: bool) -> float:
    """The unit of frequency: without one, the lemma's two matrices differ in size by the system's speed."""
    edges = [edge for edge in band or () if 0 < edge < math.inf and not discrete]
    return float(np.exp2(np.round(np.log2(edges).mean()))) if edges else 1.0


def is_interior(band: tuple[float, float] | None, discrete: bool) -> bool:
    """Whether a band touches neither end of the axis. Its lemma is complex, and so twice as large."""
    return band is not None and 0 < band[0] and band[1] < (math.pi if discrete else math.inf)


@deferrable
def kyp(A: Any, B: Any, M: Any, *, discrete: bool = False, band: Any = None) -> KYP:
    """``[(sI - A)⁻¹B; I]* M [(sI - A)⁻¹B; I] ⪯ 0`` for all ``s = jω``, or ``s = exp(jω)`` if `discrete`.

    A and B are constant and M is a symmetric expression. ``band=(low, high)`` asks for it only where
    ``low <= |ω| <= high``: in rad/s up to infinity, or in rad/sample up to π. The LMI that stands for
    it is always sufficient, and is also necessary if (A, B) is controllable or the inequality is strict.
    """
    A, B, M = map(as_expression, (A, B, M))
    if not (A.is_constant and B.is_constant):
        raise ExpressionError("kyp needs constant A and B; only M may hold variables.")
    A, B = A.affine.constant, B.affine.constant
    n, m = B.shape
    if A.shape != (n, n) or M.affine.constant.shape != (n + m, n + m):
        raise ExpressionError(
            f"kyp needs A of shape n×n, B n×m and M (n+m)×(n+m); got {A.shape}, {B.shape} and {M.shape}."
        )
    band = _band(band, math.pi if discrete else math.inf)
    where = "all ω" if band is None else f"{band[0]:g} ≤ |ω| ≤ {band[1]:g}"
    basis = f"[({'exp(jω)' if discrete else 'jω'}I - A)⁻¹B; I]"
    words = f"{basis}* {M.formula.within(2)} {basis} ⪯ 0 for {where}"
    A, B, M, embedding = embed_frequency(A, B, symmetric_matrix(M, f"kyp(A, B, {M})"))
    P, rate = Symmetric("P", len(A) * (1 + is_interior(band, discrete))), rate_of(band, discrete)
    return KYP(
        M,
        words,
        A=A,
        B=B,
        P=P if rate == 1 else P / rate,
        discrete=bool(discrete),
        band=band,
        embedding=embedding,
    )


def _band(band: Any, top: float) -> tuple[float, float] | None:
    if band is None:
        return None
    try:
        low, high = map(float, band)
    except (TypeError, ValueError):
        raise InputError(f"band must be a pair of frequencies (low, high); got {band!r}.") from None
    if not 0 <= low < high <= top * (1 + 1e-12):
        raise InputError(f"band needs 0 <= low < high <= {top:g}; got {band!r}.")
    return None if low == 0 and high >= top else (low, min(high, top))
