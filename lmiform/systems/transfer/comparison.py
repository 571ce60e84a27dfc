"""Where a transfer function is compared with another form of itself, and by what measure."""

import numpy as np

from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import pole_margins

#: A pole with less damping than this share of its size is looked at from that far away.
_CLOSEST = 1e-6


def probe_points(poles: Array, discrete: bool) -> Array:
    """Points along the stability boundary: beside each pole, and evenly spread over all time scales.

    They step outside the boundary where a pole is all but on it. Any evaluation in doubles shifts
    such a peak by a rounding error in frequency, which is no fault of a realization.
    """
    upper = np.unique(poles[(poles.imag >= 0) & (poles != 0)])
    rates = np.log(upper) if discrete else upper
    sizes = np.abs(rates[rates != 0]) if rates.any() else np.ones(1)
    widths = np.maximum(np.abs(rates.real), _CLOSEST * np.abs(rates))
    low, high = sizes.min() / 30, np.pi if discrete else 30 * sizes.max()
    omega = [
        (rates.imag[:, None] + widths[:, None] * np.array([-3, -1, 0, 1, 3])).ravel(),
        np.geomspace(min(low, high / 30), high, int(min(4 * abs(np.log10(high) - np.log10(low)), 200)) + 8),
        np.linspace(0, np.pi, 2 * len(poles) + 8) if discrete else np.zeros(1),
    ]
    frequencies = np.unique(np.clip(np.concatenate(omega), 0, high))
    points = np.exp(1j * frequencies) if discrete else 1j * frequencies
    close = poles[np.abs(pole_margins(poles, discrete)) <= _CLOSEST * np.abs(poles)]
    if not close.size:
        return points
    reach = _CLOSEST * np.where(close == 0, sizes.min(), np.abs(close))
    steps = (2 * reach * (np.abs(points[:, None] - close) <= reach)).max(axis=1)
    return points * (1 + steps) if discrete else points + steps


def mismatch(found: Array, wanted: Array, points: Array, poles: Array, discrete: bool) -> float:
    """The largest difference as a share of the peak gain, or of the gain at that point if it is larger.

    The peak leaves out what poles on the boundary add to it: that has no limit, and would hide everything.
    """
    sizes = np.abs(poles)
    marginal = np.abs(pole_margins(poles, discrete)) <= 4 * np.finfo(float).eps * sizes
    rate = 1.0 if discrete or not sizes.any() else sizes.max()
    distances = np.abs(points[:, None] - poles[marginal])
    peak = np.max(np.abs(wanted) * np.prod(distances / (distances + rate), axis=1))
    with np.errstate(all="ignore"):
        shares = np.abs(found - wanted) / np.maximum(np.abs(wanted), max(peak, np.finfo(float).tiny))
    return float(shares.max()) if np.isfinite(shares).all() else np.inf
