"""Adaptive sampling: true samples of a large model, until they give its response everywhere in a band.

Between the samples the response is that of a projection. Where that would grow too large, or rounding
keeps it from the true samples, it is given up for local interpolation, which takes more samples.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lmiform.errors import SolveError
from lmiform.numerics.arrays import Array, Band
from lmiform.numerics.pencil import Sample
from lmiform.runtime import Deadline
from lmiform.runtime.budget import Budget, OutOfTime, balance_seconds
from lmiform.sampling.instability import Deflation
from lmiform.sampling.interpolation import LocalRational
from lmiform.sampling.projected import Projected
from lmiform.sampling.projection import Projection
from lmiform.sampling.spanning import SpanningSamples
from lmiform.sampling.timed_sampler import TimedSampler
from lmiform.systems.statespace import StateSpace

MAX_SAMPLES = 6000
#: Under a time limit a projection is begun only if there is time for this many plain samples, and for
#: these nominal seconds of dense work.
_PROJECTION_SAMPLES, _PROJECTION_SECONDS = 200, 3.0

Tolerance = Callable[[Array], Array]


class AdaptiveSamples(SpanningSamples):
    """Samples that are refined on demand, and the response between them."""

    def __init__(self, sampler: TimedSampler, deflation: Deflation, band: Band, deadline: Budget) -> None:
        projection = Projection(sampler.G)
        self._projection = projection if projection.usable else None
        #: While new samples extend the projection: the error that each is allowed, if it is allowed any.
        self._extending: dict[float, float] | None = {}
        self._local: LocalRational | None = None
        #: Whether every call of `resolve` has reached its tolerance.
        self.resolved = True
        #: Whether it was the time limit that kept one from it.
        self.hurried = False
        #: The least error that was allowed in the latest round, and at the end of any earlier `resolve`.
        self._latest, self._finest = 0.0, np.inf
        super().__init__(sampler, deflation, band, deadline)
        self._extending = None
        positive = self.omega[(self.omega > 0) & (self.omega <= self._top)]
        self._middle = float(np.sqrt(positive[0] * positive[-1]))
        if self._projection is None or not self._projection.order:
            self._give_up_projection()

    @property
    def projected(self) -> Projected | None:
        """The projected model, unless the response is interpolated locally."""
        if self._projection is None:
            return None
        return self._projection.model(self._middle, (self.omega[0], self.omega[-1]))

    @property
    def local(self) -> LocalRational:
        if self._local is None or len(self._local.omega) < len(self.omega):
            self._local = LocalRational(self.omega, self.response, self.noise)
        return self._local

    def predict(self, omega: Array) -> Array:
        """The response anywhere in the band, without a factorization."""
        values = (self.projected or self.local)(np.minimum(omega, self.omega[-1]))
        if self.limit is not None:
            far = omega > self.omega[-1]
            values[far] = self.limit + (values[far] - self.limit) * (self.omega[-1] / omega[far, None, None])
        return values

    def grid(self) -> Array:
        """Frequencies on which `predict` shows every peak."""
        peaks = self.projected.grid(self._floor, 0.35) if self.projected else self.local.around_peaks()
        return np.unique(np.concatenate([self.omega, self._inside(np.arange(1, 4) / 4).ravel(), peaks]))

    def known(self) -> tuple[Array, Array]:
        """Frequencies that are close enough to determine the response, and the response there."""
        if not (self.projected and self.resolved):
            return self.omega, self.response
        omega = self.projected.grid(self._floor, 0.6)
        return omega, self.predict(omega)

    def merged(self) -> tuple[Array, Array]:
        """The true samples, with what is `known` between them."""
        omega, response = self.known()
        omega, rows = np.unique(np.append(self.omega, omega), return_index=True)
        return omega, np.concatenate([self.response, response])[rows]

    def stable_part(self) -> StateSpace | None:
        """The continuous image of a stable model that is likely to fit at all frequencies, or None."""
        if self.projected and self.resolved and self.limit is not None and self.band[0] == 0:
            with suppress(SolveError, np.linalg.LinAlgError):
                G = self.projected.stable_part()
                return StateSpace(G.A, G.B, G.C, self.limit)
        return None

    def interpolation_seconds(self, samples: int | None = None) -> float:
        """About how long it takes to interpolate so many samples, by default these, and to find the poles."""
        channels = self.G.inputs * self.G.outputs
        return self.deadline.forecast((samples or len(self.omega)) * (5e-4 + 1e-5 * channels))

    def resolve(self, tolerance: Callable[[], Tolerance]) -> None:
        """Sample until two interpolants agree to within ``tolerance()(omega)`` everywhere."""
        done, deadline = False, self.deadline
        if not deadline.allows(self.interpolation_seconds() / 4):
            self.resolved, self.hurried = False, True
            return
        while not done:
            allowed = tolerance()
            self._latest = float(allowed(self.omega).min())
            self.sampler.accuracy = 1e-5 * min(self._finest, self._latest)
            tested = self._projection and self._projection.tested
            coarse = tested or LocalRational(self.omega, self.response, self.noise, width=18)
            self._look_for_instability(coarse, thorough=False)
            with deadline.keeping(self.interpolation_seconds(2 * len(self.omega))):
                done, late = not self._refine(coarse, allowed), deadline.expired
            if late or len(self.omega) >= MAX_SAMPLES:
                break
        self._finest = min(self._finest, self._latest)
        self.resolved &= done
        self.hurried |= late and not done
        self._look_for_instability(coarse if done else None, thorough=True)

    def trace(self, allowed: Tolerance) -> None:
        """Sample until straight lines between the samples are within `allowed`, or 1% of the gain."""
        while self.deadline.proceed(self.interpolation_seconds()) and len(self.omega) < MAX_SAMPLES:
            probes = self._inside(np.array([0.5])).ravel()
            values = self.predict(probes)
            bend = np.linalg.norm(values - (self.response[1:] + self.response[:-1]) / 2, 2, axis=(1, 2))
            limit = np.maximum(allowed(probes), 0.01 * np.linalg.norm(values, 2, axis=(1, 2)))
            wanted = self._splits(probes, np.arange(len(probes)), bend / (limit + 1e-300))
            if not wanted.size:
                return
            self.add(wanted, optional=True)

    @property
    def _floor(self) -> float:
        """A pole that adds less than this to the response need not be followed."""
        return max(0.1 * min(self._finest, self._latest), 1e-14 * np.abs(self.response).max())

    def _refine(self, coarse: Projected | LocalRational, allowed: Tolerance) -> bool:
        """One round of `resolve`. False if nothing was left to do."""
        fine, projection = self.projected or self.local, self._projection
        if isinstance(fine, Projected):
            both = (fine, coarse) if isinstance(coarse, Projected) else (fine,)
            peaks = np.concatenate([each.resonances(self.omega, self._floor) for each in both])
        else:
            peaks = fine.resonances()
        probes = np.concatenate([self._inside(np.array([0.5, 0.2, 0.8])).T.ravel(), peaks])
        owners = np.clip(np.searchsorted(self.omega, probes) - 1, 0, len(self.omega) - 2)
        doubt = np.linalg.norm(fine(probes) - coarse(probes), axis=(1, 2))
        noise = np.maximum(self.noise[1:], self.noise[:-1])[owners]
        wanted = self._splits(probes, owners, doubt / (allowed(probes) + 100 * noise + 1e-300))
        if projection is None:
            self.add(wanted, optional=True)
            return bool(wanted.size)

        misses = np.linalg.norm(fine(self.omega) - self.response, axis=(1, 2))
        missed = self.omega[~(misses <= allowed(self.omega) + 100 * self.noise)]
        again, projection.tested = np.setdiff1d(missed, projection.absorbed), self.projected
        if wanted.size or again.size:
            self._extend(wanted, allowed(wanted), again)
        if self._projection is None or (missed.size and not (wanted.size or again.size)):
            self._give_up_projection()
        return bool(wanted.size or missed.size)

    def _extend(self, new: Array, allowed: Array, again: Array) -> None:
        """Extend the projection by new samples as far as `allowed` calls for, and by old ones in full."""
        self._extending = dict(zip(new, allowed, strict=True))
        try:
            self.add(new, optional=True)
            if again.size and self._projection and self.deadline.proceed(2 * self.sampler.latency):
                self._take(again, self.deadline)
        finally:
            self._extending = None

    def _take(self, omega: Array, deadline: Deadline | None) -> tuple[Array, Array]:
        projection, allowed, budget = self._projection, self._extending, self.deadline
        timing = budget.remaining is not None and not self.sampler.count  # The first shows what they cost.
        # Far above the poles the first samples only show the limit.
        beyond = not self._latest and omega.min() > self._top
        if projection is None or allowed is None or timing or beyond:
            found = self.sampler(self.points(omega), deadline)
            needed = _PROJECTION_SAMPLES * self.sampler.latency
            if timing and not budget.allows(needed + budget.forecast(_PROJECTION_SECONDS)):
                self._projection = None
            return found
        gaps = np.abs(omega[:, None] - np.append(self.omega, omega))
        reach = np.where(gaps > 0, gaps, np.inf).min(axis=1)
        reach = np.where(omega > 0, np.minimum(reach, omega), reach)

        def receive(index: int, sample: Sample) -> None:
            frequency = float(omega[index])
            projection.absorb(frequency, sample, float(reach[index]), allowed.get(frequency, 0.0))

        found = self.sampler(self.points(omega), deadline, moments=projection.moments, receive=receive)
        if not (projection.usable and budget.allows(budget.forecast(6 * balance_seconds(projection.order)))):
            self._projection = None
        return found

    def _give_up_projection(self) -> None:
        """Local interpolation starts from at least three samples a decade."""
        self._projection, positive = None, self.omega[self.omega > 0]
        decades = np.log10(self._top / positive[0])
        pieces = int(np.ceil(max(3 * decades, 24)))
        extra = np.geomspace(positive[0], self._top, pieces + 1)
        apart = np.abs(np.log10(extra[:, None] / positive)).min(axis=1) > 0.4 * decades / pieces
        self.add(extra[apart], optional=True)

    def _look_for_instability(self, coarse: Projected | LocalRational | None, *, thorough: bool) -> None:
        if (projected := self.projected) and self._projection:
            suspects, most = projected.suspects(self._projection.earlier, 10 * self._floor, thorough), 24
        else:
            second = coarse if isinstance(coarse, LocalRational) else None
            suspects, most = self.local.suspects(second, thorough), 3 if thorough else 1
        try:
            self._watch.check(suspects, most)
        except OutOfTime:
            self.resolved, self.hurried = False, True

    def _splits(self, probes: Array, owners: Array, excess: Array) -> Array:
        """A place in each interval with an `excess` above one: at a pole if that is worst, else midway."""
        starts, lengths = self.omega[:-1], np.diff(self.omega)
        worst = np.argsort(-excess, kind="stable")
        worst = worst[(excess[worst] > 1) & (lengths > 1e-11 * starts)[owners[worst]]]
        worst = worst[np.sort(np.unique(owners[worst], return_index=True)[1])]
        worst = worst[: max(MAX_SAMPLES - len(self.omega), 1)]
        rows = owners[worst]
        inner = np.abs((probes[worst] - starts[rows]) / lengths[rows] - 0.5) < 0.45
        return np.where(inner & (worst >= 3 * len(starts)), probes[worst], probes[rows])

    def _inside(self, shares: Array) -> Array:
        """Points in each interval, spaced in the logarithm; the interval from zero counts as two decades."""
        ends = self.omega[1:, None]
        starts = np.where(self.omega[:-1, None] > 0, self.omega[:-1, None], ends / 100)
        return starts * (ends / starts) ** shares
