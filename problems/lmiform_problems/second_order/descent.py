"""The local refinement of one second-order model, in stages that come ever closer to the true norm."""

from dataclasses import dataclass

import numpy as np

from lmiform.descent import ErrorNorm, Settings, minimize, working_set
from lmiform.numerics import Array, local_maxima
from lmiform_problems.second_order.modal import Modal
from lmiform_problems.second_order.parameters import Parameters
from lmiform_problems.second_order.target import Target

#: The damping's factor has a column for each port and one more, but no more than these.
_WIDEST = 4


@dataclass(frozen=True)
class _Guarded:
    """The error's norm, for the models that the target allows."""

    norm: ErrorNorm
    target: Target

    def value(self, point: Parameters) -> float:
        return self.norm.value(point) if self.target.allows(point.modal) else np.inf

    def derivatives(self, point: Parameters) -> tuple[Array, Array]:
        return self.norm.derivatives(point)


class Descent:
    """Keeps the best model seen, with an estimate of its error from a grid that takes in its peaks."""

    def __init__(self, target: Target, start: Modal, origin: str) -> None:
        self.target, self.origin, self.best, self._current = target, origin, start, start
        #: The errors of the best model and of the current one.
        self.error = self.latest = np.inf
        #: The arithmetic spent so far, in units of about a second. Unlike time, it is repeatable.
        self.work = 0.0
        self._damping, self._peaks, self._random = 1.0, np.zeros(0), np.random.default_rng(0)
        self._look()
        self.first_error = self.error

    def stage(self, sharpness: int, allowance: float, enough: float) -> None:
        """Lower the p-norm with p = `sharpness`, for at most so much work, or until the error is `enough`."""
        target, deadline = self.target, self.target.plain.deadline
        (steps, tolerance), peak = Settings.STAGES[sharpness], target.fit.peak
        point = Parameters.of(self._current, min(self._current.ports.shape[1] + 1, _WIDEST), self._random)
        allowance += self.work
        while steps > 0 and self.error > enough and self.work < allowance:
            grid, gains = self._grid, self._gains
            grid = grid.part(working_set(gains, sharpness, grid.response[0].size)) if peak else grid
            cost = _step_cost(point, len(grid.omega), sharpness if peak else 2)
            seconds = deadline.forecast(2 * cost)
            if not deadline.proceed(seconds):
                return
            outcome = minimize(
                _Guarded(ErrorNorm(grid, sharpness if peak else 2, self.latest), target),
                point,
                point.scales(1j * grid.omega, grid.sizes, gains.max()),
                damping=self._damping,
                steps=min(steps, Settings.STEPS_A_GRID, 3 + int((allowance - self.work) / cost)),
                tolerance=tolerance,
                proceed=deadline.pace(seconds),
            )
            point, self._damping, self._current = outcome.point, outcome.damping, outcome.point.modal
            steps, self.work = steps - outcome.steps, self.work + (outcome.steps + 1) * cost
            on_grid = np.linalg.norm(grid.errors(point), 2, axis=(1, 2)).max() if peak else np.inf
            self._look()
            if outcome.converged and self._gains.max() <= on_grid * (1 + 1 / sharpness):
                return

    def _look(self) -> None:
        self._grid, self._gains = self.target.scan(self._current, self._peaks)
        gains = self._gains
        self.work += 4e-3 + 1e-6 * len(gains) * (4 + self._grid.response[0].size)
        tops = local_maxima(gains)
        fresh = self._grid.omega[tops[gains[tops] > 0.9 * gains.max()]]
        self._peaks = np.append(fresh, self._peaks)[: 3 * len(fresh) + 20]
        self.latest = self.target.total(gains)
        if self.latest < self.error:
            self.best, self.error = self._current, self.latest


def _step_cost(point: Parameters, frequencies: int, power: float) -> float:
    """Roughly the seconds that a Newton step takes. A sharp norm has few frequencies that count."""
    entries, size, r = len(point.entries[0]), len(point.layout.free), point.layout.freedoms
    active = frequencies if power < 10 else frequencies / 2
    shape = point.modal.form.feedthrough.shape
    rows = shape[0] * shape[1] if power < 10 else max(shape)
    return 3e-3 + 1e-7 * size**2 + active * (3e-7 * r**2 + 1e-9 * entries**2 + 5e-8 * entries * rows)
