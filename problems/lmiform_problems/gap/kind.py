"""A dense model, stable or not, prepared for reduction in the ν-gap."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from lmiform import InputError, LmiformError
from lmiform.analysis import Peak, chordal_distances, minimal, precise_response
from lmiform.numerics import MAX_DENSE_STATES
from lmiform.reduction import MINIMAL, Candidate, Kind, Method, Task
from lmiform.runtime import peak_seconds, schur_seconds
from lmiform.systems import StateSpace, truncate
from lmiform_problems.gap.graph import Graph, normalized_factors, quotient


class NuGap(Kind):
    """A dense model, stable or not, with the ν-gap for its error.

    A method finds a `Graph` in ``task.target``, and answers in the user's units.
    """

    name = "nu-gap"
    default_method = "nu-gap-descent"
    norms = ("nu-gap",)
    size = 1.0

    def prepare(self) -> None:
        G, deadline = self.system, self.deadline
        if G.order > MAX_DENSE_STATES // 4:
            raise InputError(
                f"The ν-gap takes Riccati equations, and is limited to {MAX_DENSE_STATES // 4:,} states; the "
                f"model has {G.order:,}. Reduce it in the H∞ norm first."
            )
        seconds = deadline.forecast(schur_seconds(G.order))
        self.graph = deadline.complete(
            partial(_prepared, G), 2 * seconds, 100 * seconds, f"factoring {G.order:,} states"
        )
        self.max_order = self.graph.system.order

    def task(self, order: int) -> Task:
        return replace(super().task(order), target=self.graph, error_seconds=self.measuring_seconds(order))

    def answer(self, task: Task, method: Method) -> Candidate:
        if task.order < self.max_order:
            return method.run(task)
        note = (
            f"The minimal realization has order {self.max_order}, so it is returned; its error is rounding."
        )
        return Candidate(self.graph.system, origin=MINIMAL, notes=(note,))

    def violation(self, model: StateSpace) -> str | None:
        if not isinstance(model, StateSpace) or (model.D.shape, model.dt) != (
            self.system.D.shape,
            self.system.dt,
        ):
            return "is not a StateSpace with the system's inputs, outputs and sample time"
        if self.graph.winds(normalized_factors(self.graph.units.model_in(model))):
            return "fails the winding condition, so its ν-gap is one"
        return None

    def measure(self, model: StateSpace) -> Peak:
        """The factors locate the peak. Its height is that of the user's matrices, unless it is at a pole."""
        value, frequency = self.graph.gap(model)
        if np.isfinite(frequency):
            with suppress(LmiformError, np.linalg.LinAlgError):
                gains = [precise_response(G, frequency) for G in (self.system, model)]
                if np.abs(gains).max() < 1e8:
                    value = float(chordal_distances(gains[0][None], gains[1][None])[0])
        return Peak(value, frequency)

    def baseline(self, task: Task) -> StateSpace | None:
        """The truncation of the normalized right factors."""
        with suppress(LmiformError, np.linalg.LinAlgError):
            model = self.graph.units.model_out(quotient(truncate(self.graph.right, task.order)))
            return None if self.violation(model) else model
        return None

    def lower_bound(self, order: int) -> float:
        """The next Hankel singular value of the factors. The manual has the proof."""
        hsv = self.graph.hsv
        return max(float(hsv[order]) * (1 - self.graph.defect) - 1e-13, 0.0) if order < len(hsv) else 0.0

    @property
    def rounding(self) -> float:
        return 1e-11 + self.graph.defect

    @property
    def working_states(self) -> int:
        return self.max_order

    def measuring_seconds(self, order: int) -> float:
        return self.deadline.forecast(peak_seconds(self.max_order + min(order, self.max_order)))

    def closing_seconds(self, order: int) -> float:
        return 1.5 * self.measuring_seconds(order)


def _prepared(G: StateSpace) -> Graph:
    G = minimal(G)
    if G.dt is not None and np.any(np.abs(G.poles() + 1) < 1e-9):
        raise InputError(
            "The ν-gap is taken through the bilinear map, which a pole at z = -1 forbids. Move it."
        )
    return Graph(G)
