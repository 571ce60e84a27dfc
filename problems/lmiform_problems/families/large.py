"""A family with too many states for dense linear algebra, for which a projection stands in."""

from concurrent.futures import Executor

import numpy as np

from lmiform import InputError
from lmiform.numerics import Array
from lmiform_problems.families import structure
from lmiform_problems.families.atlas import Member
from lmiform_problems.families.pencil import Pencil
from lmiform_problems.families.projection import Projection
from lmiform_problems.families.target import Target, margins
from lmiform_problems.families.terms import Matrices

#: A family with more states is projected first.
DENSE_STATES = 150
#: The projection may be off by the first share of an error. Past that it is grown to the second.
ALLOWED, _WANTED = 0.03, 0.004
#: The shares of the gain to which it is grown at first, and at most.
_COARSEST, _FINEST = 5e-3, 1e-11
#: So many poles of the projection, and two more for each vertex, are looked for in the family itself.
_SUSPECTS = 16


class LargeTarget(Target):
    is_projected = True

    @property
    def sample_seconds(self) -> float:
        return self.projection.latency

    def true_response(self, place: Array, omega: Array) -> Array:
        return self.projection.sample(
            np.tile(place, (len(omega), 1)), np.minimum(omega, 1e12 * self.atlas.top)
        )

    def sharpen(self, error: float) -> bool:
        projection = self.projection
        if max(projection.misfit, self._share * projection.gain / 2) > ALLOWED * error:
            self._grow(_WANTED * error / (projection.gain or 1.0))
        if projection.terms.order == self.terms.order or self.deadline.expired:
            return False
        self._chart_projection(np.array([member.place for member in self.atlas.members]))
        return True

    def make_room(self, order: int) -> None:
        self._enrich(order)
        self.sharpen(np.inf)

    def _prepare(self, matrices: Matrices, executor: Executor | None, order: int) -> None:
        matrices, domain = structure.driven(matrices), self.domain
        self.dissipative = structure.is_dissipative(matrices, domain.vertices, self.dt is not None)
        matrices = structure.with_unit_diagonal(matrices if self.dissipative else structure.evened(matrices))
        self.is_singular = not all(np.all(abs(matrices["E"][0]).sum(axis=axis)) for axis in (0, 1))
        self.projection = Projection(Pencil(matrices, self.dt), domain, self.band, executor, self.deadline)
        self._suspects, self._share = _SUSPECTS + 2 * len(domain.corners), 1.0
        self._grow(_COARSEST)
        self._enrich(order)
        self._chart_projection(self._first_places(self.projection.terms.order))

    def _grow(self, share: float) -> None:
        self._share = min(max(share, _FINEST), self._share)
        with self.deadline.keeping(share=0.6):
            self.projection.grow(self._share)

    def _enrich(self, order: int) -> None:
        while self.projection.terms.order < 3 * order and self._share > _FINEST:
            self._grow(self._share / 30)

    def _chart_projection(self, places: Array) -> None:
        slowest, fastest = self.projection.slowest, self.projection.fastest
        top = (1e2 if self.is_singular else 1e4) * fastest
        self._chart(self.projection.terms, min(np.sqrt(slowest * fastest), 1e4 * slowest), top, places)
        if self.is_singular and self.dt is None and self.band[1] == np.inf:
            lower, upper = np.linalg.norm(
                self.true_response(places[0], np.array([top / 30, top])), axis=(1, 2)
            )[[0, -1]]
            if upper > max(10 * lower, 1e-3 * self.projection.gain):
                raise InputError(
                    "The family's response grows without bound, so no model matches it at all frequencies. "
                    "Give a band= with an upper end."
                )

    def _check(self, member: Member) -> None:
        """A projection may have unstable poles of its own, so each is looked for in the member itself."""
        projection = self.projection
        seen = member.heights > self._share * projection.gain
        doubtful = np.flatnonzero(seen & (margins(member.poles, projection.slowest) <= 0))
        for index in doubtful[np.argsort(-member.heights[doubtful])][: min(self._suspects, 2)]:
            self._suspects -= 1
            pole = projection.pencil.pole_near(member.weights, member.poles[index])
            if pole is not None and margins(np.array([pole]), projection.slowest)[0] <= 0:
                raise self.unstable(member.place, pole)
