"""The members of a dense family whose response is at hand, and the search for the peaks of an error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.numerics import Array, largest_singular_values, local_maxima, pole_grid
from lmiform.runtime import progress, schur_seconds
from lmiform.sampling import Projected
from lmiform.systems import StateSpace
from lmiform_problems.families.domain import Domain
from lmiform_problems.families.terms import Terms, points_of

#: A grid's spacing over the distance to the nearest pole.
_SPACING = 0.25
#: A pole that adds less than this share of the strongest one's height has no points of its own.
_FAINT = 1e-7


def member_work(states: int) -> float:
    """The nominal seconds of a new `Member`. Plans use them, so that results do not depend on the machine."""
    return 1e-3 + 3 * schur_seconds(states)


class Spot(NamedTuple):
    """An error, with the place and the frequency of the continuous image at which it is."""

    error: float
    place: Array
    omega: float


class Member:
    """One member, in a form that is cheap at any frequency. Above the band it counts as constant."""

    def __init__(self, atlas: "Atlas", place: Array) -> None:
        self.place, self.weights, self._band = place, atlas.domain.weights(place), atlas.band
        (A, B, C, D, E), dt = atlas.terms.at(self.weights), atlas.terms.dt
        rate = 0.937 * atlas.rate  # A round number might be an unstable pole.
        shift = rate if dt is None else (1 + min(rate, 0.45)) / (1 - min(rate, 0.45))
        K, B = np.hsplit(np.linalg.solve(shift * E - A, np.hstack([E, B])), [len(A)])
        self._form = form = Projected(StateSpace(K, B, C, D, dt=dt), shift, (atlas.band[0], atlas.top))
        #: The upper poles of the continuous image, and the most that each adds to the response.
        self.poles, self.heights = (
            each[np.abs(form.poles) < atlas.top] for each in (form.poles, form.heights)
        )
        seen = self.poles[self.heights >= _FAINT * self.heights.max(initial=0.0)]
        seen = 1j * seen.imag - np.maximum(np.abs(seen.real), 1e-9 * np.abs(seen))
        damped = seen.imag < -seen.real  # One of these an octave calls for the same grid as all.
        octaves = np.unique(np.log2(np.abs(seen[damped]) + 1e-300).round(), return_index=True)[1]
        seen = np.append(seen[~damped], seen[damped][octaves])
        band = (atlas.band[0], atlas.band[1] if atlas.band[1] < atlas.top else np.inf)
        self.omega = np.unique(np.minimum(pole_grid(seen, spacing=_SPACING, band=band), atlas.band[1]))

    def __call__(self, omega: Array) -> Array:
        return self._form(np.minimum(omega, self._band[1]))


class Trace(NamedTuple):
    """A model's error against one member, on a grid that holds the peaks."""

    member: Member
    omega: Array
    response: Array
    errors: Array

    def spot(self, index: int | None = None) -> Spot:
        index = int(self.errors.argmax()) if index is None else index
        return Spot(float(self.errors[index]), self.member.place, float(self.omega[index]))


