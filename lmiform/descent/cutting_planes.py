"""Passivity by convex steps in the residues.

With A and B fixed, the distance from a model is least squares in C and D, and ``Re uᴴ G(jω) v ≤ limit`` is
linear in them. Such a cut is added at every peak that passes the limit, anywhere on the axis, and the nearest
model under all cuts comes from the dual problem, a small nonnegative least squares.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.optimize import nnls

from lmiform.analysis.properties import FrequencyInequality
from lmiform.descent.gauss_newton import Directions
from lmiform.descent.objective import Grid, directions, heights
from lmiform.descent.reciprocity import symmetrized
from lmiform.descent.sections import Sections
from lmiform.descent.settings import Settings
from lmiform.descent.targets import Fit
from lmiform.numerics.arrays import Array, real_rows
from lmiform.numerics.grids import climb, local_maxima, pole_grid


def cut_inside(fit: Fit, sections: Sections, grid: Grid, slack: float) -> Sections:
    """About the nearest model on `grid` that meets the goal's inequalities, give or take `slack`."""
    for _ in range(1 if sections.signs is None else Settings.SYMMETRIC_CUTS):
        moved = _nearest(fit, sections, grid, slack)
        if moved is sections:
            break
        sections = symmetrized(moved)
    return sections


def _nearest(fit: Fit, start: Sections, grid: Grid, slack: float) -> Sections:
    layout, k, axis = start.layout, start.layout.order, whole_axis(start)
    wide, sections = layout.inputs > layout.outputs, start
    ports, others = sorted((layout.inputs, layout.outputs))
    free = k + ports * layout.free_feedthrough
    # Where a value is held, the plain repair can cost far more than the miss, so none may be left.
    held = fit.anchor.value if fit.anchor else None if layout.free_feedthrough else start.S[k:, k:]
    basis, change = None, np.zeros((others, free))
    # Cut i is ``Re left[i] change right[i] ≤ room[i]``.
    left, right, room = np.zeros((0, others), complex), np.zeros((0, free), complex), np.zeros(0)
    proceed = fit.task.deadline.pace()
    for _ in range(Settings.CUTTING_ROUNDS):
        found = [_peaks(wanted, sections, axis, slack, held) for wanted in fit.inequalities]
        *where, excess, margin = map(np.concatenate, zip(*found, strict=True))
        fit.work += 2e-3 + len(axis) * (2e-6 * ports + 1e-9 * k * (10 + ports * others))
        if (
            not free
            or not excess.max(initial=0) > slack * (held is None)
            or (not proceed() and basis is not None)
        ):
            break
        basis = _basis(fit, start, grid, axis, free) if basis is None else basis
        sides = Directions(*where).states(start)[:: -1 if wide else 1]
        u, g = sides[0][:, k:], sides[1][:, :free] @ basis.T
        left, right = np.vstack([left, u]), np.vstack([right, g])
        room = np.append(room, np.sum((u @ change) * g, axis=1).real - excess - margin)
        gram = (
            (left @ left.T) * (right @ right.T) + (left @ left.T.conj()) * (right @ right.T.conj())
        ).real / 2
        lengths = np.sqrt(np.diag(gram)) + 1e-300
        R = la.cholesky(gram / lengths / lengths[:, None] + 1e-11 * np.eye(len(gram)))
        target = -la.solve_triangular(R, room / lengths, trans="T")
        try:
            pull = nnls(R, target / la.norm(target), maxiter=20 * len(R))[0] * la.norm(target) / lengths
        except RuntimeError:
            break
        change = -((left.T * pull) @ right).real
        fit.work += 1e-9 * len(R) ** 3
        left, right, room = left[pull > 0], right[pull > 0], room[pull > 0]
        S = start.S.copy()
        (S.T if wide else S)[k:, :free] += change @ basis
        sections = replace(start, S=S)
    return sections


def whole_axis(sections: Sections) -> Array:
    """A grid on which every peak of the model shows, with a last point that stands for infinity."""
    omega = pole_grid(sections.poles, spacing=0.25)
    return np.append(omega, 1e6 * omega[-1])


def _peaks(
    wanted: FrequencyInequality, sections: Sections, axis: Array, slack: float, held: Array | None
) -> tuple[Array, ...]:
    """The Directions in which the inequality is missed or nearly, by how much, and the margin to keep."""

    def height(omega: Array) -> Array:
        return heights(wanted, sections.response(1j * omega))[:, 0]

    values = height(axis)
    tops = local_maxima(values)[: Settings.CUTS_A_ROUND]
    omega = climb(height, axis, values, tops, rounds=2)[0]
    # A wide violation takes cuts across its width, or the peak would only move aside.
    wide = np.flatnonzero(values - wanted.limit > max(slack, 0.2 * (values.max() - wanted.limit)))
    omega = np.union1d(omega, axis[wide[:: max(len(wide) // Settings.CUTS_A_ROUND + 1, 2)]])
    response = sections.response(1j * omega)
    margin = np.full(len(omega), slack / 2 * (wanted.phase == 1))
    if held is not None:  # Near a held value there is only as much room as that leaves.
        room = max(wanted.limit - heights(wanted, held[None])[0, 0], 0) / 2
        away = np.minimum(np.linalg.norm(response - held, axis=(1, 2)) ** 2, 1)
        margin = np.minimum(margin, room + margin * away)
    Uh, values, Vh = directions(wanted, response)
    n, a = np.nonzero(values > wanted.limit - margin[:, None])
    return 1j * omega[n], Uh[n, a], Vh[n, a].conj(), values[n, a] - wanted.limit, margin[n]


def _basis(fit: Fit, sections: Sections, grid: Grid, axis: Array, free: int) -> Array:
    """Orthonormal changes of a row of ``[C D]``, or of ``[B; D]ᵀ``, which keep an anchor's value.

    They are measured on the grid, and faintly on the whole axis so that none is free of cost.
    """
    layout = sections.layout
    side, ports = int(layout.inputs <= layout.outputs), min(layout.inputs, layout.outputs)

    def regressors(points: Array, port: int) -> Array:
        sides = (np.tile(np.eye(count)[port], (len(points), 1)) for count in (layout.outputs, layout.inputs))
        return Directions(points, *sides).states(sections)[side][:, :free]

    points = 1j * np.append(grid.omega, axis[::2])
    weights = np.append(grid.sizes, np.full(len(axis[::2]), Settings.FAINT * grid.sizes.mean()))
    gram = np.zeros((free, free))
    for port in range(ports):
        rows = real_rows(regressors(points, port) * weights[:, None])
        gram += rows.T @ rows
    gram[np.diag_indices(free)] = (1 + 1e-12) * np.diag(gram) + 1e-30 * gram.max()
    basis = la.solve_triangular(np.linalg.cholesky(gram), np.eye(free), lower=True)
    if fit.anchor is not None:
        held = np.vstack([regressors(np.array([fit.anchor.point + 0j]), port).real for port in range(ports)])
        Q = la.orth(basis @ held.T)
        basis -= Q @ (Q.T @ basis)
    fit.work += 1e-10 * len(points) * ports * free * (free + 300)
    return basis
