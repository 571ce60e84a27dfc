"""A transfer function as a series of first- and second-order sections, and the matrices of that series.

Rounding inside a cascade is amplified by the peak gain of the sections before a point times that of the
sections after it. Zeros are paired with poles, and sections ordered, to keep that product small.
"""

from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import pole_margins
from lmiform.systems.transfer.comparison import probe_points
from lmiform.systems.transfer.rational import exact, rounded, with_roots

Matrices = tuple[Array, Array, Array, Array]


class Section(NamedTuple):
    """``2^exponent ∏(s - zeros) / ∏(s - poles)``, with one pole or two."""

    zeros: Array
    poles: Array
    exponent: int = 0

    @property
    def numerator(self) -> fmpq_poly:
        return fmpq(2) ** self.exponent * with_roots(self.zeros)


def sections(zeros: Array, poles: Array, discrete: bool, *, in_twos: bool = False) -> list[Section]:
    """The sections from input to output, scaled so that the gain up to each one peaks near one.

    A real pole has a section to itself, unless complex zeros need two or `in_twos` asks for that.
    """
    if not len(poles):
        return []
    groups = _paired(zeros, poles, discrete)
    if in_twos:
        single = sorted(
            (each for each in groups if len(each.poles) == 1), key=lambda each: each.poles[0].real
        )
        groups = [each for each in groups if len(each.poles) == 2] + [
            Section(np.concatenate([one.zeros for one in two]), np.concatenate([one.poles for one in two]))
            for two in (single[i : i + 2] for i in range(0, len(single), 2))
        ]
    points = probe_points(poles, discrete)

    def log_size(values: Array) -> Array:
        return np.log2(np.maximum(np.abs(points[:, None] - values), 1e-300)).sum(axis=1)

    # Poles on the boundary have no peak; they are scaled by the gain that they have among the others.
    sizes = np.abs(poles[poles != 0])
    rate = 0.1 if discrete else sizes.min() if sizes.size else 1.0

    def damped(values: Array) -> Array:
        on_boundary = np.abs(pole_margins(values, discrete)) <= 1e-14 * np.abs(values)
        return np.where(on_boundary, values * (1 - rate) if discrete else values - rate, values)

    gains = np.array([log_size(each.zeros) - log_size(damped(each.poles)) for each in groups])
    left, ordered = list(range(len(groups))), []
    before, after, scaled = np.zeros(len(points)), gains.sum(axis=0), 0
    while left:
        products = (before + gains[left]).max(axis=1) + (after - gains[left]).max(axis=1)
        chosen = left.pop(int(products.argmin()))
        before, after = before + gains[chosen], after - gains[chosen]
        exponent = -round(before.max()) - scaled
        ordered.append(groups[chosen]._replace(exponent=exponent))
        scaled += exponent
    return ordered


def remaining_gain(gain: fmpq, series: list[Section]) -> fmpq:
    """What the sections must be multiplied by, for their leading coefficients to have the ratio `gain`."""
    return gain * fmpq(2) ** -sum(each.exponent for each in series)


def cascade(zeros: Array, poles: Array, gain: fmpq, discrete: bool) -> Matrices:
    """A, B, C and D, with A block triangular.

    The sections' own B and D are powers of two, so connecting them rounds nothing.
    """
    series = sections(zeros, poles, discrete)
    sizes = np.abs(poles[poles != 0])
    slowest = 1.0 if discrete or not sizes.size else sizes.min()
    A, B, C, D = in_series(
        [section_matrices(each.numerator, each.poles, discrete, slowest) for each in series]
    )
    factor = rounded(remaining_gain(gain, series))
    return A, factor * B, C, factor * D


def in_series(parts: list[Matrices]) -> Matrices:
    """The input enters the first part, whose states come last."""
    n = sum(len(part[0]) for part in parts)
    A, B, C, D, stop = np.zeros((n, n)), np.zeros((n, 1)), np.zeros((1, n)), np.ones((1, 1)), n
    for a, b, c, d in parts:
        own = slice(stop - len(a), stop)
        A[own], B[own], C, D = b @ C, b * D, d * C, d * D
        A[own, own], C[:, own], stop = a, c, own.start
    return A, B, C, D


def section_matrices(num: fmpq_poly, poles: Array, discrete: bool, slowest: float = 1.0) -> Matrices:
    """The poles stand in A as they are, which for a lightly damped pair is a normal matrix.

    The states peak near one. Those of poles on the boundary are scaled as if they had the rate `slowest`.
    """
    first, last, d = poles[0].real, poles[-1].real, num[len(poles)]
    widths = np.abs(pole_margins(poles, discrete))
    widths = np.where(widths > 1e-14 * np.abs(poles), widths, slowest)
    b = 2.0 ** round(np.log2(widths[-1]))
    D = np.array([[rounded(d)]])
    if len(poles) == 1:
        return np.array([[first]]), np.array([[b]]), np.array([[rounded(num(exact(first)) / exact(b))]]), D
    # With A = [first w; -q/w last] and B = [0; b], the states are b w / den and b (s - first) / den.
    frequency = abs(poles[0].imag)
    w = frequency if 4 * frequency >= widths[0] else 2.0 ** round(np.log2(widths[0]))
    q = exact(frequency) ** 2
    c = [
        (num(exact(first)) - d * q) / exact(w),
        num.derivative()(exact(first)) - d * (exact(first) - exact(last)),
    ]
    a = np.array([[first, w], [-rounded(q / exact(w)), last]])
    return a, np.array([[0], [b]]), np.array([[rounded(entry / exact(b)) for entry in c]]), D


def _paired(zeros: Array, poles: Array, discrete: bool) -> list[Section]:
    """Give each zero the pole with which the product of the factors' peak gains is least.

    The peak of ``(s - z) / (s - p)`` is ``|z - p| + |z + p̄|`` over a term in p alone, and on the circle
    likewise with ``|1 - z p̄|``. Conjugates are then brought together.
    """
    from scipy.optimize import linear_sum_assignment

    zeros, poles = _side_by_side(zeros), _side_by_side(poles)
    z, p = (values.real + 1j * np.abs(values.imag) for values in (zeros[:, None], poles))
    peaks = np.abs(z - p) + np.abs(1 - z * p.conj() if discrete else z + p.conj())
    costs = np.log(np.maximum(peaks, 1e-300)) - 1e3 * (z == p)
    # Among poles that are as good, as all are for a distant zero, take the nearest.
    costs += 1e-6 * np.abs(z - p) / np.maximum(np.abs(z) + np.abs(p), 1e-300)
    home = linear_sum_assignment(costs)[1]
    partner = np.arange(len(poles)) + np.sign(poles.imag).astype(int)
    for zero in np.flatnonzero(zeros.imag > 0):
        first, second = sorted(
            home[zero : zero + 2], key=lambda pole: (not poles[pole].imag, costs[zero, pole])
        )
        if poles[first].imag:
            home[home == partner[first]] = second
            home[zero : zero + 2] = first, partner[first]
        else:
            partner[first], partner[second] = second, first
    groups = [np.unique([pole, partner[pole]]) for pole in range(len(poles)) if partner[pole] >= pole]
    return [Section(zeros[np.isin(home, group)], poles[group]) for group in groups]


def _side_by_side(values: Array) -> Array:
    """The roots, with each one above the real axis followed by its conjugate."""
    upper = values[values.imag > 0]
    return np.concatenate([np.column_stack([upper, upper.conj()]).ravel(), values[values.imag == 0]])
