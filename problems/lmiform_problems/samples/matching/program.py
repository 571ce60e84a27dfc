"""The convex program behind every step: the paper's cones on the grid, and its KYP constraint."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.ir import Constraint, Expression, Matrix, Problem, Scalar, combination, cone
from lmiform.numerics import Array, pole_grid, real_rows
from lmiform.reduction import Task
from lmiform.registry import resolve
from lmiform.solving import Backend
from lmiform_problems.samples.matching.constraints import positive, required
from lmiform_problems.samples.matching.fraction import Family, Fraction, Space
from lmiform_problems.samples.matching.grid import Grid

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


class Rows(NamedTuple):
    """What the program says on its grids, as linear maps of the unknown vector x.

    The first two are divided, cone by cone, by the last step's ``Re(v* a v)``, which is `scale`.
    """

    #: The real and imaginary parts of ``W (G a - b) v / γ``.
    residuals: Array
    #: ``Re(v* a v)``.
    real_parts: Array
    #: The mean diagonal entry of ``Re a``, on a grid over all frequencies.
    traces: Array
    #: From x to the family's parameters: upper triangular.
    change: Array
    scale: Array


def step(task: Task, space: Space, grid: Grid, last: Fraction, level: float) -> Step | None:
    """Solve for the fraction that is below `level` with the most room; None if the solver finds no point.

    The optimum gives Newton's step towards the least level (differential correction), which takes a few
    solves where bisection takes a dozen.
    """
    rows, p = _rows(task, space, grid, last, level), space.outputs
    x, share, distance = Matrix("x", len(rows.change), 1)[:, 0], Scalar("share"), Scalar("distance")
    Ca, Cm, Cb, _ = (_matrix(x, part) for part in space.split(space.free @ rows.change))

    cones = cone(rows.real_parts @ x + share - 1, _matrix(x, rows.residuals))  # (10), if share <= 1
    constraints: list[Constraint] = [cones, rows.traces.mean(axis=0) @ x == 1]  # Only b / a matters.
    constraints += _positivity(space, Ca, Cm)  # (11)
    if not space.family.is_relaxation:
        constraints += required(task.goal, last, Ca, Cb, space.family)
    cost: Expression = share
    if space.basis.inputs > 1:  # A long move for a small gain is paid for in the directions with no cone.
        constraints.append(cone(distance, x - la.solve_triangular(rows.change, space.parameters(last))))
        cost = share + _RESTRAINT * distance

    solution = task.attempt(Problem(constraints, minimize=cost), backend=_loosened(task.backend))
    if not solution.has_point:
        return None
    found, value = (
        Fraction(space.basis, *space.split(space.free @ rows.change @ solution[x])),
        solution[share],
    )
    if solution.z is None:
        return Step(found, value, level * max(value, 0.01), None)
    dual = solution.dual(cones)
    slope = max(dual[:, 0] @ rows.real_parts @ solution[x], 1e-12)
    z = -dual[:, 1:] / rows.scale[:, None]
    return Step(found, value, level * np.clip(1 + (value - 1) / slope, 0.01, 100), z[:, :p] + 1j * z[:, p:])


def _positivity(space: Space, Ca: Expression, Cm: Expression) -> list[Constraint]:
    """``Re a > 0`` at all frequencies, which makes the model stable."""
    k, m = space.basis.order, space.basis.inputs
    if space.family is Family.FIXED:
        return []
    if not k or space.family is Family.STABLE:
        return [positive(space.basis, Ca, margin=1e-2)]
    return [positive(space.basis, Ca + Cm @ np.eye(k, k + m), margin=1e-5)]


def _rows(task: Task, space: Space, grid: Grid, last: Fraction, level: float) -> Rows:
    """The rows in coordinates that make them orthonormal: G a and b cancel before a solver sees them."""
    samples, v, m, size = grid.samples, grid.v, space.basis.inputs, space.free.shape[1]
    a, b = space.rows(samples.omega, v)
    scale = np.einsum("ni,nij,nj->n", v.conj(), last.at(samples.omega)[0], v).real
    scale = np.maximum(scale, 1e-6 * scale.max())
    errors = samples.W @ (samples.G @ a - b) / (level * scale[:, None, None])
    residuals = np.concatenate([errors.real, errors.imag], axis=1).reshape(-1, errors.shape[2]) @ space.free
    real_parts = np.einsum("ni,nij->nj", v.conj(), a).real @ space.free / scale[:, None]

    a, b = _whole_axis(space)
    traces = np.trace(a.real.reshape(-1, m, m, a.shape[2]), axis1=1, axis2=2) @ space.free / m
    # Away from the grid only a property to preserve holds b to a size near one.
    held = task.goal.preserve and not space.family.is_relaxation
    outside = np.concatenate([a, b if held else 1e-6 * b], axis=1).reshape(-1, a.shape[2])
    R = np.linalg.qr(np.vstack([residuals, real_parts, real_rows(outside) @ space.free]), mode="r")
    T = la.solve_triangular(R, np.sqrt(len(grid)) * np.eye(size))
    return Rows((residuals @ T).reshape(len(grid), -1, size), real_parts @ T, traces @ T, T, scale)


def _matrix(x: Expression, F: Array) -> Expression:
    """The matrix ``F @ x``, for an F with three axes."""
    return combination(x, F.reshape(-1, x.size), F.shape[:2])


def _whole_axis(space: Space) -> tuple[Array, Array]:
    """The rows of a and b for each input in turn, on a grid over all frequencies."""
    omega, m = pole_grid(space.basis.poles, spacing=1.0), space.basis.inputs
    return space.rows(np.repeat(omega, m), np.tile(np.eye(m), (len(omega), 1)))


def _loosened(backend: Backend | str) -> Backend:
    """The backend at the accuracy that is needed, unless the user chose one."""
    chosen: Backend = resolve("backend", backend, Backend)
    return replace(chosen, tolerance=_ACCURACY) if chosen.tolerance == Backend.tolerance else chosen
