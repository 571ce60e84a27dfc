"""The local refinement of a model in the ν-gap.

In the full model's frames, the pairs (y, u) of another model are the graph of a matrix whose singular values
are the tangents of the angles between the two. That matrix is a linear fractional function of the model's
``S = [A B; C D]``, so the usual objective serves. The poles are free to cross the axis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from lmiform.descent import BREAKDOWNS, ErrorNorm, Grid, Settings, minimize
from lmiform.numerics import Array, climb, largest_singular_values, local_maxima, pole_grid
from lmiform.runtime import Budget
from lmiform.systems import StateSpace
from lmiform_problems.gap.graph import Graph, right_factors


@dataclass(frozen=True)
class Tangent:
    """A model's tangents, at any of the sorted frequencies `omega` for which it has the `frames`."""

    S: Array
    order: int
    entries: tuple[Array, Array]
    omega: Array
    frames: Array

    def model(self) -> StateSpace:
        k, S = self.order, self.S
        return StateSpace(S[:k, :k], S[:k, k:], S[k:, :k], S[k:, k:])

    def moved(self, step: Array) -> Tangent:
        S = self.S.copy()
        S[self.entries] += step
        return replace(self, S=S)

    def _equations(self, points: Array) -> tuple[Array, Array, Array]:
        """``Z (x, u) = (0, w)`` says that the pair's part along is w. Then `across` (x, u) is the rest."""
        k, S = self.order, self.S
        m, frames = S.shape[1] - k, self.frames[np.searchsorted(self.omega, points.imag)]
        parts = frames @ np.vstack([S[k:], np.eye(m, k + m, k)])
        Z = np.concatenate([points[:, None, None] * np.eye(k, k + m) - S[:k], parts[:, :m]], axis=1)
        return Z, parts[:, m:], frames[:, :, : len(S) - k]

    def response(self, points: Array) -> Array:
        Z, across, _ = self._equations(points)
        return across @ np.linalg.solve(Z, np.eye(Z.shape[1])[None, :, self.order :])

    def factors(self, points: Array) -> tuple[Array, Array, Array]:
        k, (Z, across, of_outputs) = self.order, self._equations(points)
        X, m = np.linalg.inv(Z), Z.shape[1] - k
        R = np.concatenate([X[:, :, :k], -X[:, :, k:] @ of_outputs[:, :m]], axis=2)
        left = across @ R
        left[:, :, k:] += of_outputs[:, m:]
        return left, X[:, :, k:].mT, R

    def curvature(self, R: Array, pull: Array) -> Array:
        rows, columns = self.entries
        second = np.empty((len(rows), len(rows)))
        for row in range(len(self.S)):
            own = rows == row
            second[own] = np.einsum("nf,nef->ef", pull[:, row, columns], R[:, columns[own]][:, :, rows]).real
        return second

    def in_parameters(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        return gradient, hessian

    def scales(self, level: float) -> Array:
        """For each entry, a step that changes the tangents by about `level` and is still nearly linear."""
        (left, right, R), (rows, columns) = self.factors(1j * self.omega), self.entries
        reach = np.linalg.norm(left, axis=1)[:, rows] * np.linalg.norm(right, axis=1)[:, columns] / level
        return 1 / np.hypot(reach.max(axis=0), np.abs(R[:, columns, rows]).max(axis=0) + 1e-100)


class GapDescent:
    """Keeps the best model that meets the winding condition, in the graph's units."""

    def __init__(self, graph: Graph, start: StateSpace, origin: str, deadline: Budget) -> None:
        self.graph, self.origin, self.deadline, self.model = graph, origin, deadline, start
        self._peaks, self._damping = np.zeros(0), 1.0
        #: The tangent of the largest angle, estimated on a grid; infinite if the condition fails.
        self.error, self._omega = self._scan(start)
        self._current = start
        #: The arithmetic spent so far, in units of about a second.
        self.work = 0.0

    @property
    def worst_frequency(self) -> float:
        return float(self._peaks[0])

    def stage(self, sharpness: int, *, until: float = np.inf) -> None:
        """Minimize this p-norm of the tangents, `until` so much work has been done."""
        steps, tolerance = Settings.STAGES[sharpness]
        while steps > 0 and self.error > Settings.NOISE and self.work < until and not self.deadline.expired:
            steps -= Settings.STEPS_A_GRID
            try:
                point = self._point(self._current, self._omega)
                size, count = len(point.entries[0]), len(point.omega)
                if size > Settings.NEWTON_PARAMETERS:
                    return
                cost = 1e-3 + 1e-10 * size**3 + count * (4e-6 + 2e-7 * len(point.S) ** 2 + 4e-9 * size**2)
                seconds = self.deadline.forecast(2 * cost)
                if not self.deadline.proceed(seconds):
                    return
                shape = (count, self.graph.outputs, self.graph.inputs)
                grid = Grid(point.omega, np.zeros(shape), np.ones(count))
                outcome = minimize(
                    ErrorNorm(grid, sharpness, self.error),
                    point,
                    point.scales(self.error),
                    damping=self._damping,
                    steps=Settings.STEPS_A_GRID,
                    tolerance=tolerance,
                    proceed=self.deadline.pace(seconds),
                )
                self.work += (outcome.steps + 2) * cost
                on_grid = largest_singular_values(grid.errors(outcome.point)).max()
                error, omega = self._scan(model := outcome.point.model())
            except BREAKDOWNS:
                return
            if not error < 3 * max(on_grid, self.error):  # A peak has grown between the points of the grid.
                self._omega = np.union1d(self._omega, omega)
                self._damping = max(100 * self._damping, 1.0)
                continue
            self._current, self._omega, self._damping = model, omega, outcome.damping
            if error < self.error:
                self.model, self.error = model, error
            if outcome.converged and error <= on_grid * (1 + 1 / sharpness):
                return

    def _point(self, model: StateSpace, omega: Array) -> Tangent:
        """In modal form, where a tridiagonal A reaches every model nearby, unless that is ill conditioned."""
        k, (A, B, C) = model.order, (model.A, model.B, model.C)
        free = np.ones((k + model.outputs, k + model.inputs), bool)
        if k > 2:
            poles, V = np.linalg.eig(A)
            if np.linalg.cond(V) < 1e4:
                modal, V = la.cdf2rdf(poles, V)
                A, B, C = modal, np.linalg.solve(V, B), C @ V
                free[:k, :k] = np.abs(np.subtract.outer(range(k), range(k))) <= 1
        rows, columns = np.nonzero(free)
        return Tangent(np.block([[A, B], [C, model.D]]), k, (rows, columns), omega, self.graph.frames(omega))

    def _scan(self, model: StateSpace) -> tuple[float, Array]:
        """The largest tangent, and a grid that follows the factors of both models and has the peaks."""

        def gains(omega: Array) -> Array:
            point = self._point(model, np.unique(omega))
            return largest_singular_values(point.response(1j * omega))

        factors = right_factors(model)
        omega = pole_grid(np.append(self.graph.poles, factors.poles()), spacing=Settings.GRID_SPACING)
        omega = np.union1d(omega, np.append(self._peaks, 1e4 * omega[-1]))
        values = gains(omega)
        tops = local_maxima(values)[: 20 + 4 * model.order]
        peaks, heights = climb(gains, omega, values, tops[values[tops] >= 0.8 * values.max()], rounds=3)
        self._peaks = np.append(peaks, self._peaks)[: 3 * len(peaks) + 20]
        if len(omega) > 300:  # The low stretches matter little during a few steps.
            chosen = (values > 0.3 * values.max()) | (np.arange(len(omega)) % 3 == 0)
            omega = np.append(omega[chosen], omega[local_maxima(values)])
        return np.inf if self.graph.winds(factors) else float(heights.max()), np.union1d(omega, peaks)
