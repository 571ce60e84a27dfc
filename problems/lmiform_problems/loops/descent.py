"""One controller made stabilizing, and then improved on its closed loop."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmiform.descent import ErrorNorm, Grid, Settings, minimize
from lmiform.numerics import Array, Spectral, climb, largest_singular_values, local_maxima, pole_grid
from lmiform.runtime import Budget
from lmiform.systems import StateSpace
from lmiform_problems.loops.gains import Gains
from lmiform_problems.loops.objectives import Energy, Guarded, internal
from lmiform_problems.loops.plant import Synthesis

#: Newton steps between two choices of the grid. Closed-loop poles move faster than a reduced model's.
_STEPS_A_GRID = 8
#: The barrier's weight times the stage's p. Like the bluntness of the p-norm, it fades as 1/p.
_BARRIER = 0.02
#: A search without derivatives is of use up to this many parameters.
_SIMPLEX_PARAMETERS = 12


@dataclass
class Effort:
    """The arithmetic spent so far, in units of about a second. Unlike time, it is repeatable."""

    deadline: Budget
    work: float = 0.0

    def charge(self, point: Gains, steps: int, frequencies: int = 0) -> None:
        n, size, channels = len(point.plant.A), len(point.entries[0]), point.plant.D11.size
        each = 1.2e-3 + size * (2e-5 + 3e-9 * n**3) + 3e-8 * n**3 + 2e-10 * size**3 + 1e-7 * size**2
        self.work += steps * (each + frequencies * (2e-6 + 6e-7 * channels + 2e-8 * size * channels**0.5))


def stabilized(problem: Synthesis, K: StateSpace, effort: Effort) -> StateSpace | None:
    """A stabilizing controller found from K, by lowering an H2 norm along a line that follows the poles."""
    point, best, idle = _gains(problem, K), np.inf, 0
    for _ in range(40):
        poles = np.linalg.eigvals(point.loop.A)
        abscissa = poles.real.max(initial=-1.0)
        if abscissa < -1e-9 * np.abs(poles).max(initial=1.0):
            return point.model()
        idle, best = idle + 1 if abscissa > 0.95 * best else 0, min(best, abscissa)
        if idle >= 5 or effort.deadline.expired or not point.directions.size:
            break
        # Where the poles do not move, the line comes closer, and gain gets cheaper and takes longer steps.
        gap, price = 0.5 * 0.15**idle * max(abscissa, 2e-4), 1e-3 * 0.1**idle
        plant = internal(point.plant, abscissa + gap, price)
        level = Energy(plant).value(point)
        if not 0 < level < np.inf:
            break
        scales = 10**idle * point.scales(np.zeros(1))
        outcome = minimize(Energy(plant, level), point, scales, steps=10, tolerance=1e-2)
        effort.charge(point, outcome.steps)
        point = _gains(problem, outcome.point.model())
    return _by_simplex(_gains(problem, K), effort)


def _by_simplex(point: Gains, effort: Effort) -> StateSpace | None:
    """Lower the spectral abscissa itself: an H2 norm counts transients, which can rule high gains out."""
    from scipy.optimize import minimize as search

    n, size = len(point.plant.A), point.directions.shape[1]
    if not 0 < size <= _SIMPLEX_PARAMETERS or effort.deadline.expired:
        return None

    def abscissa(step: Array) -> float:
        poles = np.linalg.eigvals(point.moved(step).loop.A)
        return float(poles.real.max() + 1e-6 * np.abs(poles).max())

    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun < 0 or effort.deadline.expired:
            raise StopIteration

    simplex = np.eye(size + 1, size, -1) * point.scales(np.zeros(1))
    options = {"initial_simplex": simplex, "maxfev": 100 * size, "fatol": 1e-9}
    found = search(abscissa, simplex[0], method="Nelder-Mead", callback=stop, options=options)
    effort.work += found.nfev * (1e-4 + 1e-8 * n**3)
    return point.moved(found.x).model() if found.fun < 0 else None


@dataclass
class LoopDescent:
    """Keeps every controller that was the best so far, with an estimate of its error."""

    problem: Synthesis
    start: StateSpace
    origin: str
    effort: Effort
    path: list[tuple[float, StateSpace]] = field(default_factory=list)
    sharpness: float = 0.0

    def __post_init__(self) -> None:
        self._point, self._damping, self._peaks = _gains(self.problem, self.start), 1.0, np.zeros(0)
        T = self.problem.reference
        self._reference = T and Spectral.of(T.A, T.B, T.C, max_condition=1e3)
        self._energy = self.problem.error_plant.augmented(self.start.order)
        self._look()

    @property
    def error(self) -> float:
        return self.path[-1][0]

    @property
    def controller(self) -> StateSpace:
        return self.path[-1][1]

    def advance(self, sharpness: float, floor: float = 0.0) -> None:
        """Run the stages up to `sharpness`, unless the error comes down to `floor`."""
        for stage, (steps, tolerance) in Settings.STAGES.items():
            if self.sharpness < stage <= sharpness:
                self.sharpness = stage
                self._stage(stage, steps, tolerance, floor)

    def _stage(self, sharpness: float, steps: int, tolerance: float, floor: float) -> None:
        peak = self.problem.norm == "hinf"
        while steps > 0 and self.error > floor and not self.effort.deadline.expired:
            point, level = self._point, self.latest
            if not (point.directions.size and 0 < level < np.inf):
                return
            barrier = internal(point.plant)
            error: ErrorNorm | Energy = Energy(self._energy, 2 * level**2)
            reach = np.zeros(1)
            if peak:
                error = ErrorNorm(self._grid, sharpness, level)
                left, right = (np.linalg.norm(M, axis=1) for M in point.factors(1j * self._grid.omega)[:2])
                reach = (left[:, point.entries[0]] * right[:, point.entries[1]]).max(axis=0) / level
            objective: ErrorNorm | Energy | Guarded = error
            if len(barrier.A):
                objective = Guarded(
                    error, Energy(barrier, Energy(barrier).value(point)), _BARRIER / sharpness
                )
            outcome = minimize(
                objective,
                point,
                point.scales(reach),
                damping=self._damping,
                steps=min(steps, _STEPS_A_GRID),
                tolerance=tolerance,
                proceed=self.effort.deadline.pace(),
            )
            steps, self._damping = steps - outcome.steps, outcome.damping
            self.effort.charge(point, outcome.steps + 1, len(self._grid.omega) if peak else 0)
            seen = largest_singular_values(self._grid.errors(outcome.point)).max() if peak else np.inf
            self._point = _gains(self.problem, outcome.point.model())
            self._look()
            if self.latest > level * (1 + 4 / sharpness):  # A peak has grown between the points of the grid.
                self._point, self._damping = point, 30 * max(self._damping, 1e-3)
                self._look()
            elif outcome.converged and self.latest <= seen * (1 + 1 / sharpness):
                return

    def _look(self) -> None:
        point = self._point
        if self.problem.norm == "h2":
            self.latest = float(np.sqrt(Energy(self._energy).value(point)))
        elif point.poles.real.max(initial=-1.0) >= 0:
            self.latest = np.inf
        else:
            self.latest = self._scan(point)
        if not self.path or self.latest < self.error:
            self.path.append((self.latest, point.model()))

    def _scan(self, point: Gains) -> float:
        """Choose a grid that has the error's peaks, old and new, and return the highest."""

        def gains(omega: Array) -> Array:
            return largest_singular_values(self._wanted(omega).errors(point))

        poles = np.append(point.poles, self._reference.poles if self._reference else [])
        omega = pole_grid(poles, spacing=0.35)
        omega = np.union1d(np.append(omega, 1e5 * omega[-1]), self._peaks)
        values = gains(omega)
        tops = local_maxima(values)[:30]
        peaks, heights = climb(gains, omega, values, tops[values[tops] > 0.7 * values.max()], rounds=4)
        self._peaks = np.append(peaks, self._peaks)[: 4 * len(peaks) + 30]
        if len(omega) > 200:
            omega = omega[(values > 0.4 * values.max()) | (np.arange(len(omega)) % 4 == 0)]
        self._grid = self._wanted(np.union1d(omega, self._peaks))
        return float(heights.max(initial=0.0))

    def _wanted(self, omega: Array) -> Grid:
        T, shape = self.problem.reference, (len(omega), *self.problem.plant.D11.shape)
        response = self._reference.transfer(1j * omega) + T.D if T and self._reference else np.zeros(shape)
        return Grid(omega, response, np.ones(len(omega)))


def _gains(problem: Synthesis, K: StateSpace) -> Gains:
    """A continuous loop has a finite H2 norm only for certain Dk, so K is moved to the nearest of those."""
    if problem.norm != "h2" or problem.loop.dt:
        return Gains.of(K, problem.plant)
    return Gains.of(K + problem.feedthrough_change(K.D), problem.plant, pinned=True)
