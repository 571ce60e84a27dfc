"""Properties and the DC gain during a descent: a penalty on the way, a repair at the end."""

from dataclasses import replace

import numpy as np

from lmiform.analysis.goal import ROUNDING
from lmiform.analysis.levelset import passivity_shortfall, peak_gain
from lmiform.analysis.properties import FrequencyInequality
from lmiform.descent.anchors import anchored
from lmiform.descent.cutting_planes import whole_axis
from lmiform.descent.objective import Grid, Penalty, heights
from lmiform.descent.sections import Sections
from lmiform.descent.targets import Fit
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import climb, local_maxima
from lmiform.systems.statespace import StateSpace

#: From this order on, a sweep is far quicker than the eigenvalues of a Hamiltonian matrix.
_SWEPT_FIRST = 150


def penalties_for(fit: Fit, sections: Sections, grid: Grid, sharpness: float) -> tuple[Penalty, ...]:
    """Penalties under which each violation settles near the mean error on `grid` over `sharpness`."""
    if not fit.inequalities:
        return ()
    level = float(np.abs(sections.response(1j * grid.omega) - grid.response).max(axis=(1, 2)).mean())
    stiffness = sharpness / (level or 1.0) ** 2
    return tuple(Penalty(scan_axis(wanted, sections)[0], wanted, stiffness) for wanted in fit.inequalities)


def repaired(fit: Fit, sections: Sections, *, exactly: bool = True) -> Sections:
    """A nearby model with the DC gain, and with the properties that a constant can have with room to spare.

    They hold at all frequencies if `exactly`, and otherwise on a grid with its peaks.
    """
    if fit.anchor is not None:
        sections = anchored(sections, fit.anchor)
        if not fit.layout.free_feedthrough:  # No constant has both values.
            return sections
    for wanted in fit.inequalities:
        if wanted.phase == 1:
            sections = _drawn_inside(wanted, sections, exactly, fit.anchor and fit.anchor.value)
    return sections


def unrepaired(fit: Fit, sections: Sections) -> float:
    """By how much a model misses the inequalities that only their LMIs can restore."""
    held = fit.anchor is not None or fit.goal.feedthrough is not None
    left = [wanted for wanted in fit.inequalities if held or wanted.phase != 1]
    return sum(max(scan_axis(wanted, sections)[1].max() - wanted.limit, 0.0) for wanted in left)


def plainly_outside(fit: Fit, model: StateSpace) -> bool:
    """Whether a sweep shows that a large model misses an inequality, which spares the exact search."""
    if model.order < _SWEPT_FIRST or not fit.inequalities:
        return False
    sections = fit.sections(fit.inward(model))
    return any(scan_axis(wanted, sections)[1].max() > wanted.limit + 1e-4 for wanted in fit.inequalities)


def _drawn_inside(
    wanted: FrequencyInequality, sections: Sections, exactly: bool, anchor: Array | None
) -> Sections:
    k, S, on_gain, limit = sections.layout.order, sections.S.copy(), wanted.on_gain, wanted.limit
    worst = scan_axis(wanted, sections)[1].max()
    if exactly:
        worst = max(worst, (peak_gain if on_gain else passivity_shortfall)(sections.model()).value)
    margin = ROUNDING * (limit if on_gain else 1.0)
    if sections.layout.free_feedthrough and anchor is None:
        if worst <= limit - margin:
            return sections
        if on_gain:
            S[k:] *= (limit - margin) / worst
        else:
            S[k:, k:] += (worst + margin) * np.eye(len(S) - k)
        return replace(sections, S=S)
    # D or the anchor must stay, so the model is drawn towards that constant. Both constraints are convex.
    centre = S[k:, k:] if anchor is None else anchor
    inner = heights(wanted, centre[None])[0, 0]
    if worst <= limit or inner >= limit - margin:
        return sections
    share = (limit - margin - inner) / (worst - inner)
    S[k:, :k], S[k:, k:] = share * S[k:, :k], centre + share * (S[k:, k:] - centre)
    return replace(sections, S=S)


def scan_axis(wanted: FrequencyInequality, sections: Sections) -> tuple[Array, Array]:
    """A grid over all frequencies with the peaks of the constrained quantity, and its values there."""

    def height(omega: Array) -> Array:
        return heights(wanted, sections.response(1j * omega))[:, 0]

    omega = whole_axis(sections)
    values = height(omega)
    peaks, tops = climb(height, omega, values, local_maxima(values)[:40], rounds=4)
    return np.append(omega, peaks), np.append(values, tops)
