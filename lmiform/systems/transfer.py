"""Realizations of single-channel transfer functions.

A companion matrix of high order loses its poles to rounding, so a transfer function is realized
as a cascade of first- and second-order sections, each scaled to its own frequency.
"""

from typing import Any

import numpy as np

from lmiform.errors import InputError
from lmiform.systems.arrays import Array, numbers

Realization = tuple[Array, Array, Array, Array]

MAX_DEGREE = 1000
_MAX_MULTIPLICITY = 5


def realize_polynomials(num: Any, den: Any) -> Realization:
    """A, B, C and D of ``num / den``, whose coefficients are in descending powers."""
    num, den = _coefficients("num", num), _coefficients("den", den)
    if not den.size:
        raise InputError("den is zero. Give the denominator's coefficients in descending powers.")
    poles = _marginal_restored(den, _roots(den))
    return realize_roots(_roots(num), poles, num[0] / den[0] if num.size else 0.0)


def realize_roots(zeros: Array, poles: Array, gain: float) -> Realization:
    """A, B, C and D of ``gain ∏(s - zeros) / ∏(s - poles)``; complex roots come in conjugate pairs."""
    if len(zeros) > len(poles):
        raise InputError(
            f"The transfer function is improper: its numerator has degree {len(zeros)} and its denominator "
            f"{len(poles)}. Add fast poles, or give frequency samples over a band."
        )
    sections = _pairs(poles)
    numerators: list[Array] = [np.zeros(0)] * len(sections)
    for group in _pairs(zeros):
        free = [i for i, pair in enumerate(sections) if not len(numerators[i]) and len(pair) >= len(group)]
        numerators[min(free, key=lambda i: _distance(group, sections[i]))] = group

    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    sizes = np.abs(poles)
    slowest = sizes[sizes > 0].min() if sizes.any() else 1.0
    for pair, group in zip(sections, numerators, strict=True):
        rate = np.sqrt(np.prod(np.abs(pair))) if len(pair) == 2 else abs(pair[0])
        rate = 2.0 ** np.round(np.log2(rate or np.abs(pair).max() or slowest))
        den = np.poly(pair / rate).real
        num = np.concatenate([np.zeros(len(pair) - len(group)), np.atleast_1d(np.poly(group / rate)).real])
        size = 2.0 ** np.round(np.log2(np.abs(num).max()))
        gain *= size / rate ** (len(pair) - len(group))
        num /= size
        a = rate * np.vstack([-den[1:], np.eye(len(pair) - 1, len(pair))])
        b, c, d = rate * np.eye(len(pair), 1), (num[1:] - num[0] * den[1:])[None], num[0]
        A = np.block([[a, b @ C], [np.zeros((len(A), len(a))), A]])
        B, C, D = np.vstack([b @ D, B]), np.hstack([c, d * C]), d * D
    return A, B, gain * C, gain * D


def _coefficients(name: str, value: Any) -> Array:
    array = np.atleast_1d(np.squeeze(numbers(name, value)))
    if array.ndim != 1:
        raise InputError(f"{name} must be one row of coefficients; its shape is {array.shape}.")
    if array.size > MAX_DEGREE + 1:
        raise InputError(f"{name} has degree over the limit of {MAX_DEGREE}. Give a state-space model.")
    return np.trim_zeros(array, "f")


def _roots(coefficients: Array) -> Array:
    """The roots, found after scaling the variable so that their geometric mean is near one."""
    core = np.trim_zeros(coefficients, "b")
    if core.size < 2:
        return np.roots(coefficients)
    exponent = round((np.log2(abs(core[-1])) - np.log2(abs(core[0]))) / (core.size - 1))
    return np.roots(np.ldexp(coefficients, -exponent * np.arange(coefficients.size))) * 2.0**exponent


def _marginal_restored(coefficients: Array, roots: Array) -> Array:
    """The roots, with those that only rounding has moved off the imaginary axis or unit circle put back.

    A double integrator would otherwise scatter into a stable and an unstable pole.
    """
    roots = roots.astype(complex)
    near = (np.abs(roots.real) < 0.02 * np.abs(roots)) | (np.abs(np.abs(roots) - 1) < 0.02)
    for root in roots[near & (roots.imag >= 0)]:
        nearest = np.argsort(np.abs(roots - root))
        for count in range(min(len(roots), _MAX_MULTIPLICITY), 0, -1):
            group, others = nearest[:count], nearest[count:]
            mean = roots[group].mean()
            centre = complex(mean) if roots[group].imag.min() > 0 else complex(mean.real)
            for point in (1j * centre.imag, centre / (abs(centre) or 1.0)):
                spread = np.abs(roots[group] - point).max()
                isolated = 20 * spread < np.abs(roots[others] - point).min(initial=abs(point))
                if isolated and _is_root(coefficients, point, count):
                    roots[np.isin(roots, roots[group].conj())] = point.conjugate()
                    roots[group] = point
    return roots


def _is_root(coefficients: Array, point: complex, multiplicity: int) -> bool:
    """Whether the polynomial and its first derivatives vanish at the point, but for rounding."""
    rounding = 2 * len(coefficients) * np.finfo(float).eps
    with np.errstate(all="ignore"):
        return all(
            abs(np.polyval(derivative, point))
            < rounding * np.polyval(np.abs(derivative), abs(point))
            < np.inf
            for derivative in (np.polyder(coefficients, order) for order in range(multiplicity))
        )


def _pairs(roots: Array) -> list[Array]:
    """Conjugate pairs, then neighbouring real roots two by two, then any single one left."""
    roots = np.asarray(roots, dtype=complex)
    is_real = np.abs(roots.imag) <= 1e-14 * np.abs(roots)
    upper, real = roots[~is_real & (roots.imag > 0)], np.sort(roots[is_real].real)
    if 2 * len(upper) + len(real) != len(roots):
        raise InputError(
            "Complex poles and zeros must come in conjugate pairs: only real models are supported."
        )
    return [np.array([z, z.conjugate()]) for z in upper] + [real[i : i + 2] for i in range(0, len(real), 2)]


def _distance(zeros: Array, poles: Array) -> float:
    zero, pole = complex(-abs(zeros[0].real), zeros[0].imag), complex(-abs(poles[0].real), poles[0].imag)
    return abs(zero - pole) / (abs(zero) + abs(pole) or 1.0)
