"""A dense family that interpolates a large one, by projection on a basis that grows greedily.

One basis holds the solves of both sides. So the projection matches the response and its first derivatives in
the frequency and the parameters at each sample, and keeps a dissipative family so.
"""

import time
from concurrent.futures import Executor
from contextlib import closing, suppress

import numpy as np

from lmiform import InputError
from lmiform.numerics import Array, Basis, largest_singular_values, projected
from lmiform.runtime import Budget, progress
from lmiform.sampling import Workers
from lmiform.systems import parameters_text
from lmiform_problems.families.domain import Domain
from lmiform_problems.families.pencil import Pencil
from lmiform_problems.families.terms import Terms, combined, points_of

#: The most states of the projection, and the most bytes of its basis.
MAX_STATES, _BASIS_BYTES = 400, 8e8
#: A round samples so many of the candidates with the largest residuals, and one at random.
_CANDIDATES, _GREEDY = 160, 5
#: The rows of the random sketch that stands for a residual.
_SKETCH = 12


class Projection:
    """`terms` is the dense family, which is to match the large one at the frequencies of `band`."""

    def __init__(
        self,
        pencil: Pencil,
        domain: Domain,
        band: tuple[float, float],
        executor: Executor | None,
        deadline: Budget,
    ) -> None:
        self.pencil, self.domain, self.band, self.deadline = pencil, domain, band, deadline
        self._workers, self._rng = Workers((pencil,), executor), np.random.default_rng(0)
        self._capacity = min(pencil.size, MAX_STATES, int(_BASIS_BYTES / (8 * pencil.size)))
        self._basis = Basis(pencil.size, self._capacity)
        self._small = [np.zeros((0, 0)) for _ in pencil.terms]
        sketch = self._rng.normal(size=(pencil.size, _SKETCH))
        self._sketched = np.array([M.T @ sketch for M in pencil.terms]), sketch.T @ pencil.B
        #: The largest gain of the samples so far, and the largest miss among the last ones.
        self.gain, self.misfit, began = 0.0, np.inf, time.monotonic()
        self.slowest, self.fastest = pencil.rates(domain.vertices)
        #: About the seconds of one sample.
        self.latency = (time.monotonic() - began) / 2
        self.terms = self._project()
        omega = np.append(band[0], np.geomspace(*self._span, 5)[1:-1])
        self.sample(np.array([domain.corners[-1], *[domain.centre] * 3]), omega, 0.0)
        if not self.terms.order:
            raise InputError("B and C are zero, so the family has no dynamics to reduce.")

    @property
    def is_full(self) -> bool:
        return self._basis.size >= self._capacity

    def sample(self, places: Array, omega: Array, allowed: float | None = None) -> Array:
        """The true responses, as many as time allows. One that is missed by `allowed` joins the basis."""
        weights, points = self.domain.weights(places), points_of(omega, self.pencil.dt).tolist()
        expected = [None] * len(omega) if allowed is None else self.expected(places, omega)
        tasks = [(*task, allowed) for task in zip(weights, points, expected, strict=True)]
        found, began = [], time.monotonic()
        with closing(self._workers.map(Pencil.sample, tasks)) as samples:
            for place, sample in zip(places, samples, strict=True):
                if sample is None:
                    raise InputError(
                        f"The member at {parameters_text(self.domain.parameters(place))} is not stable: it "
                        "has a pole on the boundary, or its pencil is singular. Narrow the box."
                    )
                found.append(sample.response)
                self._workers.factor_entries = max(self._workers.factor_entries, sample.factor_entries)
                self.gain = max(self.gain, float(np.linalg.norm(sample.response, 2)))
                if sample.directions is not None:
                    self._absorb(sample.directions, (allowed or 0.0) / (self.gain or 1.0))
                self.latency = (time.monotonic() - began) / len(found)
                if not self.deadline.allows(2 * self.latency):
                    break
        self.terms = self._project()
        return np.array(found)

    def expected(self, places: Array, omega: Array) -> Array:
        return self.terms.response(self.domain.weights(places), omega)

    def grow(self, share: float) -> None:
        """Sample where the residual is largest, until two rounds are predicted to this share of the gain."""
        passed, proceed = 0, self.deadline.pace()
        with progress("projecting") as advance:
            while passed < 2 and proceed() and not self.is_full:
                places, omega = self._candidates()
                expected, size = self.expected(places, omega), self.terms.order
                found = self.sample(places, omega, share * self.gain / 2)
                misfit = float(largest_singular_values(found - expected[: len(found)]).max())
                self.misfit = max(self.misfit, misfit) if passed else misfit
                passed = passed + 1 if misfit <= share * self.gain or size == self.terms.order else 0
                advance(f"{self.terms.order} states, off by {misfit:.2g}")

    @property
    def _span(self) -> tuple[float, float]:
        high = min(max(3 * self.fastest, 10 * self.band[0]), self.band[1])
        return min(max(self.slowest / 10, self.band[0]), high / 1.01), high

    def _candidates(self) -> tuple[Array, Array]:
        """Places and frequencies. Some lie at vertices, and some at the resonances of one member."""
        domain, rng, (low, high) = self.domain, self._rng, self._span
        corners = domain.corners[rng.integers(len(domain.corners), size=_CANDIDATES // 4)]
        places = np.vstack([domain.sample(_CANDIDATES - len(corners), rng), corners])
        omega = low * (high / low) ** rng.random(_CANDIDATES)
        omega[1::12] = self.band[0]
        with suppress(np.linalg.LinAlgError):
            poles = self.terms.poles(domain.weights(places[2]))
            ringing = poles.imag[poles.imag > 3 * np.abs(poles.real)]
            ringing = rng.permutation(ringing[(ringing > low) & (ringing < high)])[: _CANDIDATES // 4]
            places[2 : 2 + len(ringing)], omega[2 : 2 + len(ringing)] = places[2], ringing
        spots = np.column_stack([places, np.log10(omega + low) / 3])
        scores, chosen = self._scores(domain.weights(places), points_of(omega, self.pencil.dt)), [0]
        for turn in range(_GREEDY):
            chosen.append(best := int(scores[turn % 2].argmax()))
            # The samples of one round cannot know of each other, so each lowers the scores of those near it.
            scores *= np.minimum(np.linalg.norm(spots - spots[best], axis=1) / 0.5, 1) ** 2
        return places[chosen], omega[chosen]

    def _scores(self, weights: Array, points: Array) -> Array:
        """Two guesses of the error: the residual times what the newest states add, and times the response."""
        sketched, k, scores = self._sketched[0].mT @ self._basis.columns, 2 * self.terms.order // 3, []
        for theta, s in zip(weights, points, strict=True):
            A, B, C, _, E = self.terms.at(theta)
            M, right = s * E - A, combined(theta, self._sketched[1])
            try:
                X, earlier = np.linalg.solve(M, B), np.linalg.solve(M[:k, :k], B[:k])
            except np.linalg.LinAlgError:  # The projection has a pole there, which a sample will move.
                scores.append(np.full(2, 1e100))
                continue
            residual = np.linalg.norm(combined(self.pencil.coefficients(theta, s), sketched) @ X - right)
            sizes = np.linalg.norm([C @ X - C[:, :k] @ earlier, C @ X], axis=(1, 2))
            scores.append(residual / (np.linalg.norm(right) or 1.0) * sizes)
        return np.array(scores).T

    def _absorb(self, directions: Array, share: float) -> None:
        """Take in all but what changes the response by far less than this share of the gain."""
        vectors, sizes = self._basis.lacking(directions)
        least = max(min(0.1 * sizes[0], 0.03 * np.sqrt(share)), 1e-11)
        count = min(int(np.sum(sizes > least)), self._capacity - self._basis.size)
        with suppress(np.linalg.LinAlgError):  # The directions were rounding after all.
            self._basis.extend(vectors[:, :count])

    def _project(self) -> Terms:
        V, pencil, count = self._basis.columns, self.pencil, self.pencil.count
        self._small = [projected(M, V, V, known) for M, known in zip(pencil.terms, self._small, strict=True)]
        E = np.zeros((count, V.shape[1], V.shape[1]))
        E[: len(self._small) - count] = self._small[count:]
        return Terms(np.array(self._small[:count]), V.T @ pencil.B, pencil.C @ V, pencil.D, E, pencil.dt)
