"""Limited-memory BFGS steps from a Gauss-Newton matrix, for models with too many parameters for Newton's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmiform.descent.anchors import Anchor, anchored
from lmiform.descent.gauss_newton import Directions, GaussNewton
from lmiform.descent.newton import Progress
from lmiform.descent.objective import ErrorNorm, Term
from lmiform.descent.sections import Sections
from lmiform.descent.settings import Settings
from lmiform.numerics.arrays import Array

#: The least weight of a frequency, as a share of the mean. It keeps a step from raising a new peak there.
_LEAST_WEIGHT = 0.03
#: The stiffness with which a step stays on an anchor's constraint, where the error's is one.
_ANCHORED = 1e6


class _Sample(NamedTuple):
    point: Sections
    value: float
    gradient: Array
    #: The error's part of the gradient, over its norm.
    mean: Array
    terms: list[Term]


def minimize(
    objective: ErrorNorm,
    point: Sections,
    anchor: Anchor | None = None,
    *,
    damping: float,
    steps: int,
    tolerance: float,
    proceed: Callable[[], bool],
) -> Progress[Sections]:
    """Take about `steps` steps with one factorization. Under `tolerance` a step, the gain counts as none."""
    here = _sample(objective, point)
    omega, weights, stiff = _curvature(objective, here, anchor)
    for _ in range(8):
        try:
            matrix = GaussNewton(point, omega, weights, stiff, damping)
            break
        except np.linalg.LinAlgError:
            damping *= 30
    else:
        return Progress(point, 1.0, steps, True)
    history: list[tuple[Array, Array]] = []
    first, taken, slow = here.value, 0, 0
    while taken < steps and slow < 2 and proceed():
        direction, length = -_inverse(matrix, history, here.gradient), 1.0
        slope = direction @ here.gradient
        # Poles that nearly cancel lie in curved valleys. The step bends to keep the response on its tangent.
        departure = _departure(here.point, direction, omega)
        pull = weights[:, None, None] * departure(direction).conj()
        bend = -matrix.solve(here.point.gradient(1j * omega, pull))
        if not taken:
            left = weights @ np.sum(np.abs(departure(direction + bend)) ** 2, axis=(1, 2))
            damping *= np.clip(np.sqrt(left / max(-slope, 1e-300)) / Settings.BEND, 0.2, 10)
        for _ in range(7):
            step = length * direction + length**2 * bend
            moved = here.point.moved(step)
            trial, taken = _sample(objective, moved if anchor is None else anchored(moved, anchor)), taken + 1
            gain = here.value - trial.value
            if gain > -1e-3 * length * slope:
                break
            length *= np.clip(np.nan_to_num(0.5 / (1 + gain / (length * slope))), 0.15, 0.5)
        else:
            return Progress(here.point, min(100 * damping, 1e3), taken, damping > 1)
        change = trial.gradient - here.gradient
        if step @ change > -1e-3 * length * slope:
            history.append((step, change))
        here, slow = trial, slow + 1 if gain < tolerance * trial.value / 3 else 0
    converged = not first - here.value > tolerance * steps * here.value
    return Progress(here.point, float(np.clip(damping, 1e-6, 1e3)), max(taken, 1), converged)


def _sample(objective: ErrorNorm, point: Sections) -> _Sample:
    grid, terms = objective.grid, [penalty.term(point, square=False) for penalty in objective.penalties]
    if objective.power == 2 and grid.weight.ndim == 1 and grid.input_weight is None:
        errors = grid.errors(point) / objective.level
        size, pull = float(np.vdot(errors, errors).real), grid.weighted(errors.conj()) / objective.level
        gradient = point.gradient(1j * grid.omega, pull)
    else:
        size, term = objective.term(point, square=False)
        gradient = point.gradient(1j * term.omega, term.pull)
        terms.append(term)
    value, mean = size / 2, gradient / np.sqrt(size or 1.0)
    for penalty, term in zip(objective.penalties, terms, strict=False):
        if len(term.omega):
            value += penalty.cost(term.values)
            gradient = gradient + point.gradient(1j * term.omega, term.pull)
    return _Sample(point, value, gradient, mean, terms)


def _curvature(objective: ErrorNorm, here: _Sample, anchor: Anchor | None) -> tuple[Array, Array, Array]:
    """The frequencies, weights and stiff directions of the Gauss-Newton matrix.

    The stiffest singular values enter exactly. The rest of the curvature is spread over all channels.
    """
    point, layout, count = here.point, here.point.layout, len(objective.penalties)
    grid, channels = objective.grid, layout.outputs * layout.inputs
    terms = here.terms[: count + (objective.power > 2)]
    omegas, parts = [grid.omega], [_weights(objective, here)]
    columns = [np.zeros((layout.size, 0))]
    for number, term in enumerate(terms):
        reach = np.linalg.norm(term.Uh, axis=2) * np.linalg.norm(term.Vh, axis=2)
        stiffness = term.curvature * reach**2
        least = 0.3 * np.interp(term.omega, grid.omega, parts[0], left=0, right=0)[:, None]
        ranking = np.argsort(-np.where(stiffness > least, stiffness, 0), axis=None, kind="stable")
        most = min(np.sum(stiffness > least), max(layout.size // 3, 150), Settings.STIFF_ROWS)
        n, a = np.unravel_index(ranking[:most], stiffness.shape)
        slopes = Directions(1j * term.omega[n], term.Uh[n, a], term.Vh[n, a].conj()).slopes(point)
        if number == count:  # The p-norm does not bend when all its peaks move together.
            slopes -= np.outer(here.mean, term.values[n, a] / np.sqrt(np.sum(term.slope * term.values)))
        columns.append(slopes * np.sqrt(term.curvature[n, a]))
        stiffness[n, a] = 0
        omegas.append(term.omega)
        parts.append(stiffness.sum(axis=1) / channels)
    if anchor is not None:
        left = np.repeat(np.eye(layout.outputs), layout.inputs, axis=0)
        right = np.tile(np.eye(layout.inputs), (layout.outputs, 1))
        slopes = Directions(np.full(channels, anchor.point + 0j), left, right).slopes(point)
        columns.append(slopes * np.sqrt(_ANCHORED * parts[0].sum()))
    omega, place = np.unique(np.concatenate(omegas), return_inverse=True)
    total = np.bincount(place, np.concatenate(parts))
    return omega[total > 0], total[total > 0], np.hstack(columns)


def _weights(objective: ErrorNorm, here: _Sample) -> Array:
    """One number a frequency for the curvature of the error's norm, across its stiffest directions."""
    grid = objective.grid
    if objective.power == 2:
        return (grid.sizes / objective.level) ** 2
    term, weights = here.terms[-1], np.zeros(len(grid.omega))
    np.add.at(weights, np.searchsorted(grid.omega, term.omega), term.slope[:, 0] / term.values[:, 0])
    weights = np.maximum(weights, _LEAST_WEIGHT * weights.mean())
    return weights * grid.sizes**2 / np.sqrt(term.values.shape[1])


def _departure(point: Sections, direction: Array, omega: Array) -> Callable[[Array], Array]:
    """How far the response after a step is from where its tangent in `direction` leads."""
    now, near = point.response(1j * omega), point.moved(1e-3 * direction).response(1j * omega)
    predicted = now + 1e3 * (near - now)
    return lambda step: point.moved(step).response(1j * omega) - predicted


def _inverse(matrix: GaussNewton, history: list[tuple[Array, Array]], gradient: Array) -> Array:
    """The two-loop recursion."""
    shares = []
    for step, change in reversed(history):
        shares.append(step @ gradient / (step @ change))
        gradient = gradient - shares[-1] * change
    direction = matrix.solve(gradient)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / (step @ change)) * step
    return direction
