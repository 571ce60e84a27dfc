"""Passivity, bounded-realness and the DC gain during a descent: a penalty on the way, a repair at the end."""

from dataclasses import replace

import numpy as np

from lmiform.reduction.goal import ROUNDING
from lmiform.reduction.refinement.fit import Fit
from lmiform.reduction.refinement.objective import Grid, Penalty, singular_values
from lmiform.reduction.refinement.sections import Sections
from lmiform.systems.arrays import Array
from lmiform.systems.gramians import gramians
from lmiform.systems.grids import climb, local_maxima, pole_grid
from lmiform.systems.levelset import hermitian_deficit, passivity_shortfall, peak_gain


def penalty_for(fit: Fit, sections: Sections, grid: Grid, sharpness: float) -> Penalty | None:
    """A penalty under which the violation settles near the mean error on `grid` over `sharpness`."""
    if fit.goal.preserve is None:
        return None
    on_gain = fit.goal.preserve == "bounded-real"
    limit = fit.goal.gain_limit if on_gain else 0.0
    level = float(np.abs(sections.response(1j * grid.omega) - grid.response).max(axis=(1, 2)).mean())
    return Penalty(_scan(fit, sections)[0], on_gain, limit, sharpness / (level or 1.0) ** 2)


def repaired(fit: Fit, sections: Sections, *, exactly: bool = True) -> Sections:
    """A nearby model that satisfies the constraints: at all frequencies, or only on a grid with its peaks."""
    goal, k = fit.goal, sections.layout.order
    if fit.pinned and goal.dc_gain is not None:
        sections = _with_dc_gain(sections, goal.dc_gain)
    if goal.preserve is None:
        return sections
    on_gain, S = goal.preserve == "bounded-real", sections.S.copy()
    limit = goal.gain_limit if on_gain else 0.0
    worst = _scan(fit, sections)[1].max()
    if exactly:
        worst = max(worst, (peak_gain if on_gain else passivity_shortfall)(sections.model()).value)
    margin = ROUNDING * (limit if on_gain else 1.0)
    if sections.layout.free_feedthrough:
        if worst <= limit - margin:
            return sections
        if on_gain:
            S[k:] *= (limit - margin) / worst
        else:
            S[k:, k:] += (worst + margin) * np.eye(len(S) - k)
        return replace(sections, S=S)
    # D must stay, so the model is drawn towards that constant. Both constraints are convex.
    inner = _height(S[None, k:, k:], on_gain)[0]
    if worst <= limit or inner >= limit - margin:
        return sections
    S[k:, :k] *= (limit - margin - inner) / (worst - inner)
    return replace(sections, S=S)


def _height(response: Array, on_gain: bool) -> Array:
    return singular_values(response)[:, 0] if on_gain else hermitian_deficit(response)


def _scan(fit: Fit, sections: Sections) -> tuple[Array, Array]:
    """A grid over all frequencies with the peaks of the constrained quantity, and its values there."""

    def height(omega: Array) -> Array:
        return _height(sections.response(1j * omega), fit.goal.preserve == "bounded-real")

    omega = pole_grid(sections.poles, spacing=0.25)
    omega = np.append(omega, 1e6 * omega[-1])
    values = height(omega)
    peaks, heights = climb(height, omega, values, local_maxima(values)[:40], rounds=4)
    return np.append(omega, peaks), np.append(values, heights)


def _with_dc_gain(sections: Sections, dc_gain: Array) -> Sections:
    """The least change of C in H2 that gives this DC gain, or of B if there are more inputs than outputs."""
    k, S, model = sections.layout.order, sections.S.copy(), sections.model()
    miss, wide = dc_gain - sections.response(np.zeros(1))[0].real, model.inputs > model.outputs
    if not k:
        return sections
    if wide:
        model, miss = model.T, miss.T
    steady = -np.linalg.solve(model.A, model.B)
    direction = np.linalg.lstsq(gramians(model)[0], steady, rcond=None)[0].T
    change = miss @ np.linalg.pinv(direction @ steady) @ direction
    if wide:
        S[:k, k:] += change.T
    else:
        S[k:, :k] += change
    return replace(sections, S=S)
