"""What the three kinds share whose answer is one linear model: dense models, samples and large models.

Their tasks leave out the `kept` part, so the orders and the models in them do too.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmiform import InputError
from lmiform.analysis import (
    BoundedReal,
    Certificate,
    Goal,
    Peak,
    Property,
    peak_gain,
    proven_bound,
    sample_bounds,
)
from lmiform.descent import BREAKDOWNS, Settings, certify, fit_for
from lmiform.numerics import EVERYWHERE, Array, largest_singular_values
from lmiform.reduction import MINIMAL, Candidate, Kind, Method, Task
from lmiform.runtime import peak_seconds, schur_seconds
from lmiform.systems import FrequencyData, StateSpace, frequency_text, to_continuous, truncate, warp

#: Samples are fitted to a tolerance with no more states than this; a higher order can be asked for.
MAX_SAMPLE_ORDER = 3000
#: No certificate is sought for an error within this factor of rounding.
_NEAR_ROUNDING = 100


class LinearKind(Kind, ABC):
    norms = ("hinf", "h2", "hankel")
    options = frozenset(
        {"weight", "input_weight", "relative", "band", "preserve", "match_dc", "match_feedthrough", "refine"}
    )

    #: What a method is given to reduce, in the user's units.
    target: StateSpace | FrequencyData
    #: The unstable and marginal part, which is added back to every reduced model.
    kept: StateSpace
    #: Of `target`, if that is a model.
    hsv: Array = np.zeros(0)
    #: The highest order that `facts` tabulates.
    tabulated = 200

    @property
    @abstractmethod
    def bounds(self) -> Array | None:
        """Proven lower bounds by the order of the task, zero past the end; None if none is known."""

    @abstractmethod
    def measure(self, model: StateSpace) -> Peak: ...

    @property
    def samples(self) -> FrequencyData | None:
        """The samples that were taken of a model too large to evaluate again for a plot."""
        return None

    def zero(self) -> StateSpace:
        return self.goal.zero(self.target)

    def task(self, order: int) -> Task:
        kept = self.kept
        if order < kept.order:
            poles = ", ".join(f"{pole:.4g}" if pole.imag else f"{pole.real:.4g}" for pole in kept.poles()[:6])
            raise InputError(
                f"Order {order} is too low: {kept.order} poles are unstable or marginal and must stay "
                f"({poles}{', ...' * (kept.order > 6)}). Ask for order {kept.order} or more."
            )
        _require_compatible(self.goal)
        return Task(
            self.target,
            order - kept.order,
            self.goal,
            self.hsv,
            self.lower_bound(order) or 0.0,
            balanced=self.request.method.realization == "balanced",
            error_seconds=self._error_seconds(order - kept.order),
        )

    def answer(self, task: Task, method: Method) -> Candidate:
        target = task.target
        if isinstance(target, StateSpace) and task.order >= target.order:
            fault, states = task.goal.violation(target), target.order + self.kept.order
            if fault is None:
                note = f"Order {states} already matches the samples as closely as they were fitted."
                if self.exact:
                    which = "minimal realization" if task.balanced else "given realization"
                    note = f"The {which} has order {states}, so it is returned; its error is rounding."
                return Candidate(target, origin=MINIMAL, notes=(note,))
            if not target.order:
                raise InputError(f"The model is a constant that {fault}. Leave preserve= out.")
            task = replace(task, order=target.order)
        return method.run(task)

    def completed(self, model: StateSpace) -> StateSpace:
        return model + self.kept

    def violation(self, model: StateSpace) -> str | None:
        if not isinstance(model, StateSpace) or (model.D.shape, model.dt) != (
            self.kept.D.shape,
            self.kept.dt,
        ):
            return "is not a StateSpace with the system's inputs, outputs and sample time"
        return self.goal.violation(model)

    @cached_property
    def size(self) -> float:
        return self.measure(self.zero()).value

    def baseline(self, task: Task) -> StateSpace | None:
        model = truncate(self.target, task.order) if isinstance(self.target, StateSpace) else None
        return model if model is not None and model.is_stable() else None

    def remarks(self, model: StateSpace) -> list[str]:
        """A warning if the model's gain is far larger where its error does not count than where it does."""
        samples = isinstance(self.target, FrequencyData)
        if not samples and self.goal.band is None:
            return []
        where = "the samples" if samples else "the band"
        if isinstance(self.target, FrequencyData):
            inside = largest_singular_values(self.target.response).max()
            if any(
                isinstance(each, BoundedReal) and each.limit <= 3 * inside for each in self.goal.properties
            ):
                return []
        if not self.deadline.allows(
            self.deadline.forecast((1 if samples else 2) * peak_seconds(model.order, inputs=model.inputs))
        ):
            return [f"There was no time to look at the model's gain away from {where}."]
        if not samples:
            inside = peak_gain(model, band=self.goal.band).value
        peak = peak_gain(model)
        if not peak.value > 3 * inside > 0:
            return []
        return [
            f"Away from {where} the model's gain reaches {peak.value / inside:.3g} times its largest there, "
            f"at {frequency_text(peak.frequency, self.system, 3)}. It describes the system only where it was "
            "fitted."
        ]

    def lower_bound(self, order: int) -> float | None:
        bounds, order = self.bounds, max(order - self.kept.order, 0)
        return None if bounds is None else float(bounds[order]) if order < len(bounds) else 0.0

    def certificate(
        self, order: int, model: StateSpace, level: float, proposed: Certificate | None = None
    ) -> Certificate | None:
        known = self.lower_bound(order) or 0.0
        if self.goal.norm != "hinf" or level <= Settings.BOUND_MET * known:
            return None
        if level <= _NEAR_ROUNDING * self.rounding:
            return None
        with suppress(*BREAKDOWNS):
            proposed = proposed or self._proposal(order, model, level)
            if proposed and proposed.bound > known and self.deadline.allows(self.measuring_seconds(0)):
                frequencies = np.clip(proposed.frequencies, *(self.goal.band or EVERYWHERE))
                checked = self._check(
                    replace(proposed, frequencies=frequencies, order=order - self.kept.order)
                )
                return checked if checked and checked.bound > known else None
        return None

    def _proposal(self, order: int, model: StateSpace, level: float) -> Certificate | None:
        """A certificate for `target`, which is yet to be checked on the system."""
        if not self.deadline.allows(2 * self.measuring_seconds(order) + Settings.BOUND_RESERVE):
            return None
        known, order = self.lower_bound(order) or 0.0, order - self.kept.order
        task = Task(self.target, order, self._goal_of(self.target), self.hsv, known, deadline=self.deadline)
        proof = certify(fit_for(task), model, level=level, degree=self._degree(order))
        return proof.certificate if proof else None

    @abstractmethod
    def _check(self, certificate: Certificate) -> Certificate | None:
        """With the bound that it proves for the user's own system."""

    def _degree(self, order: int) -> int:
        """That of a certificate, where its cost allows."""
        return order

    def _goal_of(self, target: StateSpace | FrequencyData) -> Goal:
        return self.goal

    @property
    def noisy(self) -> bool:  # type: ignore[override]
        return isinstance(self.target, FrequencyData)

    @property
    def search_limit(self) -> int:
        return min(self.max_order, MAX_SAMPLE_ORDER) if self.noisy else self.max_order

    @property
    def working_states(self) -> int:
        return getattr(self.target, "order", 0)

    def measuring_seconds(self, order: int) -> float:
        return self._error_seconds(order)

    def closing_seconds(self, order: int) -> float:
        """The first time, this includes the system's norm."""
        goal, order = self.goal, max(min(order, self.max_order) - self.kept.order, 0)
        checks = goal.checks * peak_seconds(order, inputs=self.target.inputs)
        seconds = self.measuring_seconds(order) + self.deadline.forecast(checks)
        return seconds + (0.0 if "size" in vars(self) else self.measuring_seconds(0))

    def plotted(self, order: int) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "bounds": ()
            if self.bounds is None
            else (np.inf,) * self.kept.order + tuple(self.bounds.tolist()),
        }

    def facts(self) -> dict[str, Any]:
        norm, frequency = self.measure(self.zero())
        bounds = np.zeros(0) if self.bounds is None else self.bounds
        return {
            "hinf_norm": norm,
            "peak_frequency": frequency if norm else None,
            "orders": self._table({"hinf_at_least": bounds}, len(bounds)),
            "notes": ["The norm and the bounds are taken over frequency samples.", *self.notes[1:]],
        }

    def _kept_notes(self) -> tuple[str, ...]:
        """What to say of `kept`. Raises InputError if it bars a property."""
        kept = self.kept
        if not kept.order:
            return ()
        if self.goal.properties:
            stable = self.target if isinstance(self.target, StateSpace) else kept
            _check_kept_part(kept, stable, self.goal.properties)
        return (
            f"{kept.order} unstable or marginal {'poles are' if kept.order > 1 else 'pole is'} kept exactly; "
            "the error, the norm and the bounds are those of the stable part.",
        )

    def _table(self, columns: dict[str, Array], count: int) -> list[dict[str, float]]:
        return [
            {"order": k + self.kept.order}
            | {name: float(values[k]) if k < len(values) else 0.0 for name, values in columns.items()}
            for k in range(min(count, self.tabulated + 1))
        ]

    def _error_seconds(self, order: int) -> float:
        """About how long it takes to measure a model of this order against `target`."""
        target, goal = self.target, self.goal
        if isinstance(target, FrequencyData):
            each = 2e-9 * target.inputs * order * (order / 4 + 20) + 1e-6 * target.inputs * target.outputs
            return self.deadline.forecast(2 * schur_seconds(order) + len(target) * each)
        added = min(order, target.order) + sum(
            getattr(W, "order", 0) for W in (goal.weight, goal.input_weight)
        )
        added += target.order * (goal.relative is not None)
        if self.goal.norm != "hinf":
            plain = self.goal.norm == "h2" and self.goal.band is None
            return self.deadline.forecast((1.5 if plain else 6) * schur_seconds(target.order + added))
        level = self.hsv[order] if order < len(self.hsv) and self.goal.band is None else 0.0
        strong = int(np.sum(np.cumsum(self.hsv[::-1]) > 1e-8 * level))
        return self.deadline.forecast(peak_seconds(target.order + added, strong + added))


