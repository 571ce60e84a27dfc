"""What a strategy works with: convex solves that share a lowering, a history, and the best point."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmiform.errors import InputError
from lmiform.ir import KYP, Constraint, Expression, Problem, Variable
from lmiform.ir.affine import Point
from lmiform.ir.arrays import constant_array
from lmiform.ir.problem import unknowns_of
from lmiform.lowering import lower
from lmiform.runtime import Deadline
from lmiform.solving.backend import Backend
from lmiform.solving.convex import single_run, solve_convex
from lmiform.solving.correction import Sizes
from lmiform.solving.infeasibility import proven_bound
from lmiform.solving.ranks import verify_ranks
from lmiform.solving.solution import Filled, Solution
from lmiform.solving.status import Status
from lmiform.solving.verification import OPTIMALITY, RANK, check, worst_of

_ROUGH = 1e-3
"""The relative error in the objective of a step that is not worth a second run of the solver."""
_DEAR = 200
"""From so many variables on, steps are started warm, and solved loosely where that will do."""
_LOOSE = 1e-5
"""The tolerance of a loose step."""
_FAR, _NEAR = 1e-2, 1e-3
"""The rank gap after which the next step is loose, and the one at which that step is repeated in full."""


@dataclass(frozen=True)
class Step:
    """One convex solve of a strategy, measured against the problem with its rank constraints."""

    status: Status
    """How the convex solve ended."""
    verified: bool
    objective: float | None
    rank_gap: float | None
    """The largest over the rank constraints; None with no point."""
    seconds: float


class Search:
    """One run of a strategy on `problem`. Making it solves the relaxation."""

    def __init__(
        self, problem: Problem, backend: Backend, deadline: Deadline, *, start: Any = None, seed: int = 0
    ) -> None:
        self.problem, self.backend, self.deadline = problem, backend, deadline
        self.ranks, self.random = problem.ranks, np.random.default_rng(seed)
        relaxation = problem.relaxation()
        self.constraints = relaxation.constraints
        """The problem's constraints with ``Z >> 0`` for each rank constraint."""
        self._sign = -1.0 if problem.maximizes else 1.0
        self.cost: Expression | None = None if problem.objective is None else self._sign * problem.objective
        """The objective as something to minimize."""
        self.best: Solution | None = None
        """The best point so far that satisfies every constraint of `problem`."""
        self.history: list[Step] = []
        self.guess: list[np.ndarray] | None = None
        """Each rank-constrained matrix at the warm start, or else at the relaxation's optimum."""
        self._nearest: Solution | None = None
        self._relaxed_of = dict(zip(problem.constraints, self.constraints, strict=True))
        self._yardstick = lower(relaxation)
        self._lowerings = {len(self.constraints): self._yardstick}
        self.unit = self._yardstick.unit
        """The size of the cost that the data suggest."""
        self.is_dear = self._yardstick.program.size >= _DEAR
        """Whether a step costs so much that `solve` heeds `rough`."""
        self._runs: dict[int, Solution] = {}
        self.has_start = start is not None
        if start is not None:
            self._warm_start(start)
        self.relaxed = self._solve(relaxation, thorough=self.best is None)
        if self.is_dear and start is not None and self.best is not None and self.best.point is not None:
            self._lowerings[len(self.constraints)] = self._yardstick.rescaled(Filled(self.best.point))
        bound = None if self.relaxed.status == Status.INFEASIBLE else self.relaxed.bound
        self.floor = -math.inf if bound is None else self._sign * bound
        """No point near the relaxation's has a lower cost."""
        if self.guess is None and self.cost is not None and self.relaxed.has_point:
            self.guess = self.matrices(self.relaxed)

    def solve(self, minimize: Any, constraints: Any = (), *, rough: bool = False) -> Solution:
        """Minimize over the relaxation and any further constraints, and keep the point if it is the best.

        The lowering is reused while those constraints change only in their constants. A `rough` step only
        shows the way: in a large problem it is solved loosely, and its point is not kept. So is any step that
        stays far from the ranks.
        """
        problem = Problem([self.constraints, constraints], minimize=minimize)
        far = (self.history[-1].rank_gap or 0.0) > _FAR
        if self.is_dear and (rough or far):
            solution = self._solve(problem, loose=True)
            if rough or (self.history[-1].rank_gap or 0.0) > _NEAR or self.deadline.expired:
                return solution
        return self._solve(problem)

    def matrices(self, solution: Solution) -> list[np.ndarray]:
        """The value of each rank-constrained matrix."""
        return [(Z + Z.T) / 2 for Z in (solution[node.expression] for node in self.ranks)]

    def multipliers(self, solution: Solution) -> list[np.ndarray] | None:
        """The dual of ``Z >> 0`` for each of them, if the solver gave duals."""
        return None if solution.z is None else [solution.dual(self._relaxed_of[node]) for node in self.ranks]

    @property
    def least(self) -> float:
        """The cost of the best point; infinite if there is none."""
        return math.inf if self.best is None else self._cost(self.best)

    @property
    def settled(self) -> bool:
        """Whether there is a point that nothing can improve on."""
        if self.best is None or self.cost is None:
            return self.best is not None
        # Making the ranks exact moves a point a little, which no relative test forgives at a cost of zero.
        moved = 1e-9 * min(self.unit, 1.0) * (abs(self.least) <= 1e-7 * self.unit)
        if self.relaxed.status == Status.OPTIMAL and self.least <= self._cost(self.relaxed) + moved:
            return True
        return self.least - self.floor <= OPTIMALITY * abs(self.least)

    @property
    def summary(self) -> str:
        if self.best is not None and self.cost is not None:
            return f"best {self.best.objective:.6g}"
        return "no point" if self._nearest is None else f"rank gap {_rank_gap(self._nearest):.1e}"

    def outcome(self, reason: str) -> Solution:
        """The best point, or else the one nearest to the ranks, under a status that is true of it."""
        found = self.best or self._nearest or Solution(problem=self.problem, status=Status.STALLED)
        proven = self._floor_is_proven()
        if self.best is not None:
            status = Status.OPTIMAL if self.settled and proven else Status.FEASIBLE
        elif self.deadline.expired:
            status = Status.LIMIT
        elif found.has_point or self.relaxed.status == Status.UNBOUNDED:
            status = Status.STALLED
        else:
            status, reason = Status.FAILED, f"No convex step gave a point. {self.relaxed.message}"
        if self.relaxed.status == Status.UNBOUNDED:
            reason += " The relaxation is unbounded, and the problem may be too."
        if self.best is None and found.has_point:
            broken = next(item for item in found.checks if not item.holds)
            fault = f"it violates {broken.constraint}"
            if broken.rank_gap is not None and broken.rank_gap <= RANK:
                fault = f"it is near {broken.constraint}, but the constraints fail where that holds exactly"
            reason += f" The point is no solution: {fault}. That does not prove there is none."
        if self.floor > -math.inf and not proven:
            reason += " The bound is proven only for points up to twice as long as the relaxation's."
        return replace(
            found,
            status=status,
            claimed=None,
            message=reason.strip(),
            backend=found.backend or self.relaxed.backend,
            bound=self._sign * min(self.floor, self.least) if self.floor > -math.inf else None,
            history=tuple(self.history),
        )

    def _floor_is_proven(self) -> bool:
        """Whether `floor` holds at any distance. The ranks may need a point far from the relaxation's."""
        lowered, z = self.relaxed.lowered, self.relaxed.z
        if self.floor == -math.inf or lowered is None or z is None:
            return False
        if not lowered.program.c.any():
            return True
        bound = proven_bound(lowered.program, z, self.deadline)
        least = self.floor - OPTIMALITY * max(abs(self.floor), 1e-3 * self.unit)
        return bound is not None and lowered.unit * bound + lowered.sign * lowered.offset >= least

    def _solve(self, problem: Problem, *, thorough: bool = False, loose: bool = False) -> Solution:
        clock, key = time.perf_counter(), len(problem.constraints)
        lowered = lower(problem, reuse=self._lowerings.get(key))
        solution = None
        if not thorough:
            solution = single_run(lowered, self.backend, self.deadline, self._runs.get(key), _LOOSE * loose)
        # A step needs a feasible point, but no certified optimum: one run is mostly enough.
        if solution is None or not (self.deadline.expired or _will_do(solution)):
            solution = solve_convex(lowered, self.backend, self.deadline)
        self._lowerings[key] = solution.lowered if solution.verified and solution.lowered else lowered
        if self.is_dear and self.history:  # The relaxation's optimum is too far from those of the steps.
            self._runs[key] = solution
        seen = self._consider(solution, keep=not loose)
        fits = loose or all(item.holds or item.rank_gap is not None for item in seen.checks)
        if solution.verified and not fits:
            del self._lowerings[key]  # Its scaling no longer fits the constants.
        gap = _rank_gap(seen) if seen.has_point else None
        self.history.append(
            Step(solution.status, seen.verified, seen.objective, gap, time.perf_counter() - clock)
        )
        return solution

    def _consider(self, solution: Solution, *, keep: bool = True) -> Solution:
        """Measure a point in the problem's own scale, which no constraint of a strategy has a say in."""
        if solution.point is None:
            return replace(solution, problem=self.problem)
        given = Filled(solution.point)
        point: Point = {**given, **{unknown: given[unknown] for unknown in self.problem.unknowns}}
        sizes = {node: self._sizes(node, solution) for node in self.problem.constraints}
        nodes = {node: size for own in sizes.values() for node, size in own.items()}
        point, measured = verify_ranks({**nodes, **self._atom_sizes(point)}, point, search=keep)
        checks = tuple(worst_of(owner, [measured[node] for node in own]) for owner, own in sizes.items())
        seen = replace(
            solution,
            problem=self.problem,
            point=point,
            checks=checks,
            lowered=self._yardstick,
            z=None,
            bound=None,
            gap=None,
            interior=None,
        )
        if seen.verified and self._cost(seen) < self.least:
            self.best = seen
        if self._nearest is None or _distance(seen) < _distance(self._nearest):
            self._nearest = seen
        return seen

    def _sizes(self, constraint: Constraint, solution: Solution) -> Sizes:
        """A constraint, or the LMIs that stand for a KYP constraint in this solution, with natural sizes."""
        lowered = solution.lowered if isinstance(constraint, KYP) else self._yardstick
        assert lowered is not None
        sizes = {}
        for position in lowered.owners[self._relaxed_of[constraint]]:
            node = lowered.nodes[position] if isinstance(constraint, KYP) else constraint
            sizes[node] = lowered.typical_size(position).reshape(node.expression.affine.constant.shape)
        return sizes

    def _atom_sizes(self, point: Point) -> Sizes:
        """The bounds on atoms that a point satisfies, so that making its ranks exact keeps them."""
        sizes, bounds = {}, set(self.problem.atom_bounds)
        for position, node in enumerate(self._yardstick.nodes if bounds else ()):
            affine = node.expression.affine
            if node in bounds and all(unknown in point for unknown in affine.unknowns):
                size = self._yardstick.natural_size(position).reshape(affine.constant.shape)
                if check(node, point, size, OPTIMALITY).holds:
                    sizes[node] = size
        return sizes

    def _cost(self, solution: Solution) -> float:
        return 0.0 if self.cost is None else solution[self.cost]

    def _warm_start(self, start: Any) -> None:
        point = _point(start)
        for unknown in unknowns_of(node.expression for node in self.ranks):
            if unknown.definition is None and unknown not in point:
                raise InputError(f"start has no value for {unknown.name}, which is in a rank constraint.")
        given = Solution(problem=self.problem, status=Status.STALLED, point=point)
        self.guess = self.matrices(given)
        # A KYP constraint holds by a matrix of its own, which a start does not give.
        if not any(isinstance(node, KYP) for node in self.constraints):
            self._consider(given)


