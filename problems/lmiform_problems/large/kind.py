"""A model that is known only through samples of its response: a large sparse one, or an improper one.

Poles that are not stable are split off and kept. For the rest, methods are given a stable surrogate. A
response with too many resonances for that is given as the samples themselves. Errors and bounds always
refer to the true samples.
"""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform import InputError
from lmiform.analysis import Certificate, Goal, Peak, not_invertible, require_invertible, telling_frequencies
from lmiform.numerics import EVERYWHERE, Array, factorize
from lmiform.reduction import Candidate, Method, Task
from lmiform.runtime import blas_threads
from lmiform.sampling import (
    MAX_SAMPLES,
    AdaptiveSamples,
    Deflation,
    PolesFound,
    TimedSampler,
    without_unseen_peaks,
)
from lmiform.systems import FrequencyData, StateSpace, to_continuous, truncate, unwarp, warp
from lmiform_problems.large.accuracy import Accuracy
from lmiform_problems.large.error_curve import ErrorCurve
from lmiform_problems.large.surrogate import make_surrogate, rough_fit
from lmiform_problems.linear import LinearKind, bounds_from_samples, checked_on_samples

#: A sparse model with more states is sampled, and never made dense.
LARGE = 1500
#: A search for a tolerance goes no higher; a higher order can be asked for.
MAX_SEARCH_ORDER = 200
#: The search for poles that must stay ends once there are more than the order, and than these.
_LISTED_POLES = 24
#: A search on the surrogate ends within a margin of its bound, since its steps get dearer than the sampling.
#: The margin is the square of the model's parameters over this number, up to the widest.
_MARGIN_PARAMETERS, _WIDEST_MARGIN = 4500, 0.03
#: A certificate has this degree for each state a port. Its samples are taken if it promises this factor.
_DEGREE, _WORTH_SAMPLING = 2, 1.005


