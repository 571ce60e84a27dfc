"""The convex program behind every step: the paper's cones on the grid, and its KYP constraint."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.ir import Cone, Constraint, Expression, Matrix, Problem, Scalar, combination, cone
from lmiform.reduction import Task
from lmiform.registry import resolve
from lmiform.solving import Backend
from lmiform.systems.arrays import Array
from lmiform.systems.grids import pole_grid
from lmiform_problems.matching.constraints import positive, required
from lmiform_problems.matching.fraction import Family, Fraction, Space, real_rows
from lmiform_problems.matching.grid import Grid

#: What a solver is asked for. Every point is measured again, and the level is wanted to 1e-3.
_ACCURACY = 1e-6
#: With several inputs, the least share of the level that changing the residuals by their own size must gain.
_RESTRAINT = 0.02


class Step(NamedTuple):
    fraction: Fraction
    #: Below 1 if the level was met with room to spare, and then about the share of it that is needed.
    share: float
    #: Newton's estimate of the least level on this grid.
    estimate: float
    #: The multiplier of each cone's residual, one complex number an output; None if the solver gave none.
    multipliers: Array | None


def declare(
    residual: Expression, real_part: Expression, others: list[Constraint], cost: Expression | float
) -> tuple[Problem, Cone, Expression]:
    """Constraint (10) at one level γ, with the most room to spare.

    Each row of ``residual = W (G a - b) v / γ`` and of ``real_part = Re(v* a v)`` has been divided by the
    last step's ``Re(v* a v)``. The optimum is then Newton's step towards the least level (differential
    correction), which takes a few solves where bisection takes a dozen.
    """
    share = Scalar("share")
    cones = cone(real_part + share - 1, residual)
    return Problem([cones, *others], minimize=share + cost), cones, share


def step(
    task: Task, space: Space, grid: Grid, last: Fraction, level: float, *, everywhere: bool = True
) -> Step | None:
    """Solve for a fraction below `level`; None if the solver finds no point.

    Without `everywhere` a is positive on a grid only, which is quicker and enough for a lower bound.
    """
    samples, v, count = grid.samples, grid.v, len(grid)
    a, b = space.rows(samples.omega, v)
    scale = np.einsum("ni,nij,nj->n", v.conj(), last.at(samples.omega)[0], v).real
    scale = np.maximum(scale, 1e-6 * scale.max())
    errors = samples.W @ (samples.G @ a - b) @ space.free / (level * scale[:, None, None])
    errors = np.concatenate([errors.real, errors.imag], axis=1).reshape(-1, errors.shape[2])
    real_parts = np.einsum("ni,nij->nj", v.conj(), a).real @ space.free / scale[:, None]
    axis_a, axis_b = (rows @ space.free for rows in _whole_axis(space))
    traces = np.trace(axis_a.real.reshape(-1, v.shape[1], v.shape[1], axis_a.shape[-1]), axis1=1, axis2=2)

    # Coordinates in which the rows are orthonormal: G a and b cancel to within γ before a solver sees them.
    constrained = not space.family.is_relaxation and task.goal.preserve
    outside = np.concatenate([axis_a, axis_b * (1.0 if constrained else 1e-6)], axis=1)
    rows = np.vstack([errors, real_parts, real_rows(outside.reshape(-1, outside.shape[2]))])
    T = la.solve_triangular(np.linalg.qr(rows, mode="r"), np.sqrt(count) * np.eye(rows.shape[1]))
    x = Matrix("x", len(T), 1)[:, 0]

    def coefficients(name: str) -> Expression:
        part = dict(zip(("Ca", "Cm", "Cb"), space.split(space.free @ T), strict=False))[name]
        return combination(x, part.reshape(-1, len(T)), part.shape[:2])

    others: list[Constraint] = [(traces.mean(axis=0) @ T) @ x == v.shape[1]]
    others += _positivity(space, coefficients) if everywhere else [(traces @ T) @ x >= 0]
    if not space.family.is_relaxation:
        others += required(task.goal, last, coefficients("Ca"), coefficients("Cb"), space.family)
    residual = combination(x, errors @ T, (count, 2 * space.outputs))
    cost: Expression | float = 0.0
    if v.shape[1] > 1:  # A long move for a small gain is paid for in the directions that have no cone.
        distance = Scalar("distance")
        others.append(cone(distance, x - la.solve_triangular(T, space.parameters(last))))
        cost = _RESTRAINT * distance
    problem, cones, share = declare(residual, (real_parts @ T) @ x, others, cost)
    solution = task.attempt(problem, backend=_loosened(task.backend))
    if not solution.has_point:
        return None
    found = Fraction(space.basis, *space.split(space.free @ T @ solution[x]))
    value = solution[share]
    if solution.z is None:
        return Step(found, value, level * value, None)
    dual = solution.dual(cones)
    slope = max(dual[:, 0] @ (real_parts @ T @ solution[x]), 1e-12)
    z = -dual[:, 1:] / scale[:, None]
    estimate = level * np.clip(1 + (value - 1) / slope, 0.01, 100)
    return Step(found, value, estimate, z[:, : space.outputs] + 1j * z[:, space.outputs :])


def _positivity(space: Space, coefficients: Callable[[str], Expression]) -> list[Constraint]:
    """Constraint (11), which makes the model stable."""
    if space.family is Family.FIXED:
        return []
    if not space.basis.order or space.family is Family.STABLE:
        return [positive(space.basis, coefficients("Ca"), margin=1e-2)]
    k, m = space.basis.order, space.basis.inputs
    return [positive(space.basis, coefficients("Ca") + coefficients("Cm") @ np.eye(k, k + m), margin=1e-5)]


def _whole_axis(space: Space) -> tuple[Array, Array]:
    """The rows of a and b for each input in turn, on a grid over all frequencies."""
    omega, m = pole_grid(space.basis.poles, spacing=1.0), space.basis.inputs
    return space.rows(np.repeat(omega, m), np.tile(np.eye(m), (len(omega), 1)))


def _loosened(backend: Backend | str) -> Backend:
    """The backend at the accuracy that is needed, unless the user chose one."""
    chosen: Backend = resolve("backend", backend, Backend)
    return replace(chosen, tolerance=_ACCURACY) if chosen.tolerance == Backend.tolerance else chosen
