"""A model small enough for dense linear algebra, prepared for reduction."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lmiform.errors import InputError
from lmiform.reduction.goal import Goal
from lmiform.reduction.subject import Subject, bounds_from_samples
from lmiform.systems.arrays import Array
from lmiform.systems.balancing import balance
from lmiform.systems.bounds import h2_bounds
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.grids import EVERYWHERE, pole_grid
from lmiform.systems.levelset import Peak, passivity_shortfall, peak_gain
from lmiform.systems.splitting import split
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import to_continuous, unwarp, warp


class DenseSubject(Subject):
    """Splits off the unstable part, and balances the rest."""

    target: StateSpace
    exact = True

    def __init__(self, G: StateSpace, goal: Goal, *, match_dc: bool = False) -> None:
        stable, self.kept = split(G, resolution=0)
        self._reference = G if stable.order == G.order else stable
        self.target, self.hsv, _ = balance(stable)
        self.max_order = self.target.order
        self.goal = replace(goal, dc_gain=self._reference.response(0.0)[0].real) if match_dc else goal
        if self.kept.order:
            _check_kept_part(self.kept, goal.preserve)
            poles = "poles are" if self.kept.order > 1 else "pole is"
            self.notes = (
                f"{self.kept.order} unstable or marginal {poles} kept exactly; "
                "the error, the norm and the bounds are those of the stable part.",
            )

    def measure(self, model: StateSpace) -> Peak:
        return self.goal.measure(self._reference, model, proxy=self.target)

    @cached_property
    def bounds(self) -> Array | None:
        goal, G = self.goal, self.target
        if not G.order:
            return np.zeros(0)
        if goal.weight is not None or goal.band is not None:
            low, high = warp(np.array(goal.band or EVERYWHERE), G.dt)
            omega = unwarp(pole_grid(to_continuous(G).poles(), spacing=0.25, band=(low, high)), G.dt)
            bounds = bounds_from_samples(FrequencyData(omega, G.response(omega), G.dt), goal)
        else:
            bounds = h2_bounds(G) if goal.norm == "h2" else self.hsv
        # Less what the balanced realization may be off by.
        return bounds if bounds is None or not bounds.size else np.maximum(bounds - 1e-13 * bounds[0], 0)


def _check_kept_part(kept: StateSpace, preserve: str | None) -> None:
    """The sum of a passive stable part and `kept` is passive only if `kept` is, as a lossless part is."""
    if preserve is None:
        return
    if preserve == "positive-real":
        image = to_continuous(kept)
        shift = 1e-6 * (np.abs(image.A).max() or 1.0)
        damped = StateSpace(image.A - shift * np.eye(image.order), image.B, image.C, image.D)
        if damped.is_stable() and passivity_shortfall(damped).value <= 1e-12 * peak_gain(damped).value:
            return
    raise InputError(
        f"The model has {kept.order} unstable or marginal poles that must stay, so no reduced model is "
        f"{preserve}. Leave preserve= out, or reduce the stable part alone."
    )
