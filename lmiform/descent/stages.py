"""The local refinement of one starting model, in stages that come ever closer to the true norm."""

from contextlib import suppress
from typing import Any

import numpy as np

from lmiform.descent.anchors import Held, HeldNorm
from lmiform.descent.constraints import penalties_for, repaired, unrepaired
from lmiform.descent.cutting_planes import cut_inside
from lmiform.descent.newton import minimize
from lmiform.descent.objective import ErrorNorm, singular_values
from lmiform.descent.sections import Layout, Sections
from lmiform.descent.settings import Settings
from lmiform.descent.targets import Fit
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import local_maxima, pole_grid
from lmiform.systems.statespace import StateSpace


class Descent:
    """Keeps the best model seen, with an estimate of its error from a grid that takes in its peaks."""

    def __init__(self, fit: Fit, start: StateSpace, origin: str) -> None:
        self.fit, self.origin = fit, origin
        #: The errors of the best model and of the current one.
        self.error = self.latest = np.inf
        #: By which models are compared: the best one's error, with any surcharge.
        self.merit = np.inf
        #: The sharpness of the last stage.
        self.sharpness = 0.0
        #: Whether a stage ran out of steps while it was still making its way along a valley.
        self.cut_short = False
        self._damping, self._peaks = 1.0, np.zeros(0)
        self._first = self._best = self._current = fit.sections(start)
        self._look()
        self._cut()

    @property
    def improved(self) -> bool:
        return self._best is not self._first

    def offer(self, sections: Sections) -> None:
        """Go on from a model that was found in another way."""
        self._current = sections
        self._look()

    @property
    def model(self) -> StateSpace:
        """The best model, which satisfies the goal's constraints."""
        return self.fit.outward(repaired(self.fit, self._best).model())

    @property
    def estimate(self) -> StateSpace:
        """The best model before its repair, which serves as a start."""
        return self.fit.outward(self._best.model())

    @property
    def mean_error(self) -> float:
        """The root mean square of the current model's error on its grid."""
        return float(np.sqrt(np.mean(self._gains**2)))

    @property
    def sections(self) -> Sections:
        return self._best

    @property
    def finished(self) -> bool:
        """Whether time is up, or nothing is left to gain over the lower bound or over rounding."""
        task = self.fit.task
        return task.deadline.expired or self.error <= max(
            task.lower_bound * (Settings.AT_THE_BOUND + task.margin), Settings.NOISE
        )

    def advance(self, sharpness: float, *, first: float = 4) -> None:
        """Run the stages up to `sharpness`: the p of the p-norm for H∞, and the stiffness of penalties."""
        for stage, (steps, tolerance) in Settings.STAGES.items():
            if max(first, 2 * self.sharpness) <= stage <= sharpness:
                self._stage(stage, steps, tolerance)

    def _stage(self, sharpness: float, steps: int, tolerance: float) -> None:
        fit, task = self.fit, self.fit.task
        self.sharpness = sharpness
        if task.deadline.expired or not fit.layout.size:
            return
        # Real poles are paired anew, and each pole's least damping follows its frequency.
        self._current = fit.sections(self._current.model())
        while steps > 0 and not self.finished:
            sections = self._current
            objective = self._objective(sections, sharpness)
            grid = objective.grid
            cost = _step_cost(sections.layout, len(grid.omega), sharpness if fit.peak else 2)
            seconds = task.deadline.forecast(2 * cost)
            if not task.deadline.proceed(seconds):
                return
            scales = sections.scales(1j * grid.omega, grid.sizes, self._gains.max())
            problem: tuple[Any, Any] = objective, sections
            if fit.anchor is not None:
                problem = HeldNorm(objective), Held(sections, fit.anchor, scales)
            outcome = minimize(
                *problem,
                scales,
                damping=self._damping,
                steps=min(steps, Settings.STEPS_A_GRID),
                tolerance=tolerance,
                proceed=task.deadline.pace(seconds),
            )
            self._current = outcome.point if fit.anchor is None else outcome.point.sections
            self._damping = outcome.damping
            steps -= outcome.steps
            fit.work += outcome.steps * cost
            on_grid = np.linalg.norm(grid.errors(self._current), 2, axis=(1, 2)).max() if fit.peak else np.inf
            self._look()
            if outcome.converged and self._gains.max() <= on_grid * (1 + 1 / sharpness):
                if not (fit.peak or fit.goal.options & {"preserve", "match_dc"}) and outcome.steps == 1:
                    # Every stage has the same objective, and this is its minimum.
                    self.sharpness = max(Settings.STAGES)
                return
        self.cut_short |= steps <= 0

    def _cut(self) -> None:
        """Go on from the nearest model that meets the inequalities, if the plain repair costs too much."""
        fit, level = self.fit, self._level(self._gains)
        if fit.inequalities and fit.layout.size and self.latest > (1 + Settings.WORTH_CUTTING) * level:
            grid = self._grid.part(self._resolving())
            top = singular_values(grid.errors(self._current))[:, 0] / grid.sizes.clip(1e-300)
            slack = Settings.WORTH_CUTTING * np.quantile(top, 0.75) + Settings.NOISE
            before, error = self._current, self.latest
            with suppress(np.linalg.LinAlgError):
                self.offer(cut_inside(fit, before, grid, slack))
            if not self.latest <= error:
                self.offer(before)

    def _resolving(self) -> Array:
        """Enough of the grid to determine the model: points that follow its poles, and the error's peaks."""
        omega, count = self._grid.omega, max(400, 3 * self._current.layout.order)
        if len(omega) < 1.5 * count:
            return np.arange(len(omega))
        near = np.searchsorted(omega, pole_grid(self._current.poles, spacing=Settings.GRID_SPACING))
        even = np.linspace(0, len(omega) - 1, count // 2).astype(int)
        return np.union1d(np.append(near[near < len(omega)], even), local_maxima(self._gains)[: count // 2])

    def _level(self, gains: Array) -> float:
        return float(gains.max() if self.fit.peak else np.linalg.norm(gains))

    def _surcharge(self) -> float:
        """A factor on the current model's error, for what else makes it a worse answer."""
        return 1.0

    def _look(self) -> None:
        """Scan the error of the current model, and keep the model if it is the best."""
        fit = self.fit
        self._grid, self._gains = fit.scan(self._current, self._peaks)
        gains = self._gains
        fit.work += 2e-3 + 8e-7 * len(gains) * (1 + self._grid.response[0].size)
        if fit.peak:
            tops = local_maxima(gains)
            fresh = self._grid.omega[tops[gains[tops] > 0.9 * gains.max()]]
            self._peaks = np.append(fresh, self._peaks)[: 3 * len(fresh) + 20]
        feasible = repaired(fit, self._current, exactly=False)
        if feasible is not self._current:
            gains = fit.scan(feasible, self._peaks)[1]
        self.latest = self._level(gains) + unrepaired(fit, feasible)
        if (merit := self.latest * self._surcharge()) < self.merit:
            self._best, self.error, self.merit = self._current, self.latest, merit

    def _objective(self, sections: Sections, sharpness: float) -> ErrorNorm:
        fit, grid, gains = self.fit, self._grid, self._gains
        if fit.peak:
            level, grid = gains.max(), grid.part(working_set(gains, sharpness, grid.response[0].size))
        else:
            level = np.linalg.norm(gains)
        penalties = penalties_for(fit, sections, grid, sharpness)
        return ErrorNorm(grid, sharpness if fit.peak else 2, level or 1.0, penalties)


def _step_cost(layout: Layout, points: int, power: float) -> float:
    """Roughly the seconds that a Newton step takes."""
    size, channels = layout.size, layout.outputs * layout.inputs
    rows = points * (channels if power < 10 else max(layout.outputs, layout.inputs))
    return 5e-4 + 1e-7 * size**2 + 1e-10 * size**3 + rows * (1e-6 + 2e-8 * size + 5e-11 * size**2)


def working_set(gains: Array, sharpness: float, channels: int) -> Array:
    """The frequencies that can matter during a few steps: the high ones, every peak, and a thin rest."""
    if len(gains) <= 150:
        return np.arange(len(gains))
    chosen = gains > (0.3 if sharpness < 50 else 0.6) * gains.max()
    if chosen.sum() > 3000:
        chosen &= np.arange(len(gains)) % (chosen.sum() // 1500) == 0
    chosen[:: max(4, len(gains) // 300)] = True
    chosen[local_maxima(gains)[:1500]] = True
    if chosen.sum() > (most := max(300, 40_000 // channels)):
        rest = np.linspace(0, len(gains) - 1, most // 3).astype(int)
        return np.union1d(local_maxima(gains)[: 2 * most // 3], rest)
    return np.flatnonzero(chosen)
