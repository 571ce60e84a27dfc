"""State-space matrices that respond as the given transfer functions do."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from lmiform.errors import InputError
from lmiform.numerics.arrays import MAX_DENSE_STATES, Array
from lmiform.numerics.grids import pole_margins
from lmiform.numerics.schur import Spectral
from lmiform.runtime import dense_threads
from lmiform.systems.transfer.cascade import Matrices, cascade
from lmiform.systems.transfer.comparison import mismatch, probe_points
from lmiform.systems.transfer.forms import Entries
from lmiform.systems.transfer.marginal import restored_poles
from lmiform.systems.transfer.orthonormal import orthonormal
from lmiform.systems.transfer.rational import Rational, coefficients, with_roots

#: The share of the peak gain by which a realization may differ from the given numbers.
_TOLERANCE = 1e-8
_EXACT = 1e-12
#: The share of a pole's damping that rounding it may cost. The height of its peak changes as much.
_DAMPING_TOLERANCE = 1e-5
#: The highest power of s with which a response may grow.
_MAX_EXCESS = 3
#: Past this degree zeros take seconds to find, so the form that needs none is tried first.
_LONG = 150

_FILTERS = (
    "SciPy's and MATLAB's filters (b, a) are in powers of 1/z: give dt, and pad the shorter of b and a with "
    "zeros at its end, so that taps go over [1, 0, ..., 0]."
)


def realize(entries: Entries, discrete: bool) -> tuple[Array, Array, Array, Array, Array | None]:
    """A, B, C, D and E, which is None unless an entry is improper. The realization need not be minimal."""
    flat = [(i, j, entry) for i, row in enumerate(entries) for j, entry in enumerate(row) if entry.num]
    for *_, entry in flat:
        _check_growth(entry, discrete)
    states = sum(max(entry.den.degree(), entry.num.degree()) for *_, entry in flat)
    if states > MAX_DENSE_STATES:
        raise InputError(
            f"The degrees of the transfer functions add up to {states:,}, over the limit of "
            f"{MAX_DENSE_STATES:,}. Select fewer channels, or give a state-space model."
        )
    outputs, inputs = np.eye(len(entries)), np.eye(len(entries[0]))
    D = np.zeros((len(outputs), len(inputs)))
    blocks: dict[object, list[Array]] = {
        None: [np.zeros((0, 0)), inputs[:0], outputs[:, :0], np.zeros((0, 0))]
    }
    for i, j, entry in flat:
        with dense_threads(entry.den.degree()):
            A, B, C, d, E = _improper(entry) if entry.excess > 0 else _proper(entry, discrete)
        D[i, j] = d.item()
        # Entries with the same input and the same states, as taps have, share them.
        key = (j, A.tobytes(), B.tobytes(), E.tobytes())
        blocks.setdefault(key, [A, B * inputs[j], np.zeros((len(outputs), len(A))), E])[2][i] += C[0]
    As, Bs, Cs, Es = zip(*blocks.values(), strict=True)
    improper = any(entry.excess > 0 for *_, entry in flat)
    return la.block_diag(*As), np.vstack(Bs), np.hstack(Cs), D, la.block_diag(*Es) if improper else None


def _check_growth(function: Rational, discrete: bool) -> None:
    if function.excess > (0 if discrete else _MAX_EXCESS):
        fault = "so it is not causal" if discrete else f"more than {_MAX_EXCESS} apart"
        raise InputError(
            f"The transfer function is improper: its numerator has degree {function.num.degree()} and its "
            f"denominator {function.den.degree()}, {fault}. {_FILTERS}"
        )


def _proper(function: Rational, discrete: bool) -> tuple[Array, Array, Array, Array, Array]:
    """The first realization that is as good as exact, or else the best, if that passes.

    Each is evaluated as the library will evaluate it, which shows its conditioning too.
    """
    if not function.den.degree():
        return *_shift_register(function), np.zeros((0, 0))
    function = function.with_poles(restored_poles(function, discrete))
    if discrete:
        _check_damping(function)
    points = probe_points(function.poles, discrete)
    wanted, best, least = function(points), None, np.inf
    # Rounding the poles costs every realization about this much.
    nearest = np.abs(points[:, None] - function.poles).min(axis=0)
    inevitable = min(1e-14 * np.max(np.abs(function.poles) / nearest), _TOLERANCE / 10)
    for A, B, C, D in _candidates(function, discrete):
        if all(np.isfinite(M).all() for M in (A, B, C, D)):
            with np.errstate(all="ignore"):
                found = Spectral.of(A, B, C, discrete=discrete).transfer(points).ravel() + D.item()
            miss = mismatch(found, wanted, points, function.poles, discrete)
            if miss <= _TOLERANCE < least or miss < least / 10:
                best, least = (A, B, C, D), miss
        if least <= _EXACT + inevitable:
            break
    if best is None or least > _TOLERANCE:
        size = "more than doubles can hold" if best is None else f"{least:.1g} of its gain"
        raise InputError(
            "The transfer function is too ill-conditioned to realize in double precision: the best "
            f"realization differs from it by {size}. Split it into factors, or give frequency samples."
        )
    return *best, np.eye(len(best[0]))


def _candidates(function: Rational, discrete: bool) -> Iterator[Matrices]:
    """A cascade keeps the digits of small gains and the exact roll-off, so it is preferred."""
    poles = function.poles
    stable = bool(np.all(pole_margins(poles, discrete) > 1e-14 * np.abs(poles)))
    if discrete and not poles.any():
        yield _shift_register(function)
    if stable and len(poles) > _LONG:
        yield orthonormal(function, discrete)
    yield cascade(function.zeros, poles, function.gain, discrete)
    if stable and len(poles) <= _LONG:
        yield orthonormal(function, discrete)


def _shift_register(function: Rational) -> Matrices:
    """For a denominator that is a power of z: C and D are the taps."""
    n = function.den.degree()
    taps = coefficients(function.num / function.den.leading_coefficient(), n + 1)[None]
    return np.eye(n, k=-1), np.eye(n, 1), taps[:, 1:], taps[:, :1]


def _check_damping(function: Rational) -> None:
    """Doubles near one are 1e-16 apart, so a discrete pole can be too near the circle to be stored."""
    margin = np.abs(pole_margins(function.poles, True))
    close = (margin > 1e-14) & (margin < 1e-16 / _DAMPING_TOLERANCE)
    if close.any() and function.den % with_roots(function.poles[close]):
        raise InputError(
            f"The transfer function is too ill-conditioned to realize in double precision: a pole is "
            f"{margin[close].min():.1g} from the unit circle, and rounding it changes the gain. Use a longer "
            "sample time, or the continuous model."
        )


def _improper(function: Rational) -> tuple[Array, Array, Array, Array, Array]:
    """A proper part, followed by the polynomial of the fastest zeros as a chain of differentiators."""
    zeros, count = function.zeros[np.argsort(-np.abs(function.zeros), kind="stable")], function.excess
    count += int(np.sign(zeros[:count].imag).sum() != 0)
    fast = zeros[:count]
    A, B, C, D, _ = _proper(function.with_zeros(zeros[count:]), False)
    rate = 2.0 ** np.round(np.log2(np.abs(fast).max() or 1.0))
    # The chain's equations are 0 = y - x₀ and xₖ₋₁' / rate = xₖ.
    n, first = len(A), np.eye(count + 1, 1)
    taps = coefficients(with_roots(fast / rate))[::-1] * rate**count
    return (
        np.block([[A, np.zeros((n, count + 1))], [-first @ C, np.eye(count + 1)]]),
        np.vstack([B, -first @ D]),
        np.append(np.zeros(n), taps)[None],
        np.zeros((1, 1)),
        la.block_diag(np.eye(n), np.eye(count + 1, k=-1) / rate),
    )
