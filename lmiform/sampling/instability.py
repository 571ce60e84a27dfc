"""Poles of a large model that are not stable: suspected from its samples, located on its matrices, and
taken out of its B and C. What is left has the same sparse pencil, and a stable response.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmiform.analysis.splitting import reached_and_seen
from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, Band
from lmiform.numerics.eigenspaces import Eigenspace
from lmiform.numerics.grids import pole_margins
from lmiform.sampling.timed_sampler import TimedSampler
from lmiform.systems.statespace import StateSpace

#: A pole with less relative damping than this is on the axis.
UNDAMPED = 1e-10
#: A pole that gets this share of B or of C is reached or seen only through rounding.
_HIDDEN = 1e-12


class Suspects(NamedTuple):
    """Poles of the continuous image, the likeliest first, and about how far off each may be."""

    poles: Array
    offsets: Array


@dataclass(frozen=True)
class Deflation:
    """A large model as ``rest + kept``."""

    rest: StateSpace
    #: The poles that are not stable, with the fewest states.
    kept: StateSpace
    #: The poles that the pencil of `rest` has and its response lacks, and how closely each is known.
    hidden: Array
    errors: Array

    @classmethod
    def none(cls, G: StateSpace) -> Deflation:
        return cls(G, StateSpace.constant(np.zeros_like(G.D), G.dt), np.zeros(0, complex), np.zeros(0))

    def without(self, space: Eigenspace, band: Band) -> Deflation:
        """With the new poles of `space` taken out that are unstable, or undamped and in the band."""
        G, (poles, errors) = self.rest, space.poles()
        errors = errors + UNDAMPED * np.abs(poles - (G.dt is not None))
        margins = pole_margins(poles, G.dt is not None)
        omega = np.abs(poles if G.dt is None else np.tan(np.angle(poles) / 2))
        inside = (omega >= (1 - 1e-9) * band[0]) & (omega <= (1 + 1e-9) * band[1] + errors)
        known = (np.abs(poles[:, None] - self.hidden) <= errors[:, None] + self.errors).any(axis=1)
        chosen = ((margins < -errors) | ((margins <= errors) & inside)) & ~known
        if not chosen.any():
            return self
        space = space.part(chosen)
        V, W = space.right, space.left
        part = StateSpace(space.T, W.T @ G.B, G.C @ V, dt=G.dt)
        noise_B, noise_C = (_HIDDEN * size for size in space.port_sizes(G.B, G.C))
        least = reached_and_seen(part, float(np.linalg.norm(space.noise)), noise_B, noise_C)
        if least.order:
            EV, EW = (V, W) if G.E is None else (G.E @ V, G.E.T @ W)
            G = StateSpace(G.A, G.B - EV @ part.B, G.C - part.C @ EW.T, G.D, G.E, G.dt)
        hidden, errors = np.append(self.hidden, poles[chosen]), np.append(self.errors, errors[chosen])
        return Deflation(G, self.kept + least, hidden, errors)


class PolesFound(InputError):
    """The response has poles that are not stable. Sampling can start again on what `deflation` leaves."""

    def __init__(self, deflation: Deflation) -> None:
        super().__init__(
            "A pole that is not stable showed only when the result was measured. Ask for a higher order or "
            "give a band= around the model's resonances, so that it is found earlier."
        )
        self.deflation = deflation


def pole_on_axis(omega: float) -> InputError:
    return InputError(
        f"The response is infinite at {omega:.6g} rad/s, and no pole there could be split off. Give a band= "
        "that leaves that frequency out, or add damping."
    )


class PoleWatch:
    """Follows up suspects, each once."""

    def __init__(self, sampler: TimedSampler, deflation: Deflation, band: Band) -> None:
        self._sampler, self._deflation, self._band = sampler, deflation, band
        self._tried = deflation.hidden

    def check(self, suspects: Suspects, most: int = 1) -> None:
        """Raise PolesFound if the first few new suspects lead to poles that are in the response."""
        poles, offsets = suspects.poles, np.minimum(suspects.offsets, 0.05 * np.abs(suspects.poles))
        if self._sampler.G.dt is not None:
            gaps = 1 - poles + 1e-100
            poles, offsets = (1 + poles) / gaps, 2 * np.minimum(offsets / np.abs(gaps), 0.05) / np.abs(gaps)
        self.look(poles, offsets, most)

    def look(self, points: Array, offsets: Array, most: int = 1) -> None:
        """The same for values of s or z."""
        new: list[int] = []
        for index, (point, offset) in enumerate(zip(points, offsets, strict=True)):
            if len(new) < most and not np.any(np.abs(self._tried - point) <= offset):
                new.append(index)
                self._tried = np.append(self._tried, [point, np.conj(point)])
        if not new:
            return
        order = self._deflation.kept.order
        for space in self._sampler.eigenspaces(points[new], offsets[new]):
            with suppress(np.linalg.LinAlgError):  # Poles too close to part stay in the response.
                self._deflation = self._deflation.without(space, self._band)
        if self._deflation.kept.order > order:
            raise PolesFound(self._deflation)