def _point(start: Any) -> Point:
    if isinstance(start, Solution):
        if start.point is None:
            raise InputError(f"start is a solution with no point: its status is {start.status}.")
        return {unknown: value for unknown, value in start.point.items() if unknown.definition is None}
    if not isinstance(start, Mapping) or not all(isinstance(key, Variable) for key in start):
        raise InputError("start takes a Solution, or a dict from variables to their values.")
    point = {}
    for variable, given in start.items():
        value = constant_array(given)
        if value.shape != variable.shape:
            raise InputError(f"start gives {variable!r} a value of shape {value.shape}.")
        if np.iscomplexobj(value) and not variable.affine.is_complex:
            raise InputError(f"start gives the real variable {variable!r} a complex value.")
        entries = variable.affine.flatten().linear.get(variable.unknown)
        if entries is not None:  # Each free entry is the mean of the places where it stands.
            weights = (abs(entries) ** 2).sum(axis=0)
            point[variable.unknown] = (entries.conj().T @ value.ravel()).real / weights
    return point


def _will_do(solution: Solution) -> bool:
    return solution.verified and (solution.gap or 0.0) <= _ROUGH


def _rank_gap(solution: Solution) -> float:
    return max(item.rank_gap or 0.0 for item in solution.checks)


def _distance(solution: Solution) -> float:
    return max(_rank_gap(solution), solution.violation)
