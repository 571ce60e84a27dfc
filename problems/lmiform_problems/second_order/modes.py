"""Modes that are fitted one at a time: to what a model leaves of the response, or to a first-order model."""

from collections.abc import Callable

import numpy as np

from lmiform.numerics import EVERYWHERE, Array, Spectral, local_maxima
from lmiform.systems import StateSpace
from lmiform_problems.second_order.modal import Form, Modal
from lmiform_problems.second_order.target import Target

_DAMPING_RATIOS = np.geomspace(3e-4, 3, 17)
#: Modes outside a band are tried at these multiples of its edges.
_OUTSIDE = np.array([1.05, 1.4, 4])


def new_modes(target: Target, model: Modal) -> list[Modal]:
    """Single modes that lower the error of `model`, one for each of its highest peaks; the best first."""
    form, (grid, gains) = model.form, target.scan(model)
    weight = grid.sizes * ((gains / (gains.max() or 1.0)) ** 2 if target.fit.peak else 1)
    fitted = _fitter(form, grid.omega, grid.response - model.response(1j * grid.omega), weight)
    heights = gains if target.fit.peak else gains / grid.sizes.clip(1e-300)
    sizes = np.abs(target.full.poles)
    centres = np.unique(np.clip(grid.omega[local_maxima(heights)[:6]], sizes.min(), sizes.max()))
    low, high = target.plain.goal.band or EVERYWHERE
    outside = np.append(low / _OUTSIDE, high * _OUTSIDE)
    outside = outside[(outside > 0) & np.isfinite(outside)]
    undamped = form.damping == "none"
    found = [
        max(
            (fitted(rate**2, 2 * ratio * rate) for ratio in ([0] if undamped else _DAMPING_RATIOS)),
            key=lambda fit: fit[0],
        )
        for rate in (outside if undamped else np.append(centres, outside))
    ]
    return [mode for _, mode in sorted(found, key=lambda fit: -fit[0])]


def completed(target: Target, model: Modal, freedoms: int) -> Modal:
    """The model with modes added where its error is largest."""
    while len(model) < freedoms and target.allows(model) and not target.plain.deadline.expired:
        model = model + new_modes(target, model)[0]
    return model


def from_first_order(target: Target, G: StateSpace, freedoms: int) -> Modal:
    """A mode for each pair of G's poles, fitted to their part of its response. Real poles are paired."""
    form, spectral = target.full.form, Spectral.of(G.A, G.B, G.C, max_condition=np.inf)
    poles, model = spectral.poles, target.rigid_body
    grid = target.scan(target.zero)[0]
    upper, real = np.flatnonzero(poles.imag > 0), np.flatnonzero(poles.imag == 0)
    real = real[np.argsort(-poles.real[real])][form.rigid :]
    pairs = [[i, np.abs(poles - poles[i].conj()).argmin()] for i in upper]
    for pair in pairs + [[real[k], real[-1 - k]] for k in range(len(real) // 2)]:
        part = Spectral(poles[pair], spectral.B[pair], spectral.C[:, pair]).transfer(1j * grid.omega)
        weight = grid.sizes * np.linalg.norm(part, axis=(1, 2))
        model += _fitter(form, grid.omega, part, weight)(poles[pair].prod().real, -poles[pair].sum().real)[1]
    return completed(target, model, freedoms)


def _fitter(
    form: Form, omega: Array, wanted: Array, weight: Array
) -> Callable[[float, float], tuple[float, Modal]]:
    """For a stiffness and a damping, the mode whose ports fit `wanted` best, and the squares that it saves.

    The response is linear in ``f fᵀ`` for the mode's row f of the ports, so the direction is an eigenvector.
    """
    s, forces = 1j * omega, form.sides[0]
    sensing, weight = form.sensing(s), (weight / (weight.max() or 1.0)) ** 2
    pulls = sensing.conj().mT @ wanted @ forces.T

    def fitted(stiffness: float, damping: float) -> tuple[float, Modal]:
        shape = 1 / (s**2 + s * damping + stiffness)
        moments = np.tensordot(weight * shape.conj(), pulls, 1).real
        values, vectors = np.linalg.eigh((moments + moments.T) / 2)
        f = vectors[:, -1]
        seen = np.sum(np.abs(sensing @ f) ** 2, axis=1) * np.sum((f @ forces) ** 2)
        # A mode that cannot help starts faint, not absent, so that the descent can still move it.
        size = max(values[-1], 1e-4 * np.abs(values).max()) / (weight @ (np.abs(shape) ** 2 * seen) + 1e-300)
        return size * values[-1], Modal(
            np.array([[damping]]), np.array([[stiffness]]), np.sqrt(size) * f[None], form
        )

    return fitted
