"""A controller in its loop, as a kind of problem."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from lmiform import InputError, SolveError
from lmiform.analysis import Peak, h2_norm, is_internally_stable, loop_margins, peak_gain
from lmiform.descent import BREAKDOWNS, Trial
from lmiform.reduction import MINIMAL, Candidate, Kind, Method, Task
from lmiform.runtime import OutOfTime, peak_seconds, schur_seconds
from lmiform.systems import Loop, StateSpace, named, truncate
from lmiform_problems.loops.auto import any_stabilizing
from lmiform_problems.loops.full_order import optimum
from lmiform_problems.loops.plant import Plant, Synthesis
from lmiform_problems.loops.truncation import balanced_in_loop

#: Every step of a descent factors the closed loop, so larger plants are reduced first.
MAX_STATES = 400


class Loops(Kind):
    """A controller, judged by its closed loop with the user's own plant."""

    name, takes, default_method = "loop", Loop, "loop-descent"
    norms = ("hinf", "h2")
    variables = (
        "A",
        "B1",
        "B",
        "C1",
        "C",
        "D11",
        "D12",
        "D21",
        "D22",
        "Ak",
        "Bk",
        "Ck",
        "Dk",
        "dt",
        "performance",
    )

    system: Loop

    @classmethod
    def from_variables(cls, arrays: Mapping[str, Any]) -> Loop:
        """The names of COMPleib, and those of a controller for ``u = K y``."""
        if missing := [name for name in ("A", "B1", "B", "C1", "C") if name not in arrays]:
            raise InputError(f"A loop needs A, B1, B, C1 and C, and the file has no {missing[0]}.")
        dt = arrays.get("dt")
        parts = [
            [
                StateSpace(arrays["A"], arrays[B], arrays[C], arrays.get(f"D{i}{j}"))
                for j, B in enumerate(("B1", "B"), 1)
            ]
            for i, C in enumerate(("C1", "C"), 1)
        ]
        B, C = np.hstack([G.B for G in parts[0]]), np.vstack([row[0].C for row in parts])
        P = StateSpace(arrays["A"], B, C, np.block([[G.D for G in row] for row in parts]), dt=dt)
        K: Any = arrays.get("Dk")
        if np.size(arrays.get("Ak", ())):
            K = StateSpace(arrays["Ak"], arrays["Bk"], arrays["Ck"], K, dt=dt)
        keep = "performance" if np.any(arrays.get("performance")) else None
        return Loop(P, K, keep=keep, controls=parts[1][1].inputs, measurements=parts[1][1].outputs)

    @classmethod
    def to_variables(cls, loop: Loop) -> Mapping[str, Any]:
        A, B1, B, C1, C, D11, D12, D21 = Plant.of(loop.plant, loop.controls, loop.measurements)
        K, D22 = loop.controller, loop.plant.D[len(C1) :, B1.shape[1] :]
        own = [None] * 4 if K is None else [K.A, K.B, K.C, K.D]
        values = [A, B1, B, C1, C, D11, D12, D21, D22, *own, loop.dt, float(loop.keep == "performance")]
        return dict(zip(cls.variables, values, strict=True))

    def prepare(self) -> None:
        loop = self.system
        if loop.plant.order > MAX_STATES:
            raise InputError(
                f"The plant has {loop.plant.order:,} states, and a loop is limited to {MAX_STATES}. "
                "Reduce the plant first."
            )
        self.given = None if loop.controller is None else loop.closed()
        if self.given is not None and not is_internally_stable(self.given):
            if loop.keep == "response":
                raise InputError(
                    "The given controller does not stabilize the plant, so there is no response to keep. "
                    "Check its sign: Loop(P, K) connects u = K y, and Loop.feedback(G, K) u = -K y."
                )
            self.given = None
        self.problem = Synthesis.of(loop, self.goal.norm)
        self._errors: dict[StateSpace, Peak] = {}
        self._baselines: dict[int, StateSpace | None] = {}
        if self.given is None:
            _require_stabilizable(self.problem)
        if loop.keep == "performance":
            self.max_order = max(loop.order, loop.plant.order)
        if self.goal.norm == "h2" and loop.dt is None:
            self.problem.feedthrough_change(np.zeros((loop.controls, loop.measurements)))

    def task(self, order: int) -> Task:
        bound = (self.lower_bound(order) or 0.0) / self.problem.unit
        return Task(self.problem, min(order, self.max_order), self.goal, lower_bound=bound, balanced=False)

    def answer(self, task: Task, method: Method) -> Candidate:
        loop, problem = self.system, self.problem
        if loop.keep == "response" and task.order >= loop.order:
            return Candidate(loop.controller, origin=MINIMAL, notes=("The given controller is returned.",))
        rivals = [(f"the controller of order {K.order}", K) for K in task.known if K.order <= task.order]
        task = replace(task, known=tuple(map(problem.inward, task.known)))
        try:
            found = method.run(task)
            K = problem.outward(found.model)
            if not is_internally_stable(loop.closed(K)):
                raise SolveError("Its controller leaves the loop unstable.")
        except OutOfTime:
            raise
        except SolveError as error:
            raise SolveError(
                f"No stabilizing controller of order {task.order} was found by '{method.name}'. {error} "
                + self._lowest_order(task, method)
            ) from None
        found = replace(
            found,
            model=K,
            gamma=found.gamma and found.gamma * problem.unit,
            tried=tuple(Trial(origin, error * problem.unit) for origin, error in found.tried),
        )
        if method.name != self.default_method:
            return found
        # The search goes by estimates, and gives up a little for a moderate gain.
        if task.deadline.allows(self.measuring_seconds(task.order)) and (cut := self.baseline(task)):
            rivals.append(("the given controller" + ", truncated" * (cut is not loop.controller), cut))
        others = (Candidate(model, origin=origin, tried=found.tried) for origin, model in rivals)
        return min([found, *others], key=lambda each: self.measure(each.model).value) if rivals else found

    def _lowest_order(self, task: Task, method: Method) -> str:
        is_default = method.name == self.default_method
        by = "" if is_default else ", with method='auto'"
        for order in range(task.order + is_default, self.max_order + 1):
            if task.deadline.expired:
                return "There was no time to try higher orders. Allow more time."
            if any_stabilizing(task, order):
                return f"The lowest order at which one was found is {order}{by}."
        return "None was found at any higher order either."

    def violation(self, model: Any) -> str | None:
        return None if is_internally_stable(self.system.closed(model)) else "does not stabilize the plant"

    def completed(self, model: StateSpace) -> StateSpace:
        K = self.system.controller
        return model if K is None or K is model else named(model, K.signals)

    def measure(self, model: StateSpace) -> Peak:
        if model not in self._errors:
            self._errors[model] = self._norm(self._error_system(model), self.system.closed(model))
        return self._errors[model]

    def _error_system(self, model: StateSpace) -> StateSpace:
        closed = self.system.closed(model)
        return closed - self.given if self.system.keep == "response" else closed

    def _norm(self, G: StateSpace, closed: StateSpace) -> Peak:
        if self.goal.norm == "hinf":
            return peak_gain(G)
        # The controller's D cancels the plant's feedthrough only to rounding.
        terms = np.abs(closed.D).max() + np.abs(self.system.plant.D).max()
        if G.dt is None and np.abs(G.D).max() <= 1e-12 * terms:
            G = StateSpace(G.A, G.B, G.C)
        return Peak(h2_norm(G), np.nan)

    @cached_property
    def size(self) -> float:
        """The norm of the given closed loop, or without one the least that any controller has."""
        if self.given is None:
            return self._optimum or 0.0
        return self.goal.measure(self.given, self.goal.zero(self.given)).value

    def excused_error(self, order: int) -> float:
        return np.inf  # No controller is as harmless as a model of zero.

    def baseline(self, task: Task) -> StateSpace | None:
        if task.order not in self._baselines:
            self._baselines[task.order] = self._truncation(task.order)
        return self._baselines[task.order]

    def _truncation(self, order: int) -> StateSpace | None:
        """That of the given controller, if its error is finite."""
        problem, K = self.problem, self.system.controller
        if self.given is None or K is None or problem.controller is None:
            return None
        with suppress(*BREAKDOWNS):
            if order < K.order:
                K = truncate(problem.outward(balanced_in_loop(problem.plant, problem.controller)), order)
            if not (self.violation(K) or self.measure(K).value == np.inf):
                return K
        return None

    def details(self, model: StateSpace) -> dict[str, float]:
        """For performance the closed loop's norm is the error itself."""
        own = self._figures(model) if self.system.keep == "response" else loop_margins(self.system, model)
        return own | self._given_details

    @cached_property
    def _given_details(self) -> dict[str, float]:
        if self.given is None or (K := self.system.controller) is None:
            return {}
        return {f"{name}, given controller": value for name, value in self._figures(K).items()}

    def _figures(self, K: StateSpace) -> dict[str, float]:
        closed = self.system.closed(K)
        return loop_margins(self.system, K) | {"closed-loop norm": self._norm(closed, closed).value}

    def compared(self, model: StateSpace) -> tuple[Any, ...]:
        return self.given, self.system.closed(model), self._error_system(model)

    def lower_bound(self, order: int) -> float | None:
        return self._optimum

    @cached_property
    def _optimum(self) -> float | None:
        plant = self.problem.error_plant
        seconds = self.deadline.forecast(2000 * schur_seconds(len(plant.A)))
        if self.system.keep == "response" or not (seconds < 0.3 or self.deadline.allows(3 * seconds)):
            return None
        return optimum(plant, self.goal.norm) * self.problem.unit

    def facts(self) -> dict[str, Any]:
        loop = self.system
        notes = [f"This is a loop; its controller is {loop.controls} by {loop.measurements}."]
        if self._optimum is not None:
            notes.append(
                f"No controller of any order brings the closed loop's norm below {self._optimum:.6g}."
            )
        given = {} if loop.controller is None else {"stable": self.given is not None}
        return given | {"hinf_norm": None if self.given is None else self.size, "notes": notes}

    def measuring_seconds(self, order: int) -> float:
        return self.deadline.forecast(peak_seconds(2 * self.system.plant.order + self.system.order + order))

    def closing_seconds(self, order: int) -> float:
        return 4 * self.measuring_seconds(order)


def _require_stabilizable(problem: Synthesis) -> None:
    """Hautus' test. A hidden mode stays a pole of the loop whatever the controller."""
    for plant, fault in ((problem.plant, "no control reaches"), (problem.plant.dual, "no measurement sees")):
        A, size = plant.A, np.abs(plant.A).max(initial=1.0)
        poles = np.linalg.eigvals(A)
        for pole in poles[(poles.real > -1e-12 * size) & (poles.imag >= 0)]:
            if la.svdvals(np.hstack([A - pole * np.eye(len(A)), plant.B2]))[-1] < 1e-13 * size:
                raise InputError(
                    "No controller can stabilize this plant: it has an unstable or marginal mode that "
                    f"{fault}. If that is a weight's integrator, move it slightly into the stable region. If "
                    "the realization is not minimal, reduce(P, order=P.order).model is."
                )
