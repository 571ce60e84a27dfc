"""A second-order model, prepared for a reduction that keeps its form."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from lmiform import InputError
from lmiform.analysis import Certificate, Peak, telling_frequencies
from lmiform.descent import BREAKDOWNS
from lmiform.numerics import (
    EVERYWHERE,
    Array,
    largest_singular_values,
    local_maxima,
    pole_grid,
)
from lmiform.reduction import MINIMAL, Candidate, Kind, Method, Task
from lmiform.runtime import schur_seconds
from lmiform.systems import FrequencyData, SecondOrder, StateSpace, truncate
from lmiform_problems.linear import LinearKind, bounds_from_samples, checked_on_samples
from lmiform_problems.models.kind import DenseModels
from lmiform_problems.samples.kind import Samples
from lmiform_problems.second_order.condensing import MOST_FREEDOMS, Condensed, needs_damping
from lmiform_problems.second_order.form import require_implied, violation
from lmiform_problems.second_order.modal import Modal
from lmiform_problems.second_order.target import NAME, Target
from lmiform_problems.second_order.truncation import best_truncation

#: A projection is held to this share of the least error that the order allows, and its error to true
#: samples may be this share of a model's.
_PROJECTION_SHARE, _AGREEMENT = 1e-2, 5e-3


class SecondOrderModels(Kind):
    """A second-order model, whose reduced model has a mass, a damping and a stiffness too.

    Its tasks leave out the modes that are kept. The first-order form of the others is measured as a dense
    model is, and each error is then confirmed on the user's own matrices.
    """

    name = form = NAME
    takes = SecondOrder
    default_method = "second-order-descent"
    norms = ("hinf", "h2")
    options = frozenset({"weight", "input_weight", "band", "preserve", "match_feedthrough"})

    #: The reduction of the flexible modes to a model of any form, which measures errors and has bounds.
    plain: LinearKind
    _target: Target
    #: By the order of the task, which an odd order shares with the even one below it.
    _answers: dict[int, Candidate]
    _last: tuple[SecondOrder, Peak] | None
    #: Those of a large model, by the states whose error counts.
    _bounds: Array | None = None

    def prepare(self) -> None:
        S, request = self.system, self.request
        self.goal = request.goal.without({"preserve", "match_feedthrough"})
        self.condensed = Condensed(S, self.goal.band, request.executor, self.deadline)
        self._level, self._confirmed = np.inf, True
        self._prepare(20 if request.highest_order is None else request.highest_order)
        require_implied(request.goal.properties, self.kept + self.full)
        if request.goal.feedthrough is not None and not np.array_equal(self.full.form.feedthrough, S.D):
            raise InputError("Degrees of freedom without mass add to D. Leave match_feedthrough= out.")
        self.min_order = 2 * (len(self.kept) + self.full.form.rigid)
        self.max_order = MOST_FREEDOMS if self.condensed.is_large else 2 * len(self.kept + self.full)

    @property
    def kept(self) -> Modal:
        return self.condensed.split.kept

    @property
    def full(self) -> Modal:
        return self.condensed.split.flexible

    def _prepare(self, order: int, level: float = np.inf) -> None:
        """Have `plain` stand for the system closely enough for this order, and for an error of `level`."""
        condensed, deadline = self.condensed, self.deadline
        self._order, self._last, self._answers = order, None, {}
        for _ in range(3):
            self._level = min(self._level, level)
            with deadline.keeping(share=0.65):
                condensed.refine(self._tolerance, self._emphasis)
            if "_target" not in vars(self) or self._target.full is not self.full:
                self.plain = self._first_order()
                self._target = Target(self.full, self.plain.task(0))
            if not (condensed.can_grow and deadline.allows(4 * self.closing_seconds(order))):
                break
            level = max(self.plain.lower_bound(self._states(order)) or 0.0, 1e-8 * self._gain())
            if condensed.misfit <= 2 * _PROJECTION_SHARE * level:
                break
        if condensed.is_large and self.goal.norm == "hinf":
            self._bounds = self._proven_bounds(self._states(order))

    def _tolerance(self) -> float:
        return _PROJECTION_SHARE * min(self._level, 0.1 * self._gain())

    def _proven_bounds(self, states: int) -> Array:
        """From all true samples, and from a few that are taken where they tell most."""
        condensed, G, sets = self.condensed, self.plain.target, []
        if isinstance(G, StateSpace) and G.order:
            poles = truncate(G, states + states // 3 + 2).poles()
            omega = telling_frequencies(poles, min(G.D.shape), self.goal.band or EVERYWHERE)
            if self.deadline.allows(5 * len(omega) * condensed.latency):
                omega, response, _ = condensed.sample(omega)
                sets = [FrequencyData(omega, response)] if omega.size else []
        found: Any = [bounds_from_samples(data, self.goal) for data in (*sets, condensed.samples)]
        return np.array([max(each) for each in zip_longest(*found, fillvalue=0.0)])

    def _first_order(self) -> LinearKind:
        full, goal = self.full, self.goal
        request = replace(self.request, goal=goal)
        if full.has_finite_gain() and not (plain := DenseModels(full.image, request)).kept.order:
            return plain
        low, high = goal.band or EVERYWHERE
        if np.isinf(high) or not full.has_finite_gain(goal.band):
            if full.form.damping == "none" and full.form.symmetric_stiffness:
                raise needs_damping()
            pole = full.poles[np.argmax(full.poles.real / np.abs(full.poles))]
            raise InputError(
                f"The pole {pole:.4g} is unstable or undamped, and its mode is coupled to others, so a "
                "second-order model cannot keep it exactly. Add damping, or leave preserve= out."
            )
        edges = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 300)) ** 2
        omega = np.union1d(pole_grid(full.poles, spacing=0.1, band=(low, high)), edges.clip(low, high))
        return Samples(FrequencyData(omega, full.response(1j * omega)), request)

    def _states(self, order: int) -> int:
        """Those of the first-order form whose error counts."""
        return max(2 * (order // 2 - len(self.kept)) - self.full.form.rigid, 0)

    def _emphasis(self, omega: Array) -> Array:
        """How much an error counts. For H2 that is its part in an integral over log ω."""
        return self.goal.emphasis(omega) * (np.sqrt(omega) if self.goal.norm == "h2" else 1)

    def _gain(self) -> float:
        samples = self.condensed.samples
        return float(np.max(largest_singular_values(samples.response) * self._emphasis(samples.omega)))

    def task(self, order: int) -> Task:
        if order < self.min_order:
            if self.full.form.damping == "none" and self.goal.band is None and self.kept.stiffness.any():
                raise needs_damping()
            raise InputError(
                f"Order {order} is too low: {self.min_order // 2} rigid-body, undamped or unstable modes "
                f"must stay, with two states each. Ask for order {self.min_order} or more."
            )
        if order > self._order and self.condensed.can_grow:
            self._prepare(max(order, self._order * 3 // 2))
        freedoms = min(order // 2 - len(self.kept), len(self.full))
        plain = self.plain.task(min(self._states(order), self.plain.max_order))
        self._target.aim_at(replace(plain, deadline=self.deadline))
        return Task(self._target, 2 * freedoms, self.goal, lower_bound=plain.lower_bound, balanced=False)

    def answer(self, task: Task, method: Method) -> Candidate:
        if task.order < 2 * len(self.full) and self.plain.max_order:
            if task.order not in self._answers:
                self._answers[task.order] = method.run(task)
            return self._answers[task.order]
        model = self.full if self.plain.max_order else self._target.rigid_body
        note = f"Order {2 * len(self.kept + model)} has all the modes that matter, so they are returned."
        return Candidate(model.model(), origin=MINIMAL, notes=(note,))

    def learn(self, model: SecondOrder) -> bool:
        if not self.condensed.can_grow or self.violation(model):
            return False
        error, before = self.measure(model).value, self.full
        if self._confirmed or not self.deadline.proceed(5 * self.closing_seconds(model.order)):
            return False
        self._prepare(self._order, min(error, self._level) / 4)
        return self.full is not before

    def completed(self, model: SecondOrder) -> SecondOrder:
        return (self.kept + self.full.form.modal(model)).model()

    def violation(self, model: Any) -> str | None:
        if fault := violation(model, self.full):
            return fault
        return None if self._target.allows(self.full.form.modal(model)) else "is not stable"

    def measure(self, model: SecondOrder) -> Peak:
        if self._last is None or self._last[0] is not model:
            modal = self.full.form.modal(model)
            self._last = model, self._confirm(modal, self.plain.measure(modal.image))
        return self._last[1]

    def _confirm(self, model: Modal, found: Peak) -> Peak:
        """Solve with the user's matrices where the error peaks. They have the last word on its height."""
        if not self.plain.max_order:
            return found
        condensed, (grid, gains) = self.condensed, self._target.scan(model)
        peak, many = (
            self.goal.norm == "hinf",
            condensed.is_large and self.deadline.allows(8 * condensed.latency),
        )
        omega = grid.omega[local_maxima(gains)[: 5 if many else int(not peak)]]
        omega, response, noise = condensed.sample(np.append(omega, [found.frequency] * peak))
        misses = largest_singular_values(response - self.full.response(1j * omega))
        allowed = (_AGREEMENT * found.value + self.rounding) / (self._emphasis(omega) + 1e-300)
        self._confirmed = bool(omega.size and np.all(misses <= allowed))
        sound = (misses <= allowed) | (10 * noise < misses)
        if not (peak and sound.any()):
            return found
        omega, response = omega[sound], response[sound]
        sampled = self.goal.over_samples(omega, response - model.response(1j * omega), None)
        return (
            Peak(max(found.value, sampled.value), found.frequency) if self._confirmed else max(found, sampled)
        )

    @property
    def size(self) -> float:  # type: ignore[override]
        return self.plain.size

    @property
    def exact(self) -> bool:  # type: ignore[override]
        return self.plain.exact and not self.condensed.is_large

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        notes, count = [], self.min_order // 2
        if count:
            notes.append(
                f"{count} rigid-body, undamped or unstable {'modes are' if count > 1 else 'mode is'} kept "
                "exactly; the error, the norm and the bounds are those of the rest."
            )
        if self.condensed.is_large:
            notes.append(
                f"The error is that against a projection on {len(self.kept + self.full)} degrees of freedom, "
                f"which was compared with the model at {len(self.condensed.samples)} frequencies."
            )
        if not self._confirmed:
            notes.append(
                "Solves with the given matrices do not confirm the error to 0.5%, so it may be larger."
                + " Give a narrower band, or allow more time." * self.condensed.is_large
            )
        return tuple(notes)

    def baseline(self, task: Task) -> SecondOrder | None:
        hurried = not self.deadline.allows(2 * self.closing_seconds(task.order))
        if not self.plain.max_order or (hurried and "balancing_bases" not in vars(self._target)):
            return None
        try:
            model = best_truncation(self._target, task.order // 2)[1]
        except BREAKDOWNS:
            return None
        return model.model() if self._target.allows(model) else None

    def remarks(self, model: SecondOrder) -> list[str]:
        return self.plain.remarks(self.full.form.modal(model).image) if self.plain.exact else []

    def compared(self, model: SecondOrder) -> tuple[Any, ...] | None:
        if not self.min_order:
            return None
        flexible = np.arange(len(self.kept), model.order // 2)
        return self.full.image, self.full.form.modal(model).part(flexible).image

    def plotted(self, order: int) -> dict[str, Any]:
        bounds = super().plotted(order)["bounds"]
        fields = {"bounds": bounds and (np.inf,) * self.min_order + bounds[self.min_order :]}
        if self.condensed.is_large:
            omega = pole_grid(self.full.poles, band=self.goal.band or EVERYWHERE)
            fields["samples"] = self.condensed.samples
            fields["interpolated"] = FrequencyData(omega, self.full.response(1j * omega))
        return fields

    def lower_bound(self, order: int) -> float | None:
        bounds, states = self._bounds, self._states(order)
        if not self.condensed.is_large:
            return self.plain.lower_bound(states)
        return None if bounds is None else float(bounds[states]) if states < len(bounds) else 0.0

    def certificate(
        self, order: int, model: SecondOrder, level: float, proposed: Certificate | None = None
    ) -> Certificate | None:
        """That for models of any form. A projection's is checked on true samples."""
        condensed, image = self.condensed, self.full.form.modal(model).image
        found = self.plain.certificate(self._states(order), image, level) if self.plain.max_order else None
        if found is None or not condensed.is_large:
            return found
        if not self.deadline.allows(2 * len(found.frequencies) * condensed.latency):
            return None
        omega, response, noise = condensed.sample(found.frequencies)
        if omega.size:
            found = checked_on_samples(found, FrequencyData(omega, response), self.goal, 10 * noise)
        return found if omega.size and found.bound > (self.lower_bound(order) or 0.0) else None

    @property
    def rounding(self) -> float:
        return self.plain.rounding

    @property
    def working_states(self) -> int:
        return 2 * len(self.full)

    @property
    def has_surrogate(self) -> bool:
        return self.condensed.is_large

    def measuring_seconds(self, order: int) -> float:
        return self.plain.measuring_seconds(order) + self._confirming_seconds

    def closing_seconds(self, order: int) -> float:
        return self.plain.closing_seconds(order) + self._confirming_seconds

    @property
    def _confirming_seconds(self) -> float:
        """Out of time, one solve confirms the highest peak."""
        return self.condensed.latency + self.deadline.forecast(schur_seconds(2 * len(self.full)))
