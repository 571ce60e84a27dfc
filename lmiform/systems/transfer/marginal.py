"""Poles that only the rounding of coefficients has moved off the stability boundary."""

import numpy as np
from flint import fmpq_poly

from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import pole_margins
from lmiform.systems.transfer.rational import Rational, coefficients, roots, with_roots

_MAX_MULTIPLICITY = 5
#: A move by this share of a pole is no more than the rounding of well-conditioned coefficients.
_NEGLIGIBLE = 1e-10


def restored_poles(function: Rational, discrete: bool) -> Array:
    """The poles, with such ones put back: a double integrator would be half stable and half unstable.

    A group is moved only if it surrounds a point of the boundary, far from any other pole. In a crowd of
    poles the coefficients cannot tell what was meant, and they are taken at their word.
    """
    moved: dict[complex, complex] = {}
    for factor in function.factors:
        given = function.poles if factor == function.den else roots(factor)
        poles = _restored(given, coefficients(factor), discrete)
        moved.update(zip(given, _deflated(factor, given, poles) if discrete else poles, strict=True))
    return np.array([moved.get(pole, pole) for pole in function.poles], dtype=complex)


def _restored(given: Array, den: Array, discrete: bool) -> Array:
    poles = given.copy()
    distances = np.abs(pole_margins(poles, discrete))
    for pole in poles[(distances < 0.02 * np.abs(poles)) & (poles.imag >= 0)]:
        nearest = np.argsort(np.abs(poles - pole))
        for count in range(min(len(poles), _MAX_MULTIPLICITY), 0, -1):
            group, others = nearest[:count], nearest[count:]
            mean = poles[group].mean()
            centre = complex(mean) if poles[group].imag.min() > 0 else complex(mean.real)
            point = centre / (abs(centre) or 1.0) if discrete else 1j * centre.imag
            spread = np.abs(poles[group] - point).max()
            clearance = np.abs(poles[others] - point).min(initial=abs(point))
            isolated = spread < min(1e-3 ** (1 / count), 0.05) * clearance
            # An integrator is always a likely meaning. A lone resonance may as well be lightly damped.
            around = not point.imag if count == 1 else abs(centre - point) <= 0.1 * spread
            around |= spread <= _NEGLIGIBLE * abs(point)
            if isolated and around and _is_root(den, point, count):
                poles[np.isin(poles, poles[group].conj())] = point.conjugate()
                poles[group] = point
                break
    return poles


def _deflated(den: fmpq_poly, given: Array, poles: Array) -> Array:
    """With the other poles taken from the quotient by those that were put on the unit circle.

    Rounding moved them too. Only so is the polynomial as near to the given one as its rounding.
    """
    others = poles == given
    if np.abs(poles - given).max(initial=0.0) <= _NEGLIGIBLE or len(set(given[others])) < others.sum():
        return poles
    quotient = poles.copy()
    quotient[others] = roots(den // with_roots(poles[~others]))
    signs = [np.sort(np.sign(pole_margins(each[others], True))) for each in (poles, quotient)]
    return quotient if np.array_equal(signs[0], signs[1]) else poles


def _is_root(den: Array, point: complex, multiplicity: int) -> bool:
    """Whether the polynomial and its first derivatives vanish at the point, but for rounding."""
    rounding = 2 * len(den) * np.finfo(float).eps
    with np.errstate(all="ignore"):
        return all(
            abs(np.polyval(derivative, point))
            < rounding * np.polyval(np.abs(derivative), abs(point))
            < np.inf
            for derivative in (np.polyder(den, order) for order in range(multiplicity))
        )
