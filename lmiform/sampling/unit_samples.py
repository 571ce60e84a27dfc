"""Samples as a rational fit wants them: in continuous time, sorted, and with sizes near one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, numbers
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import rescale, to_continuous, to_discrete, warp


@dataclass(frozen=True)
class UnitSamples:
    omega: Array
    response: Array
    #: Positive, and at most one.
    weight: Array
    #: The frequencies but zero and infinity.
    seen: Array
    gain: float
    rate: float
    dt: float | None

    @classmethod
    def of(cls, data: FrequencyData, weight: Array | None) -> UnitSamples:
        """Negative frequencies are mirrored, and samples without weight are left out."""
        weight = np.abs(
            numbers("weight", np.ones(len(data)) if weight is None else weight, complex_allowed=True)
        )
        if weight.shape != data.omega.shape or not weight.any():
            raise InputError(
                f"weight needs one value for each of the {len(data)} samples, not all zero; its shape is "
                f"{weight.shape}."
            )
        chosen = np.argsort(np.abs(data.omega), kind="stable")
        chosen = chosen[weight[chosen] > 0]
        response = np.where(data.omega[:, None, None] < 0, data.response.conj(), data.response)[chosen]
        omega = warp(np.abs(data.omega[chosen]), data.dt)
        seen = omega[(omega > 0) & np.isfinite(omega)]
        rate, gain = (
            float(np.exp(np.log(seen).mean())) if seen.size else 1.0,
            float(np.abs(response).max()) or 1.0,
        )
        # The Nyquist frequency maps to infinity, and this is as good as that for any pole near the samples.
        omega = np.minimum(omega / rate, 1e15 * (seen / rate).max(initial=1.0))
        return cls(omega, response / gain, weight[chosen] / weight.max(), seen / rate, gain, rate, data.dt)

    def inward(self, model: StateSpace) -> StateSpace:
        return rescale(to_continuous(model), gain=1 / self.gain, rate=1 / self.rate)

    def outward(self, model: StateSpace) -> StateSpace:
        """A stable model of these samples, as one of the data."""
        G, margin = to_discrete(rescale(model, gain=self.gain, rate=self.rate), self.dt), 1e-14
        while self.dt and not G.is_stable():  # The bilinear map can round a pole onto the unit circle.
            G, margin = StateSpace((1 - margin) * G.A, G.B, G.C, G.D, dt=G.dt), 10 * margin
        return G