class Atlas:
    """Members of a family. Each new one goes to `check`.

    `rate` is a frequency in the midst of the dynamics, and above `top` no member's response changes.
    """

    def __init__(
        self,
        terms: Terms,
        domain: Domain,
        rate: float,
        top: float,
        band: tuple[float, float],
        check: Callable[[Member], None],
    ) -> None:
        self.terms, self.domain, self.rate, self.top, self._check = terms, domain, rate, top, check
        self.band, self._is_bounded = (min(band[0], top / 2), min(band[1], top)), band[1] < np.inf
        self.members: list[Member] = []

    def member(self, place: Array) -> Member:
        self._check(member := Member(self, place))
        return member

    def fill(self, places: Array, proceed: Callable[[], bool]) -> None:
        """Add members at these places; the first few even if there is no time."""
        with progress("sampling members", len(places)) as advance:
            for index, place in enumerate(places):
                if not proceed() and index > min(len(self.domain.corners), 8):
                    break
                self.members.append(self.member(place))
                advance()

    def trace(self, model: Terms, member: Member) -> Trace:
        """A parabola through each local maximum and its neighbours gives the peak between them."""
        poles = model.poles(member.weights)
        ringing = poles[poles.imag > np.abs(poles.real)]
        beside = ringing.imag[:, None] + ringing.real[:, None] * np.array([-1, -0.4, 0, 0.4, 1])
        sizes = np.abs(poles[(np.abs(poles) < member.omega[1]) | (np.abs(poles) > member.omega[-1] / 1e4)])
        omega = np.concatenate([member.omega, beside.ravel(), sizes / 3, sizes, 3 * sizes, 1e3 * sizes[-1:]])
        omega = np.unique(np.clip(omega, self.band[0], self.band[1] if self._is_bounded else np.inf))

        def evaluated(omega: Array) -> tuple[Array, ...]:
            response = member(omega)
            return omega, response, largest_singular_values(model.response(member.weights, omega) - response)

        _, _, errors = coarse = evaluated(omega)
        inner = local_maxima(errors)
        inner = inner[(inner > 0) & (inner < len(omega) - 1) & (errors[inner] > 0.3 * errors.max())]
        if not inner.size:
            return Trace(member, *coarse)
        below, above = omega[inner] - omega[inner - 1], omega[inner + 1] - omega[inner]
        rise, fall = (errors[inner] - errors[inner - 1]) / below, (errors[inner] - errors[inner + 1]) / above
        fine = evaluated(omega[inner] + (rise * above - fall * below) / (2 * (rise + fall)))
        order = np.unique(np.append(omega, fine[0]), return_index=True)[1]
        return Trace(member, *(np.concatenate(pair)[order] for pair in zip(coarse, fine, strict=True)))

    def survey(
        self, model: Terms, places: Array, climbs: int, proceed: Callable[[], bool], *, keep: bool = True
    ) -> list[Trace]:
        """The error at every member, at fresh `places`, and at the summits above the highest peaks.

        With `keep`, the fresh members that show more than the old ones did, or an unstable model, join them.
        """
        traces = [self.trace(model, member) for member in self.members]
        known = max(trace.errors.max() for trace in traces)
        if not self.domain.dimension:
            return traces
        fresh = [self.trace(model, self.member(place)) for place in places if proceed()]
        reached = [trace.member.place for trace in traces]
        for spot in highest(traces + fresh, climbs):
            if not proceed():
                break
            summit = self.climb(model, spot)
            gap = np.abs(np.array(reached) - summit.place).max(axis=1).min()
            if gap > 1e-6 and (summit.error > 1.003 * spot.error or not keep) and summit.error > 0.9 * known:
                reached.append(summit.place)
                fresh.append(self.trace(model, self.member(summit.place)))
        if keep:
            self.members += [
                trace.member
                for trace in fresh
                if trace.errors.max() > 0.97 * known or (model.poles(trace.member.weights).real >= 0).any()
            ]
        return traces + fresh

    def climb(self, model: Terms, spot: Spot) -> Spot:
        """A local maximum of the error over the place and the frequency together."""
        from scipy.optimize import minimize

        if not spot.error:
            return spot
        domain, omega, size = self.domain, min(spot.omega, self.band[1]), len(spot.place)
        poles = model.poles(domain.weights(spot.place))
        width = min(np.abs(1j * omega - poles).min(initial=np.inf) / (omega or 1.0), 1.0)
        # Units of the place and of the frequency's logarithm, in which a first step has length one.
        units = np.append(np.full(size, 0.1), 0.5) * max(width, 1e-3)

        def located(x: Array) -> tuple[Array, float]:
            return np.clip(spot.place + units[:-1] * x[:-1], 0, 1), omega * np.exp(units[-1] * x[-1])

        def descent(x: Array) -> tuple[float, Array]:
            place, at = located(x)
            weights = domain.weights(place)
            (full, full_slopes), (small, slopes) = (_slopes(G, weights, at) for G in (self.terms, model))
            U, values, Vh = np.linalg.svd(small - full)
            slopes = (U[:, 0].conj() @ (slopes - full_slopes) @ Vh[0].conj()).real
            moves = (domain.weights(place + 1e-7 * np.eye(size)) - weights) / 1e-7
            return -values[0] / spot.error, -units * np.append(moves @ slopes[:-1], slopes[-1]) / spot.error

        reach = np.log(np.clip(np.array(self.band) / (omega or 1.0), 1e-2, 1e2)) if omega else np.zeros(2)
        bounds = np.vstack([np.column_stack([-spot.place, 1 - spot.place]), reach]) / units[:, None]
        options = {"maxfun": 25, "ftol": 1e-6, "gtol": 1e-5}
        found = minimize(
            descent, np.zeros(size + 1), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return Spot(-found.fun * spot.error, *located(found.x)) if found.fun < -1 else spot


def highest(traces: list[Trace], count: int) -> list[Spot]:
    """The highest peaks, without those that lie beside a higher one."""
    spots = [trace.spot(index) for trace in traces for index in local_maxima(trace.errors)[:3]]
    chosen: list[Spot] = []
    for spot in sorted(spots, key=lambda spot: -spot.error):
        if len(chosen) == count:
            break
        if not any(
            np.abs(spot.place - other.place).max(initial=0.0) < 0.04
            and abs(spot.omega - other.omega) <= 0.1 * other.omega
            for other in chosen
        ):
            chosen.append(spot)
    return chosen


def _slopes(terms: Terms, weights: Array, omega: float) -> tuple[Array, Array]:
    """The response, and its derivatives in the weights and then in the logarithm of the frequency."""
    (A, B, C, D, E), s = terms.at(weights), points_of(np.array(omega), terms.dt)
    if not terms.order:
        return D, np.concatenate([terms.D, 0 * terms.D[:1]])
    factors = la.lu_factor(s * E - A, check_finite=False)
    X, Y = la.lu_solve(factors, B, check_finite=False), la.lu_solve(factors, C.T, 1, check_finite=False).T

    def times(stack: Array) -> Array:
        return stack @ X.real + 1j * (stack @ X.imag)

    slopes = Y @ (times(terms.A) + terms.B) + terms.C @ X + terms.D
    if terms.has_varying_mass:
        slopes -= s * Y @ times(terms.masses)
    speed = 1j * omega if terms.dt is None else 2j * omega / (1 - 1j * omega) ** 2
    return C @ X + D, np.concatenate([slopes, [-speed * Y @ times(E)]])
