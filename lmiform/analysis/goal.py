"""What counts as error, and what a reduced model must satisfy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lmiform.analysis.levelset import Peak, peak_gain
from lmiform.analysis.norms import h2_norm, hankel_norm
from lmiform.analysis.properties import BoundedReal, Property
from lmiform.analysis.relative import RelativeError
from lmiform.analysis.weighting import Factor, relative_weights, sizes, weighted
from lmiform.numerics.arrays import Array, Band, largest_singular_values
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace

#: The field of a Goal that holds each of these arguments of `reduce`.
_FIELDS = {
    "weight": "weight",
    "input_weight": "input_weight",
    "relative": "relative",
    "band": "band",
    "preserve": "properties",
    "match_dc": "dc_gain",
    "match_feedthrough": "feedthrough",
}

#: The share of the model's gain by which a constraint may be missed: rounding, and no more.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Goal:
    """Minimize the `norm` of ``weight @ (G - model) @ input_weight`` over `band`, under constraints."""

    norm: str = "hinf"
    #: A stable system with as many inputs and outputs as G has outputs, or a magnitude or matrix a sample.
    weight: StateSpace | Array | None = None
    band: Band | None = None
    properties: tuple[Property, ...] = ()
    #: The DC gain that the model must have.
    dc_gain: Array | None = None
    #: About the system's largest gain. A DC gain of zero is known only to its rounding.
    gain: float = 0.0
    #: A stable system with as many inputs and outputs as G has inputs.
    input_weight: StateSpace | Array | None = None
    #: For a relative error, the system whose inverse takes the place of `weight`: G with its unstable part.
    relative: StateSpace | FrequencyData | None = None
    #: The D that the model must have.
    feedthrough: Array | None = None

    @property
    def options(self) -> set[str]:
        """The arguments of `reduce` that are in force."""
        given = {option for option, name in _FIELDS.items() if getattr(self, name) is not None}
        return given if self.properties else given - {"preserve"}

    @property
    def constraints(self) -> list[str]:
        """The constraints in force, as arguments of `reduce`."""
        names = ["passivity" if each.name == "positive-real" else each.name for each in self.properties]
        matches = sorted(self.options & {"match_dc", "match_feedthrough"})
        return [f"preserve='{name}'" for name in names] + [f"{name}=True" for name in matches]

    @property
    def is_weighted(self) -> bool:
        return not (self.weight is None and self.input_weight is None and self.relative is None)

    @property
    def is_uniform(self) -> bool:
        """Whether the error counts alike at all frequencies."""
        return not self.is_weighted and self.band is None

    @property
    def checks(self) -> int:
        """About how many searches over all frequencies `violation` takes."""
        return sum(each.searches for each in self.properties) + (self.dc_gain is not None)

    @property
    def preserve(self) -> str | None:
        """The name of the property, for methods that keep one at a time."""
        return self.properties[0].name if self.properties else None

    @property
    def gain_limit(self) -> float:
        """The gain that a bounded-real model stays under, in the goal's units."""
        return min((each.limit for each in self.properties if isinstance(each, BoundedReal)), default=np.inf)

    def without(self, options: set[str]) -> Goal:
        if not options & self.options:  # The same object keeps its prepared weights.
            return self
        cleared: dict[str, Any] = {
            _FIELDS[option]: () if option == "preserve" else None for option in options
        }
        return replace(self, **cleared)

    def measure(
        self, target: StateSpace | FrequencyData, model: StateSpace, *, proxy: StateSpace | None = None
    ) -> Peak:
        """The error of a stable model and, for H∞, where it is worst. See `peak_gain` for `proxy`."""
        if isinstance(target, FrequencyData):
            return self.over_samples(target.omega, target.response - model.response(target.omega), target.dt)
        if self.relative is not None and (inverse := self._factors[0]):
            relative = RelativeError(inverse, self._factors[1], self.band, proxy or target, model)
            return Peak(relative.energy(), np.nan) if self.norm == "h2" else relative.peak(proxy and target)
        error = self._weighted(target - model)
        near = error if proxy is None else self._weighted(proxy - model)
        if self.norm == "hinf":
            return peak_gain(error, band=self.band, proxy=near)
        if self.norm == "h2" and self.band is not None:
            return Peak(h2_norm(near, band=self.band), np.nan)
        return Peak(h2_norm(error) if self.norm == "h2" else hankel_norm(near), np.nan)

    def zero(self, target: StateSpace | FrequencyData) -> StateSpace:
        """The zero model; for H2 in continuous time the feedthrough, whose norm would be infinite."""
        if isinstance(target, StateSpace) and self.norm == "h2" and target.dt is None:
            return StateSpace.constant(target.D)
        return StateSpace.constant(np.zeros((target.outputs, target.inputs)), target.dt)

    def over_samples(self, omega: Array, error: Array, dt: float | None) -> Peak:
        """The weighted size of an error known at sorted frequencies; H2 by the trapezoidal rule."""
        if self.is_weighted:
            error = self.weigh(omega, error)
        if self.norm == "h2":
            energy = np.trapezoid(np.sum(np.abs(error) ** 2, axis=(1, 2)), omega * (dt or 1.0))
            return Peak(float(np.sqrt(energy / np.pi)), np.nan)
        gains = largest_singular_values(error)
        return Peak(float(gains.max()), float(omega[gains.argmax()]))

    def on_samples(self, data: FrequencyData) -> Goal:
        """The same goal for these samples, with a relative error and weights by sample all in `weight`."""
        goal = self
        if goal.relative is not None:
            goal = replace(goal, weight=relative_weights(data), relative=None)
        if isinstance(values := goal.input_weight, np.ndarray):
            goal = replace(goal, input_weight=None)
            goal = replace(goal, weight=(goal.weights_at(data.omega)[0].T * values).T)
        return goal

    def weights_at(self, omega: Array) -> tuple[Array, Array | None]:
        """A number or a matrix a frequency for the left of the error, and any matrices for its right.

        Values given per sample need the samples' `omega`.
        """
        left, right = (None if factor is None else factor.at(omega) for factor in self._factors)
        if left is None:
            left = self.weight if isinstance(self.weight, np.ndarray) else np.ones(len(omega))
        return left, right

    def weigh(self, omega: Array, error: Array) -> Array:
        left, right = self.weights_at(omega)
        return weighted(left, error, right)

    def weight_at(self, omega: Array, outputs: int) -> Array:
        """The weight on the left as one matrix a frequency. That of a single input is taken into it."""
        left, right = self.weights_at(omega)
        left = left[:, None, None] * np.eye(outputs) if left.ndim == 1 else left
        return left * right if right is not None and right.shape[1] == 1 else left

    def emphasis(self, omega: Array) -> Array:
        """The most that the weights multiply an error by, at each frequency."""
        left, right = self.weights_at(omega)
        return np.asarray(sizes(left) * sizes(right))

    def least_emphasis(self, omega: Array) -> Array:
        """The least that the weights multiply an error by, at each frequency."""
        least = np.ones(len(omega))
        for side in self.weights_at(omega):
            if side is not None:
                least = least * (side if side.ndim == 1 else np.linalg.svd(side, compute_uv=False)[:, -1])
        return least

    @property
    def weight_poles(self) -> Array:
        """The poles of the weights' continuous images, for a grid to follow."""
        return np.concatenate([np.zeros(0, complex), *(each.poles for each in self._factors if each)])

    @cached_property
    def _factors(self) -> tuple[Factor | None, Factor | None]:
        left, right = (
            Factor(W) if isinstance(W, StateSpace) else None for W in (self.weight, self.input_weight)
        )
        return Factor(self.relative, inverted=True) if isinstance(self.relative, StateSpace) else left, right

    def snapped(self, model: StateSpace) -> StateSpace:
        """The model with exactly the feedthrough to keep, if only rounding parts the two."""
        if self.feedthrough is None:
            return model
        if np.abs(model.D - self.feedthrough).max() > ROUNDING * max(
            self.gain, np.abs(self.feedthrough).max()
        ):
            return model
        return StateSpace(model.A, model.B, model.C, self.feedthrough, dt=model.dt)

    def violation(self, model: StateSpace) -> str | None:
        """What a model fails to satisfy, checked at all frequencies; None if nothing."""
        if not model.is_stable():
            return "is not stable"
        for wanted in self.properties:
            if fault := wanted.violation(model):
                return fault
        if self.feedthrough is not None and not np.array_equal(model.D, self.feedthrough):
            return f"misses the feedthrough by {np.abs(model.D - self.feedthrough).max():.3g}"
        if self.dc_gain is not None:
            gain = peak_gain(model).value
            miss = np.abs(model.response(0.0)[0] - self.dc_gain).max()
            if miss > ROUNDING * max(gain, np.abs(self.dc_gain).max(), 1e-2 * self.gain):
                return f"misses the DC gain by {miss:.3g}"
        return None

    def _weighted(self, error: StateSpace) -> StateSpace:
        error = error @ self.input_weight if isinstance(self.input_weight, StateSpace) else error
        return self.weight @ error if isinstance(self.weight, StateSpace) else error
