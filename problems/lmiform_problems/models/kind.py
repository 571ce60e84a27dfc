"""A model small enough for dense linear algebra, prepared for reduction."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any

import numpy as np

from lmiform import InputError
from lmiform.analysis import (
    Certificate,
    Peak,
    PreciseSweep,
    balance,
    h2_bounds,
    h2_norm,
    peak_gain,
    precise_response,
    require_invertible,
    split,
    weighted_hankel_bounds,
)
from lmiform.numerics import (
    EVERYWHERE,
    MAX_DENSE_STATES,
    Array,
    ImproperError,
    dense,
    eigen,
    largest_singular_values,
    pole_grid,
)
from lmiform.reduction import Kind, Request, Task
from lmiform.runtime import balance_seconds, schur_seconds
from lmiform.systems import FrequencyData, StateSpace, to_continuous, unwarp, warp, without_mass
from lmiform_problems.large.kind import LargeModels
from lmiform_problems.linear import LinearKind, bounds_from_samples, checked_on_samples

#: An error within this factor of rounding is measured with more digits, in a model up to this size.
_NEAR_ROUNDING, _SWEPT_STATES = 1e4, 40


class DenseModels(LinearKind):
    """A state-space model small enough for dense linear algebra.

    Its unstable part is split off, and the rest is balanced.
    """

    name = "model"
    target: StateSpace

    @classmethod
    def accepts(cls, system: StateSpace) -> bool:
        return not LargeModels.accepts(system)

    @classmethod
    def create(cls, system: StateSpace, request: Request) -> Kind:
        """An improper model has no Gramians, but over a finite band it can be sampled."""
        try:
            return cls(system, request)
        except ImproperError:
            band = request.goal.band
            if band is None or np.isinf(band[1]) or not request.method.serves(LargeModels.name):
                raise
        return LargeModels(system, request)

    def prepare(self) -> None:
        G, goal, deadline = self.system, self.goal, self.deadline
        # Algebraic equations may remove most of the states, or take many steps to remove.
        seconds = deadline.forecast(schur_seconds(G.order) + balance_seconds(G.order))
        least, most = (0.6, 3) if G.E is None else (0.1, 15)
        if G.order > MAX_DENSE_STATES:  # It is refused for its size.
            seconds = 0.0
        states, stable, self.kept, self.target, self.hsv = deadline.complete(
            partial(_split_and_balanced, G), least * seconds, most * seconds, f"preparing {G.order:,} states"
        )
        # Only the height of a peak can be taken from matrices that still have algebraic equations.
        whole = stable.order == (states if goal.norm == "hinf" else G.order)
        self._reference = G if whole else stable
        small = stable.order > 0 and not self.kept.order and G.order <= _SWEPT_STATES
        if (
            small and stable.order < states
        ):  # Unstable states were dropped as hidden. On the axis they would show.
            poles = without_mass(G).poles()
            distances = (
                np.abs(poles.real) / np.abs(poles).max() if G.dt is None else np.abs(1 - np.abs(poles))
            )
            small = distances.min() > 1e-6
        self._can_sweep = small and (goal.norm == "h2" or (goal.norm == "hinf" and goal.relative is None))
        self._stable, self.min_order = stable, self.kept.order
        if self.request.method.realization == "balanced":
            self.max_order = self.target.order + self.kept.order
        goal = replace(goal, gain=float(self.hsv.max(initial=0.0)))
        if self.request.match_dc:
            goal = replace(goal, dc_gain=precise_response(self._reference, 0.0).real)
        if goal.feedthrough is not None:  # Algebraic equations add to the given D.
            goal = replace(goal, feedthrough=self.target.D)
        if goal.relative is not None:
            whole_model = self.target + self.kept
            require_invertible(whole_model, goal.band, goal.gain + np.abs(self.target.D).max())
            goal = replace(goal, relative=whole_model)
        self.goal = goal
        self.notes = self._kept_notes()

    def task(self, order: int) -> Task:
        if self.request.method.realization == "balanced":
            return super().task(order)
        return replace(super().task(max(order, self.min_order)), target=self._as_given(), order=order)

    def _as_given(self) -> StateSpace:
        """The user's own states, with E taken to the other side."""
        G, name = self.system, self.request.method.name
        A, B = dense(G.A), G.B
        if self.kept.order or not G.is_stable():
            raise InputError(f"Method '{name}' works on your own realization, and that must be stable.")
        if G.E is not None:
            if np.linalg.cond(dense(G.E)) > 1e12:
                raise InputError(f"Method '{name}' works on your own states, so E must be invertible.")
            A, B = (np.linalg.solve(dense(G.E), M) for M in (A, B))
        return StateSpace(A, B, G.C, G.D, dt=G.dt)

    def excused_error(self, order: int) -> float:
        """The bound on balanced truncation."""
        plain = self.goal.norm == "hinf" and not self.goal.options
        return 2 * float(self.hsv[order - self.kept.order :].sum()) if plain else 0.0

    def facts(self) -> dict[str, Any]:
        G, kept, facts = self.target, self.kept.order, super().facts()
        columns = {
            "hinf_at_least": np.zeros(0) if self.bounds is None else self.bounds,
            "hinf_at_most": np.minimum(2 * np.cumsum(self.hsv[::-1])[::-1], facts["hinf_norm"]),
        }
        if self.goal.band is None:
            facts["h2_norm"], columns["h2_at_least"] = h2_norm(G), h2_bounds(G)
        return facts | {
            "stable": not kept,
            "unstable_poles": kept,
            "minimal_order": G.order + kept,
            "hankel_singular_values": [np.inf] * kept + self.hsv.tolist(),
            "orders": self._table(columns, G.order + 1),
            "notes": list(self.notes),
        }

    def measure(self, model: StateSpace) -> Peak:
        found = self.goal.measure(self._reference, model, proxy=self.target)
        if not (self._can_sweep and found.value < _NEAR_ROUNDING * self.rounding):
            return found
        # The balanced copy differs from the system by as much, so it no longer shows where the error is.
        goal = self.goal
        sweep = PreciseSweep(
            self.system - model, self.target - model, goal.band, goal.weigh, goal.weight_poles
        )
        if goal.norm == "h2":
            return Peak(sweep.energy(), np.nan)
        # With weights, the height that was found is that of a rounded product.
        return Peak(*sweep.peak()) if goal.is_weighted else max(found, Peak(*sweep.peak()))

    @cached_property
    def rounding(self) -> float:
        """Rounding acts on the whole gain, whatever the band, and on the parts that add up to it."""
        G, goal = self._stable, self.goal
        if not G.order:
            return super().rounding
        poles, rates = self.target.poles(), np.linalg.norm(G.A, axis=1)
        sharpness = np.abs(poles) / -poles.real if G.dt is None else 1 / (1 - np.abs(poles))
        gain = 2 * self.hsv.max(initial=0.0) + np.linalg.norm(G.D, 2)
        parts = np.linalg.norm(G.B, axis=1) * np.linalg.norm(G.C, axis=0) / (rates if G.dt is None else 1)
        level = (1e-11 + 2e-14 * sharpness.max(initial=0.0)) * gain + 1e-12 * parts.sum()
        for weight in (goal.weight, goal.input_weight):
            level *= peak_gain(weight).value if isinstance(weight, StateSpace) else 1.0
        if goal.relative is not None:
            level *= goal.emphasis(self._grid(goal.weight_poles)).max()
        if goal.norm == "h2" and G.dt is None:
            level *= np.sqrt(rates.max())
        return float(level)

    def measuring_seconds(self, order: int) -> float:
        whole = (1.5 if self.goal.norm == "h2" else 0.6) * schur_seconds(self._reference.order + order)
        seconds = super().measuring_seconds(order), self.deadline.forecast(whole)
        return max(seconds) if self.goal.norm == "h2" else sum(seconds)

    @cached_property
    def bounds(self) -> Array | None:
        goal, G = self.goal, self.target
        if not G.order:
            return np.zeros(0)
        if not goal.is_uniform:
            if goal.norm != "hinf" or not self._has_time(4 + G.inputs):
                return None
            zeros = goal.weight_poles if goal.relative is not None else np.zeros(0)
            omega = self._grid(np.append(to_continuous(G).poles(), zeros))
            bounds = bounds_from_samples(FrequencyData(omega, G.response(omega), G.dt), goal)
            if (
                bounds is not None
                and goal.band is None
                and self._has_time(8 if goal.relative is None else 100)
            ):
                both = zip_longest(bounds, weighted_hankel_bounds(G, goal), fillvalue=0.0)
                bounds = np.array([max(pair) for pair in both])
        elif goal.norm == "h2":
            bounds = h2_bounds(G) if self._has_time_for_h2_bounds() else None
        else:
            bounds = self.hsv
        # Less what the balanced realization may be off by.
        return None if bounds is None else np.maximum(bounds - self.rounding, 0)

    def _check(self, certificate: Certificate) -> Certificate:
        """The user's matrices give the response, and its distance from the balanced one counts as noise."""
        omega, G = certificate.frequencies, self.target
        response = self._reference.response(omega)
        noise = largest_singular_values(response - G.response(omega))
        checked = checked_on_samples(certificate, FrequencyData(omega, response, G.dt), self.goal, noise)
        return replace(checked, bound=checked.bound - self.rounding)

    def _grid(self, poles: Array) -> Array:
        """Frequencies in the band that follow these poles of a continuous image."""
        low, high = warp(np.array(self.goal.band or EVERYWHERE), self.target.dt)
        return unwarp(pole_grid(poles, spacing=0.25, band=(low, high)), self.target.dt)

    def _has_time(self, factorizations: float) -> bool:
        """Whether a bound that costs so many Schur forms leaves most of the time for the model."""
        seconds = self.deadline.forecast(factorizations * schur_seconds(self.target.order))
        return seconds < 0.1 or self.deadline.allows(2 * seconds + 2 * self.measuring_seconds(0))

    def _has_time_for_h2_bounds(self) -> bool:
        """With ill-conditioned eigenvectors they take some hundred Lyapunov equations."""
        G = self.target
        copies = 1 if G.dt is None else 3
        if self._has_time(200 * copies):
            return True
        return self._has_time(3 * copies) and np.linalg.cond(eigen(G.A)[1], 1) < 1e2 * G.order


def _split_and_balanced(G: StateSpace) -> tuple[int, StateSpace, StateSpace, StateSpace, Array]:
    """The states that are left without E, the stable and the kept part, and the first of these balanced."""
    plain = without_mass(G)
    stable, kept = split(plain, resolution=0)
    return plain.order, stable, kept, *balance(stable)[:2]
