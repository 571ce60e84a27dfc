"""What a method is given of a family: dense terms with their atlas, and how a model is checked against it."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from lmiform import InputError
from lmiform.numerics import EVERYWHERE, Array, dense, equilibrate, state_scales
from lmiform.reduction import Request
from lmiform.solving import Solution
from lmiform.systems import Family, parameters_text, to_continuous, unwarp, warp, without_mass
from lmiform_problems.families import structure
from lmiform_problems.families.atlas import Atlas, Member, member_work
from lmiform_problems.families.domain import Domain
from lmiform_problems.families.stability import Proof, prove
from lmiform_problems.families.terms import Matrices, Terms, combined, form_of, mixed


class Claim(NamedTuple):
    """The last model that a search gave, with the order that was asked for and the error that it knew of."""

    model: Family
    order: int
    error: float
    origin: str


class Target:
    """A family that is small enough for dense linear algebra."""

    is_projected = False
    atlas: Atlas

    def __init__(self, family: Family, request: Request) -> None:
        self.family, self.domain, self.deadline = family, Domain.of(family), request.deadline
        self.order, self.dt, self.time_varying = family.order, family.dt, request.time_varying
        low, high = warp(np.array(request.goal.band or EVERYWHERE), family.dt)
        self.band, self.rng = (float(low), float(high)), np.random.default_rng(0)
        matrices = structure.with_mass(mixed(family, self.domain))
        self.form = form_of(matrices)
        self.claim: Claim | None = None
        self._proofs: list[tuple[Family, Proof]] = []
        self._prepare(matrices, request.executor, request.highest_order or 0)
        if self.is_singular:  # The algebraic equations may carry any parameter into D.
            self.form["D"] = np.ones_like(self.form["D"])
        if request.goal.feedthrough is not None:
            if self.is_singular:
                raise InputError(
                    "E is singular, so the algebraic equations add to D. Leave match_feedthrough= out."
                )
            self.form["D"] = np.zeros_like(self.form["D"])

    @property
    def terms(self) -> Terms:
        return self.atlas.terms

    @property
    def sample_seconds(self) -> float:
        """About how long one response of the user's own matrices takes."""
        return self.member_seconds / 5

    @property
    def thorough(self) -> tuple[int, int]:
        """The fresh members, and the peaks to climb, of a thorough search for the worst error."""
        count, affordable = self.domain.dimension, _affordable(self.terms.order)
        return min(30 * count, 160, affordable), min(4 + 8 * count, 40, affordable // 2)

    def true_response(self, place: Array, omega: Array) -> Array:
        """Of the user's own member, at frequencies of the continuous image, as far as time allows."""
        return self.family.at(self.domain.parameters(place)).response(unwarp(omega, self.dt))

    def sharpen(self, error: float) -> bool:
        """Make `terms` accurate enough to show an error of this size. True if they have changed."""
        return False

    def make_room(self, order: int) -> None:
        """Make `terms` rich enough to be reduced to this order."""

    def as_family(self, model: Terms) -> Family:
        """With the user's parameters, and with the user's own D if that is to be kept."""
        stacks = {name: stack for name in "ABCDE" if (stack := getattr(model, name)) is not None}
        terms = {name: combined(self.domain.unmix, M) if M[1:].any() else M[0] for name, M in stacks.items()}
        return self.family.with_terms(**terms | ({} if self.form["D"].any() else {"D": self.family.D}))

    def proof(self, model: Family, solve: Callable[..., Solution]) -> Proof:
        """That every member of a reduced family is stable, from the matrices that the user gets."""
        if not (known := [proof for other, proof in self._proofs if other is model]):
            # There is no answer without it, so it may pass the time limit a little.
            limit = self.deadline.remaining and max(self.deadline.room - 0.8, 0.5)
            terms = Terms.of(model, self.domain)
            known = [prove(terms, self.domain, partial(solve, time_limit=limit), self.deadline)]
            self._proofs.append((model, known[0]))
        return known[0]

    def unstable(self, place: Array, pole: complex) -> InputError:
        """The error for a member with this pole in its continuous image."""
        doubt = ", which rounding cannot tell from the boundary" if pole.real < 0 else ""
        pole = pole if self.dt is None else (1 + pole) / (1 - pole)
        return InputError(
            f"The member at {parameters_text(self.domain.parameters(place))} is not stable: it has a pole at "
            f"{pole if abs(pole.imag) > 1e-9 * abs(pole) else pole.real:.4g}{doubt}. Every member must be "
            "stable. Narrow the range of the parameters, or close the loop first."
        )

    def _prepare(self, matrices: Matrices, executor: Executor | None, order: int) -> None:
        if not self.order:
            raise InputError("The family has no states, so there is nothing to reduce.")
        domain, rates = self.domain, []
        for place in (domain.centre, *domain.corners):
            member = without_mass(self.family.at(domain.parameters(place)))
            if self.dt is not None and (member.poles() == -1).any():
                raise self.unstable(place, 1e300j)
            self._check_poles(place, poles := to_continuous(member).poles())
            rates.append(np.abs(poles))
        self.is_singular, sizes = min(map(len, rates)) < self.order, np.concatenate(rates)
        slowest, fastest = (sizes.min(), sizes.max()) if sizes.size else (1.0, 1.0)
        self.dissipative = structure.is_dissipative(matrices, domain.vertices, self.dt is not None)
        rate, top = np.sqrt(slowest * fastest), (1e3 if self.is_singular else 1e6) * fastest
        self._chart(
            self._scaled(matrices, rate if self.dt is None else 1.0),
            rate,
            top,
            self._first_places(self.order),
        )
        if not self.dissipative and domain.dimension:
            self._seek_instability()

    def _scaled(self, matrices: Matrices, rate: float) -> Terms:
        if self.family.E and not self.dissipative:
            sizes = dense(abs(matrices["A"][0]) + rate * abs(matrices["E"][0]))
            matrices = structure.rescaled(matrices, *equilibrate(sizes))
        terms = Terms.stacked(matrices, self.dt)
        if self.is_singular:
            return terms
        terms = terms.with_unit_mass(symmetric=self.dissipative)
        if self.dissipative:
            return terms
        scales = state_scales(*(np.abs(M).max(axis=0) for M in (terms.A, terms.B, terms.C)))
        return terms.in_states(np.diag(1 / scales), np.diag(scales))

    def _first_places(self, states: int) -> Array:
        domain, count = self.domain, self.domain.dimension
        inner = domain.sample(min(10 * count**2, 35 * count, 240, _affordable(states)), self.rng)
        return np.vstack([domain.centre, *[domain.corners, inner] * bool(count)])

    def _chart(self, terms: Terms, rate: float, top: float, places: Array) -> None:
        self.atlas, began = Atlas(terms, self.domain, rate, top, self.band, self._check), time.monotonic()
        with self.deadline.keeping(share=0.7):
            self.atlas.fill(places, self.deadline.pace())
        #: About how long it takes to add a member, and the largest gain of those at hand.
        self.member_seconds = (time.monotonic() - began) / len(self.atlas.members)
        responses = (member(member.omega) for member in self.atlas.members)
        self.gain = max(float(np.linalg.norm(values, axis=(1, 2)).max()) for values in responses)

    def _check(self, member: Member) -> None:
        self._check_poles(member.place, member.poles)

    def _check_poles(self, place: Array, poles: Array) -> None:
        if poles.size and (room := margins(poles)).min() <= 0:
            raise self.unstable(place, poles[room.argmin()])

    def _seek_instability(self) -> None:
        """Go down from the members whose damping, and whose rate of decay, is least."""
        from scipy.optimize import minimize

        measures: list[Callable[[Array], float]] = [
            lambda poles: np.min(-poles.real / np.abs(poles), initial=1.0),
            lambda poles: np.min(-poles.real / self.atlas.rate, initial=1e9),
        ]
        for measure in measures:
            start = min(self.atlas.members, key=lambda member: measure(member.poles))
            if self.deadline.allows(100 * self.member_seconds):
                minimize(
                    lambda place, measure, first: measure(self.atlas.member(place).poles) / first,
                    start.place,
                    (measure, measure(start.poles)),
                    method="L-BFGS-B",
                    bounds=[(0, 1)] * len(start.place),
                    options={"maxfun": 25, "eps": 1e-5, "ftol": 1e-3},
                )


def _affordable(states: int) -> int:
    """The most members of this size in one search."""
    return max(int(8 / member_work(states)), 24)


def margins(poles: Array, rate: float | None = None) -> Array:
    """How far each pole is left of the axis, less what rounding leaves in doubt."""
    sizes = np.abs(poles)
    return -poles.real - 1e-11 * sizes - (1e-14 * sizes.max() if rate is None else 1e-9 * rate)
