"""From state-space matrices to roots, sections and coefficients.

The transfer function of the matrices is found exactly, so only the last step rounds. What comes out
is read back as a user's numbers would be, and compared with the matrices.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from flint import fmpq, fmpq_mat, fmpq_poly
from scipy.sparse.csgraph import connected_components

from lmiform.errors import InputError, SolveError
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import pole_margins
from lmiform.numerics.structure import connected_states
from lmiform.systems.transfer.cascade import remaining_gain, sections
from lmiform.systems.transfer.comparison import mismatch, probe_points
from lmiform.systems.transfer.forms import MAX_DEGREE, read_coefficients, read_roots, read_sections
from lmiform.systems.transfer.marginal import restored_poles
from lmiform.systems.transfer.rational import Rational, coefficients, exact, rounded, with_roots

#: Exact arithmetic on a full matrix costs the fifth power of its size.
MAX_COUPLED_STATES = 150
#: The share of the peak gain by which the outcome may differ from the model.
_TOLERANCE = 1e-7
_DIRECT_POINTS = 6


class Channel:
    """The transfer function from one input to one output.

    `evaluate` gives its value at a point from the matrices as the user has them, which may include an E.
    It is also handed the value that A, B, C and D give.
    """

    def __init__(
        self,
        A: Array,
        B: Array,
        C: Array,
        D: Array,
        discrete: bool,
        evaluate: Callable[[complex, Array], Array],
    ) -> None:
        kept = connected_states(A, B, C)
        function = _exact_function(A[np.ix_(kept, kept)], B[kept, 0], C[0, kept], D.item())
        self._discrete, self._points = discrete, probe_points(function.poles, discrete)
        self._values = function(self._points)
        spread = np.linspace(0, len(self._points) - 1, _DIRECT_POINTS).astype(int)
        spread[1] = np.abs(self._values).argmax()
        for index in set(spread.tolist()):
            self._values[index] = evaluate(self._points[index], self._values[index, None, None]).item()
        self._function = function
        self._drop_rounding_terms()

    def roots(self) -> tuple[Array, Array, float]:
        form = self._function.zeros, self._function.poles, rounded(self._function.gain)
        if not math.isfinite(form[2]):
            raise SolveError(
                "The gain of the model's zeros and poles is past the range of doubles. Use to_sos()."
            )
        self._confirm(read_roots(*form)[0][0], "zeros and poles", "Keep the state-space model.")
        return form

    def sections(self) -> Array:
        function = self._function
        series = sections(function.zeros, function.poles, self._discrete, in_twos=True)
        factors = [(each.numerator, with_roots(each.poles)) for each in series]
        factors = factors or [(fmpq_poly(1), fmpq_poly(1))]
        factors[0] = remaining_gain(function.gain, series) * factors[0][0], factors[0][1]
        # A short digital section is padded with powers of 1/z, and an analog one with powers of s.
        rows = np.array(
            [
                np.concatenate(
                    [
                        coefficients(side.left_shift((2 - den.degree()) * self._discrete), 3)
                        for side in (num, den)
                    ]
                )
                for num, den in factors
            ]
        )
        self._confirm(read_sections(rows)[0][0], "second-order sections", "Use to_zpk().")
        return rows

    def coefficients(self) -> tuple[Array, Array]:
        den = coefficients(self._function.den)
        num = coefficients(self._function.num, len(den) if self._discrete else 1)
        finite = np.isfinite(num).all() and np.isfinite(den).all()
        self._confirm(
            read_coefficients(num, den)[0][0] if finite else None, "coefficients", "Use to_sos() or to_zpk()."
        )
        return num, den

    def _drop_rounding_terms(self) -> None:
        """Leading terms that are only rounding, as a C B of 1e-17 is, would show as huge false zeros."""
        function = self._function
        for length in range(function.num.degree(), 0, -1):
            shorter = Rational(function.num.truncate(length), function.den, poles=function.poles)
            if self._discrete or not self._miss(shorter) <= 1e-13:
                return
            self._function = shorter

    def _miss(self, other: Rational) -> float:
        return mismatch(other(self._points), self._values, self._points, self._function.poles, self._discrete)

    def _confirm(self, found: Rational | None, form: str, remedy: str) -> None:
        miss, fault = np.inf, "are past the range of doubles"
        if found is not None:
            found = found.with_poles(restored_poles(found, self._discrete))
            miss = self._miss(found)
            fault = f"respond differently from it, by {miss:.1g} of its gain"
            if self._is_stable(self._function) and not self._is_stable(found):
                miss, fault = np.inf, "are unstable, though it is stable"
            elif miss <= _TOLERANCE and (sharp := self._miss_at_sharp_peaks(found)):
                miss, fault = sharp, f"move a sharp peak, by {sharp:.1g} of its height"
        if not miss <= _TOLERANCE:
            raise SolveError(
                f"The model is too ill-conditioned as {form}: rounded to doubles, they {fault}. {remedy}"
            )

    def _miss_at_sharp_peaks(self, other: Rational) -> float:
        """The probes keep clear of these. A miss counts if it is more than rounding the pole itself costs."""
        poles = self._function.poles
        damping = np.abs(pole_margins(poles, self._discrete)) / np.maximum(np.abs(poles), 1e-300)
        chosen = (damping > 1e-13) & (damping < 1e-5) & (poles.imag >= 0)
        points = poles[chosen] / np.abs(poles[chosen]) if self._discrete else 1j * poles[chosen].imag
        wanted = self._function(points)
        shares = np.abs(other(points) - wanted) / np.maximum(np.abs(wanted), np.abs(self._values).max())
        return float(shares[shares > _TOLERANCE + 2e-15 / damping[chosen]].max(initial=0.0))

    def _is_stable(self, function: Rational) -> bool:
        return bool(np.all(pole_margins(function.poles, self._discrete) > 1e-14 * np.abs(function.poles)))


def _exact_function(A: Array, B: Array, C: Array, D: float) -> Rational:
    """``det(sI - A)``, and the polynomial part of its product with the series ``D + Σ C Aᵏ B / sᵏ⁺¹``."""
    n, links = len(A), sp.csr_array(A)
    labels = connected_components(links, connection="strong")[1]
    if (
        n > MAX_DEGREE
        or links.nnz > MAX_COUPLED_STATES**2
        or np.bincount(labels, minlength=1).max() > MAX_COUPLED_STATES
    ):
        raise InputError(
            f"The channel has {n:,} states, and converting it is limited to {MAX_COUPLED_STATES}, or "
            f"{MAX_DEGREE:,} in a shift register. Reduce the model first."
        )
    den = fmpq_poly(1)
    for label in np.unique(labels):
        block = A[np.ix_(labels == label, labels == label)]
        den *= fmpq_mat([[exact(entry) for entry in row] for row in block]).charpoly()
    (entries, unit), (x, scale), (c, output_unit) = (_integers(M) for M in (links.data, B, C))
    rows, series = np.repeat(np.arange(n), np.diff(links.indptr)), [exact(D)]
    for _ in range(n):
        series.append(fmpq(int(c @ x), scale * output_unit))
        terms, x, scale = entries * x[links.indices], np.zeros(n, object), scale * unit
        np.add.at(x, rows, terms)
    return Rational((den * fmpq_poly(series[::-1])).right_shift(n), den)


def _integers(values: Array) -> tuple[Any, int]:
    """Python's integers, and the power of two that they stand over."""
    ratios = [float(value).as_integer_ratio() for value in values]
    unit = max((bottom for _, bottom in ratios), default=1)
    return np.array([top * (unit // bottom) for top, bottom in ratios], object), unit
