"""True samples of a large model that span a band: from its DC gain to its limit, if the band is open.

Frequencies here are those of the continuous image of the model, so the Nyquist frequency is infinite.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.errors import SolveError
from lmiform.numerics.algebraic import ImproperError, singular_pencil
from lmiform.numerics.arrays import Array, Band
from lmiform.numerics.schur import Spectral
from lmiform.runtime import Deadline
from lmiform.runtime.budget import Budget
from lmiform.sampling.instability import Deflation, PoleWatch, pole_on_axis
from lmiform.sampling.timed_sampler import TimedSampler
from lmiform.systems.transforms import unwarp


class SpanningSamples(ABC):
    """The samples of one model over one band. Creating it takes about one sample a decade.

    Whatever takes samples raises PolesFound if it comes upon poles that are not stable.
    """

    #: Rising and finite, with the responses there and their rounding errors.
    omega: Array
    response: Array
    noise: Array
    #: The response at infinity, if the band reaches it.
    limit: Array | None = None

    def __init__(self, sampler: TimedSampler, deflation: Deflation, band: Band, deadline: Budget) -> None:
        self.sampler, self.deflation, self.band, self.deadline = sampler, deflation, band, deadline
        G = self.G = sampler.G
        self.omega, self.noise = np.zeros(0), np.zeros(0)
        self.response = np.zeros((0, G.outputs, G.inputs), complex)
        self._watch = PoleWatch(sampler, deflation, band)
        low, high = band
        self._rate = _fastest_rate(G.A, G.E) if G.dt is None else 10.0
        top = self._top = high if np.isfinite(high) else 10 * max(self._rate, low)
        self.add(np.array([top]))
        # Rounding leaves an integrator a slow pole, which samples cannot tell from a stable one.
        if low == 0 and deadline.allows(60 * sampler.latency):
            self._look_at_zero()
        if np.isinf(high):
            self._reach_infinity(top)
        if low == 0:
            self._reach_zero(top)
        else:
            self.add(np.geomspace(low, top, max(int(np.log10(top / low)) + 2, 4)))

    @abstractmethod
    def _take(self, omega: Array, deadline: Deadline | None) -> tuple[Array, Array]:
        """What the sampler gives for samples that are to be added."""

    def add(self, omega: Array, *, optional: bool = False) -> None:
        """Sample where there is no sample yet. Optional samples are left out once time is up."""
        omega = np.unique(omega)
        if self.omega.size:
            omega = omega[np.abs(omega[:, None] - self.omega).min(axis=1) > 1e-13 * omega]
        for again in (False, True):
            if not omega.size or (optional and not self.deadline.proceed(2 * self.sampler.latency)):
                return
            values, noise = self._take(omega, self.deadline if optional else None)
            taken = np.isfinite(noise)
            self._insert(omega[taken], values[taken], noise[taken])
            omega = omega[np.isinf(noise)]
            if omega.size and again:
                raise pole_on_axis(float(unwarp(omega[0], self.G.dt)))
            if omega.size:  # A pole that is not in the response is passed by.
                self._explain(omega)
                omega = omega * np.where(omega < 1.001 * self.band[0], 1.0003, 0.9997)

    def dc_gain(self) -> Array:
        """The response at zero, also where a pole that no input or output sees makes A singular."""
        return (self.response[0] if self.omega[0] == 0 else self._at_zero() + self.G.D).real

    def whole(self, omega: Array, response: Array) -> Array:
        """Responses with those of the kept poles added, which at such a pole are merely huge."""
        kept = self.deflation.kept
        if not kept.order:
            return response
        form = Spectral.of(kept.A, kept.B, kept.C, discrete=kept.dt is not None)
        points = self.points(np.clip(omega, 0, 1e100))
        nudge = 1e-15 * np.maximum(np.abs(points), self.omega[self.omega > 0][0])
        return response + form.transfer(np.where(np.isin(points, form.poles), points + nudge, points))

    def check_split(self, given: TimedSampler) -> None:
        """Compare the two parts with the `given` model, at the sample where they are most alike in size."""
        omega, rest = self.omega[self.omega > 0], self.response[self.omega > 0]
        kept, gain = self.whole(omega, 0 * rest), np.abs(rest).max()
        sizes = np.abs(kept).max(axis=(1, 2))
        at = np.abs(np.log((sizes + 1e-100) / (gain + 1e-100))).argmin()
        value, noise = given(self.points(omega[[at]]))
        miss = np.abs(value[0] + self.G.D - kept[at] - rest[at]).max()
        if not (
            np.isfinite(noise[0]) and miss <= 1e-5 * (gain + sizes[at]) + 100 * (noise[0] + self.noise.max())
        ):
            raise SolveError(
                "Rounding hides the poles that are not stable, so they could not be split off. Give a band= "
                "that leaves out those on the axis, or rescale the states."
            )

    def points(self, omega: Array) -> Array:
        return self.sampler.points(unwarp(omega, self.G.dt))

    def _at_zero(self) -> Array:
        values, noise = self.sampler(self.points(np.zeros(1)))
        if np.isfinite(noise[0]):
            return values[0].real
        if self.band[0] == 0:
            self._look_at_zero()
        found: list[Array] = []
        settling = False
        for decade in range(1, 22):
            values, noise = self.sampler(self.points(np.array([self._rate / 10.0**decade])))
            if not np.isfinite(noise[0]) or (settling and noise[0] > 1e-9 * np.abs(found).max()):
                break
            found.append(values[0])
            steps = np.abs(np.diff(found[-3:], axis=0)).max(axis=(1, 2))
            settling = len(steps) == 2 and steps[1] <= 0.2 * steps[0]
            if settling and steps[1] <= 1e-7 * np.abs(found).max():
                break
        if not settling:
            raise pole_on_axis(0.0)
        return _extrapolated(*found[-2:])

    def _insert(self, omega: Array, values: Array, noise: Array) -> None:
        """Add responses that are without D."""
        D, order = self.G.D, np.argsort(np.append(self.omega, omega))
        self.omega = np.append(self.omega, omega)[order]
        self.noise = np.append(self.noise, noise + 2e-16 * np.linalg.norm(D))[order]
        self.response = np.concatenate([self.response, values + D])[order]

    def _explain(self, omega: Array) -> None:
        """Raise what made ``s E - A`` singular on the axis, unless that is a pole which does not show."""
        elsewhere = (0.83 + 0.61j) * omega[0] if self.G.dt is None else 1.3 + 0.7j
        if np.isinf(self.sampler(np.array([elsewhere]))[1][0]):
            raise singular_pencil()
        self._watch.look(self.points(omega), 1e-4 * (omega if self.G.dt is None else 1 / (1 + 1 / omega)), 8)

    def _look_at_zero(self) -> None:
        self._watch.look(self.points(np.zeros(1)), np.array([1e-5 * self._rate]))

    def _reach_zero(self, top: float) -> None:
        """Go down by decades until the response has settled at its DC value."""
        dc = self._at_zero()
        for decades in np.arange(1, 25).reshape(-1, 2):
            self.add(top / 10.0**decades)
            distance = np.abs(self.response - dc - self.G.D).max(axis=(1, 2))
            if distance[0] <= max(0.03 * distance.max(), 100 * self.noise[0]):
                self._insert(np.zeros(1), dc[None], self.noise[:1])
                return
        raise pole_on_axis(0.0)

    def _reach_infinity(self, top: float) -> None:
        """Go up by decades until the response has settled at a limit, or is seen to grow without one."""
        G = self.G
        for decades in (np.arange(1, 6), *np.arange(6, 15).reshape(-1, 3)):
            self.add(top * 10.0**decades)
            steps = np.abs(np.diff(self.response[-4:], axis=0)).max(axis=(1, 2))
            if steps[-1] <= 100 * self.noise[-1] or np.all(steps[1:] < 0.12 * steps[:-1]):
                break
            if np.all(steps[1:] > 8 * steps[:-1]):
                if G.dt is not None:
                    self._watch.look(np.array([-1.0]), np.array([1e-4]))
                elif decades[0] > 1:
                    raise ImproperError
        else:
            raise ImproperError if G.dt is None else pole_on_axis(np.pi / G.dt)
        self.limit = _extrapolated(*self.response[-2:])
        dynamic = np.abs(self.response[-1] - G.D).max()
        if G.dt is None and (G.E is None or np.abs(self.limit - G.D).max() <= 0.1 * dynamic + self.noise[-1]):
            self.limit = G.D


def _extrapolated(before: Array, last: Array) -> Array:
    """The limit of responses a decade apart. Their real parts are off by a square, which two remove."""
    return last.real + (last - before).real / 99


def _fastest_rate(A: Any, E: Any) -> float:
    """About the size of the fastest pole: the growth of ``|A|`` over the row sums of ``|E|``.

    Its first step alone would give the square of a frequency for positions and velocities.
    """
    A, sizes = abs(sp.csr_array(A)), np.ones(A.shape[0])
    masses = sizes if E is None else abs(sp.csr_array(E)).sum(axis=1)
    growths = []
    for _ in range(8):
        sizes = A @ sizes / np.where(masses > 0, masses, np.inf)
        growths.append(float(sizes.max()))
        sizes = np.where(masses > 0, sizes / (growths[-1] or 1.0), 1.0)
    return min(growths[0], np.sqrt(growths[-1] * growths[-2]) or np.inf) or 1.0
