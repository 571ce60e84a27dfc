"""The refinement of a model with many parameters, at a cost that grows gently with its order and ports."""

from dataclasses import replace

import numpy as np

from lmiform.analysis.properties import BoundedReal
from lmiform.descent.constraints import scan_axis
from lmiform.descent.cutting_planes import whole_axis
from lmiform.descent.gauss_newton import factoring_seconds
from lmiform.descent.newton import Progress
from lmiform.descent.objective import ErrorNorm, Penalty, singular_values
from lmiform.descent.quasi_newton import minimize
from lmiform.descent.sections import Layout, Sections
from lmiform.descent.settings import Settings
from lmiform.descent.stages import Descent


class QuasiDescent(Descent):
    """Its penalties are milder than those of Newton's steps, and cutting planes remove what they leave."""

    #: An error at which the descent may stop.
    enough = 0.0
    #: Multiplies the steps of a stage, and divides the gain at which they stop.
    patience = 1.0

    @staticmethod
    def round_seconds(layout: Layout) -> float:
        """Roughly the time of one factorization and its steps."""
        points = max(600, 4 * layout.order)
        return factoring_seconds(layout, points) + Settings.STEPS_A_GRID * _step_seconds(layout, points)

    @property
    def finished(self) -> bool:
        return super().finished or self.merit <= self.enough

    def advance(self, sharpness: float, *, first: float = 4) -> None:
        for stage, (steps, tolerance) in Settings.QUASI_STAGES.items():
            if max(first / 2, 2 * self.sharpness) <= stage <= sharpness:
                self._stage(stage, round(steps * self.patience), tolerance / self.patience)

    def _stage(self, sharpness: float, steps: int, tolerance: float) -> None:
        if not self.sharpness:
            self._damping = 1e-2
            self._ease(tolerance)
        self.sharpness, idle = sharpness, 0
        while steps > 0 and self._current.layout.size and not self.finished:
            if not (outcome := self._round(self._objective(self._current, sharpness), tolerance)):
                break
            steps -= outcome.steps
            idle = idle + outcome.steps if outcome.converged else 0
            if idle >= Settings.STEPS_A_GRID / 2:
                break
            if self._level(self._gains) < 0.98 * self.enough < self.latest:
                self._cut()
        self._cut()

    def _ease(self, tolerance: float) -> None:
        """If cutting the start cost much, go back to it and raise the penalties from nearly nothing.

        Cuts leave the poles where they are, and end on constraints that are too stiff to move along.
        """
        fit, cut, level = self.fit, self._current, self._level(self._gains)
        if cut is self._first or self.finished:
            return
        if level < Settings.WORTH_EASING * self._level(fit.scan(self._first, self._peaks)[1]):
            return
        self.offer(self._first)
        share = 0.0
        while share < 1 and not self.finished:
            objective = self._objective(self._current, 2)
            cost = sum(each.value(self._current) for each in objective.penalties)
            share = min(max(Settings.EASING * share, 1 / (1 + cost)), 1)
            eased = tuple(each._replace(stiffness=share * each.stiffness) for each in objective.penalties)
            if not self._round(replace(objective, penalties=eased), tolerance):
                break
        if not self._level(self._gains) < level:
            self.offer(cut)

    def _round(self, objective: ErrorNorm, tolerance: float) -> Progress[Sections] | None:
        """The steps of one factorization; None if there is no time for them."""
        fit, deadline, layout = self.fit, self.fit.task.deadline, self._current.layout
        points = len(objective.grid.omega) + sum(len(each.omega) for each in objective.penalties)
        setup, each = factoring_seconds(layout, len(objective.grid.omega)), _step_seconds(layout, points)
        if not deadline.proceed(deadline.forecast(1.5 * setup + 6 * each)):
            return None
        outcome = minimize(
            objective,
            self._current,
            fit.anchor,
            damping=self._damping,
            steps=int(np.clip(setup / each + 1 + 5 * bool(fit.inequalities), 3, Settings.STEPS_A_GRID)),
            tolerance=tolerance,
            proceed=deadline.pace(),
        )
        self._damping = outcome.damping
        fit.work += setup + outcome.steps * each
        self.offer(outcome.point)
        return outcome

    def _objective(self, sections: Sections, sharpness: float) -> ErrorNorm:
        fit, grid = self.fit, self._grid
        chosen = self._resolving()
        # A sum over part of the grid stands for the whole only if each point counts for those left out.
        grid = grid.part(chosen)
        if not fit.peak:
            edges = np.concatenate([[0], (chosen[1:] + chosen[:-1] + 1) // 2])
            shares = np.sqrt(np.add.reduceat(self._grid.sizes**2, edges)) / grid.sizes.clip(1e-300)
            grid = grid._replace(weight=(grid.weight.T * shares).T)
        norm = ErrorNorm(grid, sharpness if fit.peak else 2, 1.0)
        typical = np.median(self._grid.sizes) / (self._gains.max() or 1.0)
        axes = [(scan_axis(wanted, sections)[0], wanted) for wanted in fit.inequalities]
        stiffness = Settings.STIFFNESS * sharpness * typical**2
        penalties = [Penalty(omega, wanted, stiffness / len(omega)) for omega, wanted in axes]
        return replace(norm, level=norm.norm(sections) or 1.0, penalties=(*penalties, *self._moderation()))

    def _surcharge(self) -> float:
        return float(np.exp(sum(each.value(self._current) for each in self._moderation())))

    def _moderation(self) -> list[Penalty]:
        fit = self.fit
        if not 0 < fit.moderate_gain < np.inf or any(wanted.on_gain for wanted in fit.inequalities):
            return []
        omega = whole_axis(self._current)[::-2]
        outside = (omega < fit.extent[0]) | (omega > fit.extent[1])
        stiffness = Settings.MODERATION * min(1, 20 / max(outside.sum(), 1))
        # A peak between two samples is charged for too.
        high = singular_values(self._current.response(1j * omega))[:, 0] > 0.8 * fit.moderate_gain
        omega = omega[outside | high]
        return [Penalty(omega, BoundedReal(fit.moderate_gain), stiffness, soft=True)] * bool(len(omega))


def _step_seconds(layout: Layout, points: int) -> float:
    ports, channels = min(layout.inputs, layout.outputs), layout.inputs * layout.outputs
    each = 4e-7 * ports**2 + 3e-8 * channels + layout.order * (1e-8 + 3e-10 * channels)
    return 2e-3 + 1.5 * points * each + 2e-9 * layout.size * min(layout.size, Settings.WINDOW)