def bounds_from_samples(data: FrequencyData, goal: Goal) -> Array | None:
    """The lower bounds that samples inside the band prove for a goal."""
    if goal.norm != "hinf":
        return None
    return sample_bounds(warp(data.omega, data.dt), data.response, goal.least_emphasis(data.omega))


def checked_on_samples(
    certificate: Certificate, data: FrequencyData, goal: Goal, noise: Array | float = 0.0
) -> Certificate:
    """The certificate moved to the nearest of some sorted samples, with the bound that it proves there.

    `noise` is how far each sample may be off, which lowers the bound by as much.
    """
    rows = np.searchsorted((data.omega[1:] + data.omega[:-1]) / 2, certificate.frequencies)
    left, right = goal.weights_at(data.omega)
    moved = replace(certificate, frequencies=data.omega[rows])
    sides = left[rows], None if right is None else right[rows]
    bound = proven_bound(moved, data.response[rows], *sides, data.dt)
    return replace(moved, bound=max(bound - float((noise * goal.emphasis(data.omega))[rows].max()), 0.0))


def _require_compatible(goal: Goal) -> None:
    """Refuse at once a DC gain to match that no model with the goal's properties can have."""
    if goal.dc_gain is None:
        return
    gain = float(np.linalg.norm(goal.dc_gain, 2))
    for wanted in goal.properties:
        if (distance := wanted.distances(goal.dc_gain[None])[0]) > 1e-9 * max(gain, goal.gain):
            raise InputError(
                f"No {wanted.name} model can match the DC gain, which is {gain:.7g} in norm and misses that "
                f"property by {distance:.2g}. Leave out match_dc= or preserve=."
            )


def _check_kept_part(kept: StateSpace, stable: StateSpace, properties: tuple[Property, ...]) -> None:
    """The whole model has a property only if `kept` has it too, as a lossless part is passive."""
    image = to_continuous(kept)
    # An integrator's A is rounding, so the other poles say what a small shift is.
    rates = np.abs(to_continuous(stable).poles()) if stable.order else np.zeros(1)
    shift = 1e-6 * (max(np.abs(image.A).max(), rates.min(), 1e-6 * rates.max()) or 1.0)
    damped = StateSpace(image.A - shift * np.eye(image.order), image.B, image.C, image.D)
    for wanted in properties:
        if not (wanted.additive and damped.is_stable() and wanted.violation(damped) is None):
            raise InputError(
                f"The model has {kept.order} unstable or marginal poles that must stay, and with them it "
                f"cannot be kept {wanted.name}. Leave preserve= out, or reduce the stable part alone."
            )
