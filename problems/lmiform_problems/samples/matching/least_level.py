"""The least level of a family: steps of the convex program, on a grid that takes in each new peak."""

from dataclasses import dataclass

import numpy as np

from lmiform.reduction import Task
from lmiform.runtime import progress, qr_seconds
from lmiform_problems.samples.matching.certificate import proven_level
from lmiform_problems.samples.matching.fraction import Family, Fraction, Space
from lmiform_problems.samples.matching.grid import Grid
from lmiform_problems.samples.matching.program import step
from lmiform_problems.samples.matching.target import Samples, Target

#: An error below this share of the response is rounding.
_EXACT = 1e-10
#: The most rows that the cones added to a grid may take.
_ROWS = 6000
#: A share above this leaves no room: it is what ``a = b = 0`` at one frequency gives at every level.
_NO_ROOM = 0.999
#: Posing a program and taking its first step cost about this many least-squares problems of its size.
_POSING = 10


@dataclass
class Bracket:
    """The least level lies between `low`, which failed, and `high`, which a fraction reaches everywhere."""

    low: float
    high: float
    tolerance: float
    _met: bool | None = None

    def closed(self, slack: float) -> bool:
        return self.low + slack >= self.high * (1 - 1.01 * self.tolerance)

    def next_level(self, level: float, estimate: float, *, met: bool) -> float:
        """Newton's estimate, with a longer stride where it has fallen on the same side twice."""
        again, self._met = met == self._met, met
        if met:
            estimate *= estimate / level if again else 1.0
            estimate = max(estimate, self.low + 0.2 * (level - self.low))
        else:
            self.low = max(self.low, level)
            stride = self.low + 0.3 * (min(self.high, 3 * self.low) - self.low)
            estimate = stride if estimate > self.high else max(estimate, stride if again else self.low)
        # Just above the least level there is room for a to stay clear of zero between the frequencies.
        return min(estimate * (1 + 0.7 * self.tolerance), self.high * (1 - self.tolerance))


@dataclass
class Search:
    """One task's grid and proven bound, which every program that is solved for it adds to."""

    task: Task
    target: Target
    #: The relative accuracy of a level.
    tolerance: float
    bound: float = 0.0
    grid: Grid | None = None
    #: Whether the last search ended at a level that its solver could neither meet nor prove out of reach.
    held_back: bool = False

    def is_exact(self, level: float) -> bool:
        return level <= _EXACT * self.target.size

    def peaks(self, fraction: Fraction) -> tuple[Samples, float]:
        """The peaks of a fraction's level over all that is known of the target, and the highest's height."""
        samples, heights = self.target.peaks(fraction.levels, fraction.features, 4 * self.task.order + 20)
        return samples[heights >= 0.3 * heights.max()], float(heights.max())

    def minimize(
        self,
        family: Family,
        start: Fraction,
        *,
        steps: int,
        admissible: bool = True,
        patience: float = 0.0,
        wary: bool = False,
    ) -> tuple[Fraction, float]:
        """The best fraction found over the start's basis, and its level.

        A start that is not `admissible` breaks a constraint, and only sets the scale. The search ends
        early when what is left to gain is below `patience` times what it has gained, and if it is `wary`
        also when it is `held_back`.
        """
        space = Space(start.basis, self.target.outputs, family)
        peaks, first = self.peaks(start)
        bracket = Bracket(self._known_bound(family), first if admissible else np.inf, self.tolerance)
        grid, best, last = self._first_grid(start, peaks), start, start
        level = max(first * (1 - self.tolerance), 0.0 if admissible else 1e-6 * self.target.size)
        self.held_back = False
        room = min(4 * space.free.shape[1] + 50, _ROWS // (2 * space.outputs + 1))
        deadline = self.task.deadline
        with progress(f"matching, {family.name.lower()}") as advance:
            for _ in range(steps):
                gained = max(first - bracket.high, 0.0)
                if self.is_exact(bracket.high) or bracket.closed(patience * gained):
                    break
                # Posing the program, and each iteration of its solver, cannot be interrupted.
                posing = _POSING * qr_seconds(len(grid) * (2 * space.outputs + 1), space.free.shape[1])
                if not deadline.proceed(deadline.forecast(posing)):
                    break
                found = step(self.task, space, grid, last, level)
                if found is None:
                    break
                if family.is_relaxation and found.multipliers is not None:
                    self.bound = max(self.bound, proven_level(space.basis, grid.samples, found.multipliers))
                    bracket.low = max(bracket.low, self.bound)
                peaks, reached = self.peaks(found.fraction)
                if reached < bracket.high:
                    best, bracket.high = found.fraction, reached
                if wary and found.share > _NO_ROOM and self.bound < 0.5 * level:
                    self.held_back = True
                    break
                if found.share < 1:
                    last = found.fraction
                grid = grid.extended(peaks, found.fraction, above=found.estimate, room=room)
                # A grid leaves constraints out, so a level that fails on it fails everywhere.
                if family is Family.FIXED:
                    level = max(found.share, 1e-3) * level
                    bracket.low = max(bracket.low, level * (found.share > 1e-3))
                else:
                    level = bracket.next_level(level, found.estimate, met=found.share < 1)
                if family.is_relaxation and _outgrown(best, grid, bracket.high / first):
                    break
                advance(f"level {bracket.high:.4g}")
        self.grid = grid
        return best, bracket.high

    def _known_bound(self, family: Family) -> float:
        """A level below which the family is not searched: only a lower bound needs the relaxation's own."""
        return 0.0 if family.is_relaxation else max(self.task.lower_bound, self.bound)

    def _first_grid(self, start: Fraction, peaks: Samples) -> Grid:
        """A grid that follows the start's poles, with its peaks and the cones that earlier programs added."""
        grid = Grid.over(self.target.coarse(start.basis.poles, 0.7, 4 * self.task.order + 30), start)
        parts = [(grid.samples, grid.v), ((top := Grid.over(peaks, start)).samples, top.v)]
        if self.grid is not None:
            added = np.arange(self.grid.lasting, len(self.grid))
            parts.append((self.grid.samples[added], self.grid.v[added]))
        samples, directions = zip(*parts, strict=True)
        return Grid(sum(samples[1:], samples[0]), np.concatenate(directions), grid.lasting)


def _outgrown(fraction: Fraction, grid: Grid, share: float) -> bool:
    """Whether a much better fraction has an a so uneven that its own poles are the better basis."""
    sizes = np.linalg.norm(fraction.at(grid.samples.omega[: grid.lasting])[0], axis=(1, 2))
    return bool(share < 0.3 and np.quantile(sizes, 0.1) < 1e-3 * sizes.max())
