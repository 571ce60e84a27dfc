"""What a method for second-order models is given."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lmiform.descent import Grid, fit_for
from lmiform.numerics import EVERYWHERE, Array
from lmiform.reduction import Method, Task
from lmiform.runtime import schur_seconds
from lmiform.systems import FrequencyData
from lmiform_problems.second_order.gramians import balancing_bases
from lmiform_problems.second_order.modal import Modal

NAME = "second-order"


class StructuredMethod(Method):
    """It finds a Target in ``task.target``, and answers with a SecondOrder of unit mass in that form."""

    kinds = frozenset({NAME})
    norms = ("hinf", "h2")
    options = frozenset({"weight", "input_weight", "band", "preserve", "match_feedthrough"})
    properties = frozenset({NAME, "positive-real", "negative-imaginary"})


@dataclass
class Target:
    """The modes that may be reduced, and the error that any other such model has against them."""

    full: Modal
    #: The task of reducing their response to a model of any form: balanced, or as samples if it is undamped.
    plain: Task

    @cached_property
    def fit(self) -> Any:
        return fit_for(self.plain)

    def aim_at(self, plain: Task) -> None:
        """Go on to another order, and keep what does not depend on that."""
        self.plain = plain
        if "fit" in vars(self):
            self.fit.task = plain

    @property
    def zero(self) -> Modal:
        """The model whose error is the system's norm."""
        return replace(self.full.part(np.arange(0)), form=replace(self.full.form, rigid=0))

    @property
    def rigid_body(self) -> Modal:
        """The least model that has the form."""
        return self.full.part(np.arange(self.full.form.rigid))

    @cached_property
    def balancing_bases(self) -> dict[str, Array]:
        self.plain.require(4 * schur_seconds(2 * len(self.full)), "finding the Gramians")
        return balancing_bases(self.full, self.plain.goal)

    def allows(self, model: Modal) -> bool:
        """Only an undamped system may have an undamped model."""
        undamped = isinstance(self.plain.target, FrequencyData)
        return model.has_finite_gain(self.plain.goal.band if undamped else None)

    def scan(self, model: Modal, extra: Array | None = None) -> tuple[Grid, Array]:
        """A grid that shows the whole error, with any `extra` frequencies, and the error's gain on it."""
        return self.fit.scan(model, np.zeros(0) if extra is None else extra)

    def total(self, gains: Array) -> float:
        return float(gains.max() if self.fit.peak else np.linalg.norm(gains))

    def error(self, model: Modal) -> float:
        """An estimate from below, good to some digits."""
        return self.total(self.scan(model)[1]) if self.allows(model) else np.inf

    def dominance(self, model: Modal) -> Array:
        """About the error that dropping each mode would cause."""
        goal, rates, losses = self.plain.goal, model.rates, np.abs(np.diag(model.damping))
        forces, positions, velocities = (np.linalg.norm(model.ports @ X, axis=1) for X in model.form.sides)
        heights = []
        # A mode peaks at its frequency or, if it is overdamped, below its slow pole.
        for omega in (rates, 0.5 * rates**2 / (np.hypot(rates, losses) + 1e-100)):
            omega = np.clip(omega + 1e-100, *(goal.band or EVERYWHERE))
            seen = np.hypot(positions, omega * velocities)
            width = 1.0 if self.fit.peak else np.sqrt(np.minimum(omega, losses + np.abs(rates - omega)))
            distance = np.abs(rates**2 - omega**2 + 1j * omega * losses) + 1e-100
            heights.append(seen * forces * goal.emphasis(omega) * width / distance)
        return np.maximum(*heights)
