"""A stable transfer function as a sum of taps on a chain of all-pass sections.

The states of different sections are orthogonal (the basis of Takenaka and Malmquist), so the taps are no
larger than the function, whatever its zeros. The price is that a gain far below the peak has few digits.
"""

import numpy as np
from flint import acb, acb_poly, arb, arb_poly, fmpq, fmpq_poly

from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import pole_margins
from lmiform.systems.transfer.cascade import Matrices, in_series, section_matrices
from lmiform.systems.transfer.rational import Rational, precisions, rounded, with_roots


def orthonormal(function: Rational, discrete: bool) -> Matrices:
    """A, B, C and D, with A block triangular."""
    poles = function.poles[function.poles.imag >= 0]
    poles = poles[np.argsort(-pole_margins(poles, discrete), kind="stable")]
    groups = [np.array([pole, pole.conjugate()] if pole.imag else [pole]) for pole in poles]
    dens = [with_roots(group) for group in groups]
    den = with_roots(function.poles)
    num = function.num / function.den.leading_coefficient()
    D = num[den.degree()]
    taps = _taps(num - D * den, den, dens, poles, discrete)
    A, B, _, _ = in_series(
        [
            section_matrices(_mirrored(d, discrete), group, discrete)
            for d, group in zip(dens, groups, strict=True)
        ]
    )
    C = [section_matrices(tap, group, discrete)[2] for tap, group in zip(taps, groups, strict=True)]
    return A, B, np.hstack(C[::-1]), np.array([[rounded(D)]])


def _taps(
    num: fmpq_poly, den: fmpq_poly, dens: list[fmpq_poly], poles: Array, discrete: bool
) -> list[fmpq_poly]:
    """The numerators c in ``num / den = c₁/d₁ + θ₁ (c₂/d₂ + θ₂ (...))``, where θ is the all-pass over d.

    Each c interpolates what is left at the zeros of its θ. Discrete time is worked in 1/z.
    """
    if discrete:
        num, den = _reversed(num, den.degree() - 1), _reversed(den, den.degree())
    tries = precisions(256 + 8 * len(poles))
    while True:
        with next(tries):
            left, rest, taps, size, doubt = arb_poly(num), den, [], arb(0), arb(0)
            for d, pole in zip(dens, poles, strict=True):
                rest //= _mirrored(d, True) if discrete else d
                zero, others = acb(pole if discrete else -pole), arb_poly(rest)
                value = acb_poly(left)(zero) / acb_poly(others)(zero)
                slope = value.imag / zero.imag if pole.imag else arb(0)
                tap = [value.real - slope * zero.real, slope][: d.degree()]
                left = (left - arb_poly(tap) * others) // arb_poly(d if discrete else _mirrored(d, False))
                taps.append(tap[::-1] if discrete else tap)
                unit = 1 if discrete else arb(abs(pole)) ** d.degree()
                size, doubt = size + abs(value.mid()) / unit, doubt + value.rad() / unit
            if doubt <= size * 2.0**-100:
                return [fmpq_poly([_midpoint(term) for term in tap]) for tap in taps]


def _mirrored(den: fmpq_poly, discrete: bool) -> fmpq_poly:
    """The numerator that makes an all-pass with `den`."""
    return _reversed(den, den.degree()) if discrete else den(fmpq_poly([0, -1]))


def _reversed(function: fmpq_poly, degree: int) -> fmpq_poly:
    return fmpq_poly([function[power] for power in range(degree, -1, -1)])


def _midpoint(ball: arb) -> fmpq:
    mantissa, exponent = ball.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)