class LargeModels(LinearKind):
    """A large sparse model, which is sampled.

    The samples are as close as the order calls for, and closer if a higher one is asked for later.
    """

    name = "large-model"
    exact = False
    tabulated = 20
    #: Whether fresh samples have confirmed every error so far.
    _confirmed: bool
    #: With samples as the target, a balanced model whose truncations may serve as starts.
    _rough: StateSpace | None

    @classmethod
    def accepts(cls, system: StateSpace) -> bool:
        return sp.issparse(system.A) and system.order > LARGE

    def prepare(self) -> None:
        G, request = self.system, self.request
        self.G, self.max_order = G, min(G.order, MAX_SEARCH_ORDER)
        self._sampler = TimedSampler(G, request.executor, self.deadline)
        #: What a new sampling is to start from, until it has.
        self._pending: Deflation | None = Deflation.none(G)
        self._rng = np.random.default_rng(0)
        self._bounds: Array | None = None
        self._last: tuple[StateSpace, Peak] | None = None
        self._prepare(12 if request.highest_order is None else request.highest_order)

    @property
    def samples(self) -> FrequencyData:  # type: ignore[override]
        """Every true sample so far, with the kept poles."""
        return self._whole(self.sampling.omega, self.sampling.response)

    @property
    def bounds(self) -> Array | None:
        return self._bounds

    @property
    def has_surrogate(self) -> bool:
        return self._surrogate is not None

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        sampling = self.sampling
        misfit, tolerance = self._surrogate[2:] if self._surrogate else (0.0, 0.0)
        how = {
            "hinf": "the error is the largest among them",
            "h2": "the error is integrated between them",
            "hankel": f"the error is that against a model which fits them to {misfit:.2g}",
        }
        notes = [f"The model was sampled at {len(sampling.omega)} frequencies; {how[self.goal.norm]}."]
        if not (sampling.resolved and self._confirmed):
            remedy = (
                "Allow more time" if sampling.hurried or sampling.deadline.expired else "Give a narrower band"
            )
            notes.append(
                f"The samples do not resolve the response, so the true error may be larger. {remedy}."
            )
        elif misfit > 10 * max(tolerance, 1e-11 * self._accuracy.gain()):
            notes.append(f"The method was given a model that fits the samples only to {misfit:.2g}.")
        return (*notes, *self._kept_notes())

    def plotted(self, order: int) -> dict[str, Any]:
        return super().plotted(order) | {"interpolated": self._whole(*self.sampling.merged())}

    def task(self, order: int) -> Task:
        if self._pending:
            self._prepare(max(order, self._order))
        elif order > self._order and self.deadline.proceed(1 + 4 * self.measuring_seconds(order)):
            self._prepare(max(order, self._order * 3 // 2))
        task = replace(super().task(order), goal=self._goal_of(self.target))
        if self.goal.norm == "hinf" and self.goal.is_uniform and task.order < len(self.hsv):
            # It is no bound for the large model, but it tells a search on the surrogate when to stop.
            margin = min((task.order * (sum(self.G.D.shape) + 2) / _MARGIN_PARAMETERS) ** 2, _WIDEST_MARGIN)
            task = replace(task, lower_bound=float(self.hsv[task.order]), margin=margin)
        return task

    def answer(self, task: Task, method: Method) -> Candidate:
        if self._rough is not None:
            task = replace(task, known=(truncate(self._rough, task.order), *task.known))
        found, sampling = super().answer(task, method), self.sampling
        if self._surrogate is None and not (sampling.resolved or self.goal.constraints):
            model = without_unseen_peaks(found.model, sampling.omega, sampling.response)
            return found if model is found.model else replace(found, model=model, gamma=None)
        return found

    def zero(self) -> StateSpace:
        D = self.sampling.limit if self._accuracy.pinned else np.zeros_like(self.G.D)
        return StateSpace.constant(D, self.G.dt)

    def measuring_seconds(self, order: int) -> float:
        if self.goal.norm == "hankel" and self.hsv.size:
            return super().measuring_seconds(order)
        # It can do without the fresh samples.
        fresh = min(2 * self.sampling.sampler.latency, max(self.deadline.room, 0) / 4)
        return fresh + self.sampling.interpolation_seconds()

    def measure(self, model: StateSpace) -> Peak:
        if self.goal.norm == "hankel":
            return self.goal.measure(self.target, model)
        if self._last is None or self._last[0] is not model:
            curve = ErrorCurve(self.sampling, self.goal, model)
            # Random samples test the interpolation, and a projection needs that only once.
            tested = self._last is not None and self._confirmed and self.sampling.projected is not None
            for _ in range(6):
                with self.deadline.keeping(1.5 * self.measuring_seconds(model.order)):
                    self.sampling.resolve(curve.slack)
                error, confirmed = curve.check(None if tested else self._rng)
                late = self.deadline.expired or not self.deadline.allows(
                    2 * self.measuring_seconds(model.order)
                )
                self.sampling.hurried |= late and not confirmed
                if confirmed or late or len(self.sampling.omega) >= MAX_SAMPLES:
                    break
            self._last, self._confirmed = (model, error), self._confirmed and confirmed
        return self._last[1]

    def learn(self, model: StateSpace) -> bool:
        if self.goal.norm == "hankel" or not model.is_stable():
            return False
        try:
            error = self.measure(model).value
            if self._surrogate is None:
                return self._add_peaks(model, error)
        except PolesFound as found:
            self._pending = found.deflation
            return True
        if self._accuracy.misfit(self._surrogate.model) <= max(3 * self._surrogate.misfit, 0.05 * error):
            return False
        if not self.deadline.proceed(1 + 4 * self.measuring_seconds(model.order)):
            return False
        self._prepare(self._order)
        return True

    def _add_peaks(self, model: StateSpace, error: float) -> bool:
        """Give the method the samples at the error's peaks, if those that it had did not show them."""
        if self.goal.norm != "hinf":
            return False
        if error <= 1.02 * self._goal_of(self.target).measure(self.target, model).value:
            return False
        self.sampling.add(ErrorCurve(self.sampling, self.goal, model).peaks(60), optional=True)
        self.target, self._last = self._stable(), None
        return True

    def _prepare(self, order: int) -> None:
        """Sample and fit closely enough for reductions up to `order`, anew when poles are split off."""
        self._order = order
        with blas_threads(1):
            while True:
                try:
                    if self._pending:
                        self._start(self._pending)
                    self._pending = None
                    self._approximate(max(order - self.kept.order, 0))
                    break
                except PolesFound as found:
                    self._pending = found.deflation
        self._kept_notes()

    def _start(self, deflation: Deflation) -> None:
        """Take the first samples of what is left beside the poles that must stay."""
        G, goal, request, deadline = deflation.rest, self.request.goal, self.request, self.deadline
        self.kept, self.min_order = deflation.kept, deflation.kept.order
        if self.min_order > max(request.highest_order or MAX_SEARCH_ORDER, _LISTED_POLES):
            raise InputError(
                f"The order is too low: at least {self.min_order} poles are unstable or undamped and must "
                "stay. Raise it, add damping, or give a band=, outside of which undamped poles may go."
            )
        low, high = warp(np.array(goal.band or EVERYWHERE), G.dt)
        sampler = TimedSampler(G, request.executor, deadline) if self.kept.order else self._sampler
        self.sampling = AdaptiveSamples(sampler, deflation, (float(low), float(high)), deadline)
        if self.kept.order:
            self.sampling.check_split(self._sampler)
        self.goal = replace(
            goal,
            dc_gain=self.sampling.dc_gain() if request.match_dc else None,
            feedthrough=None if goal.feedthrough is None else self._feedthrough(),
            gain=np.abs(self.sampling.response).max(),
        )
        self._check_invertible()
        self._confirmed = True
        vars(self).pop("size", None)

    def _approximate(self, order: int) -> None:
        """Make the target for a stable part of up to `order` states."""
        sampling, goal, deadline = self.sampling, self.goal, self.deadline
        accuracy = self._accuracy = Accuracy(sampling, goal, order)
        self._last = None
        with deadline.keeping(3 * self.measuring_seconds(order), share=0.45):
            sampling.resolve(accuracy.for_sampling)
        self._check_invertible()
        takes_samples = self.request.method.samples and goal.norm != "hankel" and not accuracy.pinned
        with deadline.keeping(2 * self.measuring_seconds(order), share=0.5):
            surrogate = self._surrogate = make_surrogate(accuracy, optional=takes_samples)
        self._rough = None
        if surrogate is None:
            level = accuracy.level()
            with deadline.keeping(share=0.7):
                sampling.trace(lambda omega: 0.4 * level / accuracy.emphasis(omega))
            self.target, self.hsv = self._stable(), np.zeros(0)
            self._rough = rough_fit(accuracy, self.target)
        else:
            self.target, self.hsv = surrogate.model, surrogate.hsv
            if goal.relative is not None and surrogate.misfit < 1e-3:  # It shows a zero between the samples.
                require_invertible(self.completed(surrogate.model), goal.band, goal.gain)
        self._bounds = self._proven_bounds(order) if goal.norm == "hinf" else None

    def _proven_bounds(self, order: int) -> Array:
        """From all samples, and from a few that are taken where the surrogate shows them to tell most."""
        sampling, telling = self.sampling, np.zeros(0)
        if self._surrogate and self._surrogate.model.order:
            poles = to_continuous(truncate(self._surrogate.model, order + order // 3 + 2)).poles()
            telling = telling_frequencies(poles, min(self.G.D.shape), sampling.band)
            with self.deadline.keeping(share=0.7):
                sampling.add(telling, optional=True)
        bounds: Any = ()
        for rows in (np.ones(len(sampling.omega), bool), np.isin(sampling.omega, telling)):
            if rows.any():
                data = self._stable(rows)
                found: Any = bounds_from_samples(data, self._goal_of(data))
                bounds = [max(pair) for pair in zip_longest(bounds, found, fillvalue=0.0)]
        return np.maximum(np.array(bounds) - 10 * self._accuracy.noise(), 0)

    def _degree(self, order: int) -> int:
        """Each frequency costs a factorization, and several ports need fewer."""
        return min(order, _DEGREE * order // min(self.G.D.shape))

    def _check(self, certificate: Certificate) -> Certificate | None:
        """On true samples, which are taken for it if the bound is likely to gain enough."""
        sampling, dt = self.sampling, self.G.dt
        if self._surrogate:
            known = self.lower_bound(certificate.order + self.kept.order) or 0.0
            if certificate.bound < _WORTH_SAMPLING * known:
                return None
            omega = np.clip(warp(certificate.frequencies, dt), sampling.omega[0], sampling.omega[-1])
            self._last = None
            try:
                sampling.add(omega, optional=True)
            except PolesFound:
                return None
        data = self._stable()
        return checked_on_samples(certificate, data, self._goal_of(data), 10 * sampling.noise)

    def _stable(self, rows: Array | slice = slice(None)) -> FrequencyData:
        """True samples without the kept poles."""
        omega, response = self.sampling.omega[rows], self.sampling.response[rows]
        return FrequencyData(unwarp(omega, self.G.dt), response, self.G.dt)

    def _whole(self, omega: Array, response: Array) -> FrequencyData:
        return FrequencyData(unwarp(omega, self.G.dt), self.sampling.whole(omega, response), self.G.dt)

    def _goal_of(self, target: StateSpace | FrequencyData) -> Goal:
        """The goal, with a relative error that divides by `target` and `kept` in place of the large model."""
        if isinstance(target, StateSpace):
            return (
                self.goal if self.goal.relative is None else replace(self.goal, relative=target + self.kept)
            )
        if self.goal.relative is not None and self.kept.order:
            target = self._whole(warp(target.omega, target.dt), target.response)
        return self.goal.on_samples(target)

    def _feedthrough(self) -> Array:
        G = self.G
        if G.E is None or factorize(G.E, None, 0.0) is not None:
            return G.D
        if G.dt is None and self.sampling.limit is not None:
            return self.sampling.limit
        raise InputError(
            "E is singular, so the algebraic equations may add to D, and the samples do not show the sum. "
            "Leave match_feedthrough= out, or give a proper continuous model with no upper end to the band."
        )

    def _check_invertible(self) -> None:
        """For a relative error, no sample and no limit may be lost in the noise of the solves."""
        sampling = self.sampling
        if self.goal.relative is None:
            return
        omega, response, noise = sampling.omega, sampling.response, sampling.noise
        if sampling.limit is not None:
            omega, response = np.append(np.inf, omega), np.concatenate([sampling.limit[None], response])
            noise = np.append(noise[-1], noise)
        least = np.linalg.svd(sampling.whole(omega, response), compute_uv=False)[:, -1]
        singular = least <= 10 * noise + 1e-11 * self.goal.gain
        if singular.any():
            raise not_invertible(float(unwarp(omega, self.G.dt)[singular.argmax()]))
