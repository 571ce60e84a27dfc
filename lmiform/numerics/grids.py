"""Frequency grids that follow a model's poles, and the peaks of a function on them."""

from collections.abc import Callable

import numpy as np

from lmiform.numerics.arrays import Array, Band

EVERYWHERE: Band = (0.0, np.inf)


def pole_margins(poles: Array, discrete: bool) -> Array:
    """The distance of each pole from the imaginary axis or the unit circle; negative if it is unstable."""
    return 1 - np.abs(poles) if discrete else -poles.real


def slowest_rate(poles: Array) -> float:
    """The least size of a continuous pole that rounding can tell from zero; one if there is none."""
    rates = np.abs(poles)
    return float(rates[rates > 1e-13 * rates.max()].min()) if rates.any() else 1.0


def pole_grid(
    poles: Array, *, spacing: float = 0.5, band: Band = EVERYWHERE, order: int | None = None
) -> Array:
    """Finite sorted frequencies, `spacing` times their distance to the nearest pole apart.

    The poles are those of a continuous model. Its response is smooth on that scale, so every peak
    shows on the grid. Where poles crowd, as those of a delay line do, the response ripples as fast as
    their phases add up, and the grid follows that.
    An unbounded band ends four decades above the fastest pole.
    The error of a close fit ripples ever faster towards the edges of its band, however far away the poles
    are. With the `order` of such a fit, the grid follows that too.
    """
    poles = poles[poles.imag >= 0] if len(poles) else np.array([-1.0 + 0j])
    low, high = band
    fastest = max(np.abs(poles).max(), low)
    end = high if np.isfinite(high) else 10 * fastest
    grid = [np.array([low, end]), poles.imag[(poles.imag > low) & (poles.imag < end)]]
    if not np.isfinite(high):
        grid.append(fastest * np.array([20, 50, 200, 1e3, 1e4]))
    edges = np.unique(np.concatenate(grid[:2]))
    left, right = edges[:-1], edges[1:]
    while left.size:
        middle = (left + right) / 2
        squares = (middle[:, None] - poles.imag) ** 2 + poles.real**2
        with np.errstate(all="ignore"):
            distance = np.fmin(np.sqrt(squares.min(axis=1)), 2 / (1 / squares @ np.abs(poles.real)))
        coarse = right - left > np.maximum(1.4 * spacing * distance, 1e-13 * right + 1e-17 * fastest)
        left, middle, right = left[coarse], middle[coarse], right[coarse]
        grid.append(middle)
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    return np.unique(np.concatenate(grid if order is None else [*grid, _chebyshev_points(band, order)]))


def _chebyshev_points(band: Band, order: int) -> Array:
    (low, high), shares = band, np.sin(np.linspace(0, np.pi / 2, 4 * order + 8)[1:-1])
    if np.isinf(high):
        return low / shares if low else np.zeros(0)
    return np.clip(low * (high / low) ** shares**2 if low else high * shares, low, high)


def quadrature(poles: Array, *, band: Band = EVERYWHERE, points: int = 3) -> tuple[Array, Array]:
    """Nodes and weights that integrate the squared response of a model with these poles over a band."""
    edges = pole_grid(poles, spacing=0.9, band=band)
    nodes, weights = np.polynomial.legendre.leggauss(points)
    nodes, weights = (nodes + 1) / 2, weights / 2
    if np.isfinite(band[1]):
        tail, tail_weights = np.zeros(0), np.zeros(0)
    else:
        edges = edges[:-5]
        tail, tail_weights = edges[-1] / nodes[::-1], (edges[-1] * weights / nodes**2)[::-1]
    widths = np.diff(edges)[:, None]
    return np.append(edges[:-1, None] + widths * nodes, tail), np.append(widths * weights, tail_weights)


def local_maxima(values: Array) -> Array:
    """The indices of the local maxima, ends included, highest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return found[np.argsort(-values[found], kind="stable")]


def climb(
    function: Callable[[Array], Array], grid: Array, values: Array, indices: Array, *, rounds: int
) -> tuple[Array, Array]:
    """Move the given local maxima of `function` on a finite grid to the peaks beside them.

    All peaks are zoomed into together; each round narrows their brackets fourfold.
    """
    peaks, heights = grid[indices], values[indices]
    below = peaks - grid[np.maximum(indices - 1, 0)]
    above = grid[np.minimum(indices + 1, len(grid) - 1)] - peaks
    steps, rows = np.array([0.25, 0.5, 0.75]), np.arange(len(peaks))
    for _ in range(rounds):
        trial = peaks[:, None] + np.hstack([-below[:, None] * steps, above[:, None] * steps])
        found = function(trial.ravel()).reshape(trial.shape)
        best = found.argmax(axis=1)
        better = found[rows, best] > heights
        side = np.where(best < len(steps), below, above)
        below, above = np.where(better, side, below) / 4, np.where(better, side, above) / 4
        peaks, heights = np.where(better, trial[rows, best], peaks), np.maximum(found[rows, best], heights)
    return peaks, heights


def highest_peaks(function: Callable[[Array], Array], grid: Array, count: int) -> tuple[Array, Array]:
    """The highest peaks of a function on a grid, and their heights."""
    heights = function(grid)
    return climb(function, grid, heights, local_maxima(heights)[:count], rounds=4)
