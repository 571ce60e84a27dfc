"""Frequency samples, prepared for reduction."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmiform import InputError
from lmiform.analysis import Certificate, Peak, deviation
from lmiform.numerics import EVERYWHERE, Array, largest_singular_values
from lmiform.reduction import Task, warn
from lmiform.systems import FrequencyData, StateSpace, in_hertz, span_text
from lmiform_problems.linear import LinearKind, bounds_from_samples, checked_on_samples
from lmiform_problems.samples.remarks import entry_figures, lost_peaks, reference_notes, unsuited_property

_RADIANS = " Its edges are in rad/s unless they have a unit."


class Samples(LinearKind):
    """Samples of a frequency response, to be fitted.

    Negative frequencies are mirrored, and only the samples that are in the band and have weight are kept.
    """

    name = "samples"
    takes = FrequencyData
    target: FrequencyData
    exact = False

    def prepare(self) -> None:
        data, goal = self.system, self.goal
        if goal.norm == "hankel":
            raise InputError("Frequency samples have no Hankel norm. Use norm='hinf' or norm='h2'.")
        omega = np.abs(data.omega)
        response = np.where(data.omega[:, None, None] < 0, data.response.conj(), data.response)
        if self.request.match_dc:
            if omega.min() > 0:
                raise InputError("match_dc needs a sample at frequency 0. Add one, or leave match_dc out.")
            goal = replace(goal, dc_gain=response[omega == 0].real.mean(axis=0), gain=np.abs(response).max())
        low, high = goal.band or EVERYWHERE
        chosen = np.lexsort((response[:, 0, 0].imag, response[:, 0, 0].real, omega))
        chosen = chosen[(omega[chosen] >= low) & (omega[chosen] <= high)]
        by_sample = {
            name: W for name in ("weight", "input_weight") if isinstance(W := getattr(goal, name), np.ndarray)
        }
        for values in by_sample.values():
            chosen = chosen[values[chosen] > 0]
        kept: dict[str, Any] = {name: values[chosen] for name, values in by_sample.items()}
        if not chosen.size:
            raise InputError(
                f"No sample lies in the band {span_text(low, high, data)}; the samples span "
                f"{span_text(omega.min(), omega.max(), data)}. Widen the band." + _RADIANS * in_hertz(data)
            )
        self.target = FrequencyData(omega[chosen], response[chosen], data.dt)
        self.goal = replace(goal, **kept).on_samples(self.target)
        self.kept = self.zero()
        self._last: tuple[StateSpace, Array] | None = None
        if warning := unsuited_property(data, self.goal):
            warn(warning)
        # A frequency gives two real numbers a channel; a state costs one for each input and each output.
        distinct, channels = np.unique(self.target.omega), data.inputs * data.outputs
        self._distinct = len(distinct)
        values = channels * (2 * len(distinct) - int(distinct[0] == 0))
        self.max_order = (values - channels) // (data.inputs + data.outputs)

    def task(self, order: int) -> Task:
        if order > self.max_order:
            raise InputError(
                f"Too few samples for order {order}: {self._distinct} distinct frequencies determine a "
                f"model of order at most {self.max_order}. Lower the order, or give more samples."
            )
        return super().task(order)

    def measure(self, model: StateSpace) -> Peak:
        return self.goal.over_samples(self.target.omega, self._deviation(model), model.dt)

    def remarks(self, model: StateSpace) -> list[str]:
        lost = lost_peaks(self.target, self._deviation(model), self.goal, self.system)
        return [*super().remarks(model), *lost, *reference_notes(self.system)]

    def entry_figures(self, model: StateSpace) -> dict[str, Any]:
        return entry_figures(self.target.omega, self._deviation(model))

    def _deviation(self, model: StateSpace) -> Array:
        """An answer's is needed several times, so the last one of a model with states is kept."""
        if not model.order:
            return deviation(self.target, model)
        if self._last is None or self._last[0] is not model:
            self._last = model, deviation(self.target, model)
        return self._last[1]

    def lower_bound(self, order: int) -> float | None:
        bound = super().lower_bound(order)
        return max(bound or 0.0, self.least_error) if self.least_error else bound

    def _check(self, certificate: Certificate) -> Certificate:
        return checked_on_samples(certificate, self.target, self.goal)

    @cached_property
    def least_error(self) -> float:
        """Samples that lack a property are at least that far from every model that has it."""
        data, goal = self.target, self.goal
        if not goal.properties or goal.norm != "hinf":
            return 0.0
        distances = np.max([wanted.distances(data.response) for wanted in goal.properties], axis=0)
        # A property is verified to this share of the gain.
        distances -= 1e-9 * largest_singular_values(data.response).max()
        return max(float((goal.least_emphasis(data.omega) * distances).max()), 0.0)

    @cached_property
    def bounds(self) -> Array | None:
        return bounds_from_samples(self.target, self.goal)
