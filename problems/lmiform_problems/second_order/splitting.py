"""A system in its normal modes, split into those that must be kept and those that may be reduced."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmiform import InputError
from lmiform.numerics import EVERYWHERE, Array, applied, is_symmetric, normal_modes
from lmiform.systems import SecondOrder
from lmiform_problems.second_order.modal import Form, Modal, ties_of

#: An entry that is this share of the terms that add up to it is rounding.
_CANCELLED = 1e-13
#: Modes that are coupled by less than this share of their own damping are not coupled.
_UNCOUPLED = 1e-9
#: A damped motion without mass gets one, which adds a pole this far above all other rates and changes its own
#: response by as little. In a stiff model, whose slow poles would drown, the pole is as near as the second.
_FAR, _NEAREST = 1e7, 1e2


class Split(NamedTuple):
    #: Rigid-body, undamped and unstable modes that nothing couples to the rest.
    kept: Modal
    flexible: Modal
    #: The system's ports, less what they do to the kept modes.
    ports: Array


def split(S: SecondOrder, band: tuple[float, float] | None, basis: Array | None = None) -> Split:
    """With a `basis`, this is the split of the Galerkin projection on it. The mass is symmetric."""
    form = Form(ties_of(S), S.D, symmetric_stiffness=is_symmetric(S.stiffness))
    ports = form.ports_of(S)
    squares, shapes, massless = normal_modes(S.mass, (S.stiffness + S.stiffness.T) / 2, basis)
    if massless.size:
        squares, shapes, form = _with_massless(S, squares, shapes, massless, form)
    rates = np.sqrt(np.abs(squares))
    floor = np.maximum(rates, rates[rates > 0].min(initial=rates.max(initial=0) or 1.0))
    shapes = _apart_by_damping(S.damping, squares, shapes, floor)
    D, scales = _in_modes(S.damping, shapes, floor, squares == 0)
    K = np.diag(squares)
    if not form.symmetric_stiffness:
        K = K + _in_modes((S.stiffness - S.stiffness.T) / 2, shapes, floor**2, squares == 0)[0]
    form = replace(form, damping=_kind_of_damping(S.damping, D, scales))

    low, high = band or EVERYWHERE
    rigid, undamped = ~K.any(axis=0), ~(D.any(axis=0) | D.any(axis=1))
    exact = rigid | (squares < 0) | (undamped & (rates >= low) & (rates <= high))
    groups = connected_components(sp.csr_array((D != 0) | (K != 0)), directed=False)[1]
    kept = ~np.isin(groups, groups[~exact])
    rest = np.append(np.flatnonzero(rigid & ~kept), np.flatnonzero(~rigid & ~kept))
    drifting = np.ix_(*[rigid & ~kept] * 2)
    if D[drifting].size and np.linalg.cond(D[drifting]) > 1e9:
        raise InputError(
            "A rigid-body mode is coupled to the others by gyroscopic terms alone, so it cannot be kept "
            "exactly. Damp it or constrain it, or leave preserve= out."
        )
    # Ports of one size make the search independent of the units of forces and sensors.
    sizes = np.linalg.norm((shapes.T @ ports / floor[:, None])[rest], axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    form, ports = replace(form, ties=form.ties * sizes[:, None]), ports / sizes
    whole = Modal(D, K, shapes.T @ ports, form).symmetrized()
    return Split(
        _without_negative_damping(whole.part(np.flatnonzero(kept))),
        replace(whole.part(rest), form=replace(form, rigid=len(D[drifting]))),
        ports - S.mass @ (shapes[:, kept] @ whole.ports[kept]),
    )


def _in_modes(matrix: Any, shapes: Array, floor: Array, rigid: Array) -> tuple[Array, Array]:
    """``shapesᵀ matrix shapes`` with zeros in place of rounding, and the size of each entry's terms."""
    forces, terms = applied(matrix, shapes)
    X = shapes.T @ forces
    # A multiple of the stiffness leaves as much in a rigid-body mode as the stiffness does.
    noise = np.sqrt(np.where(rigid, 0.3, 2e-3) * terms + floor) * _CANCELLED**0.5
    own, sizes = np.sqrt(np.abs(np.diag(X))), np.maximum(np.abs(X), np.abs(X.T))
    roots = np.sqrt(terms + floor)
    # An error in a mode's shape shows squared on the diagonal, and as it is in the rest of its row.
    idle = (own <= noise) & (sizes <= np.outer(noise, roots)).all(axis=1)
    faint = sizes <= np.outer(noise, noise) + _UNCOUPLED * np.outer(own, own)
    return np.where(faint | idle | idle[:, None], 0.0, X), np.outer(roots, roots)


def _apart_by_damping(damping: Any, squares: Array, shapes: Array, floor: Array) -> Array:
    """Among modes of one frequency, those that the damping does not touch are made modes of their own."""
    breaks = np.flatnonzero(np.diff(squares) > 1e-10 * np.abs(squares[1:])) + 1
    repeated = [equal for equal in np.split(np.arange(len(squares)), breaks) if len(equal) > 1]
    if repeated:
        shapes, others = shapes.copy(), shapes / np.sqrt(applied(damping, shapes)[1] + floor)
    for equal in repeated:
        forces = np.vstack([others.T @ (X @ shapes[:, equal]) for X in (damping, damping.T)])
        shapes[:, equal] = shapes[:, equal] @ np.linalg.svd(forces, full_matrices=False)[2].T
    return shapes


def _kind_of_damping(given: Any, modal: Array, scales: Array) -> Any:
    if not modal.any():
        return "none"
    if np.linalg.eigvalsh((modal + modal.T) / scales)[0] < -1e-7:
        return "general"
    return "symmetric" if is_symmetric(given) else "gyroscopic"


def _without_negative_damping(kept: Modal) -> Modal:
    """A stiffness that was stored with few digits leaves some in the rigid-body modes."""
    values, vectors = np.linalg.eigh((kept.damping + kept.damping.T) / 2)
    if kept.form.damping == "general" or not np.any(values < 0):
        return kept
    return replace(kept, damping=kept.damping - vectors * np.minimum(values, 0) @ vectors.T).symmetrized()


def _with_massless(
    S: SecondOrder, squares: Array, shapes: Array, massless: Array, form: Form
) -> tuple[Array, Array, Form]:
    """Without damping such motions follow their forces at once, which is a feedthrough."""
    size = np.abs(S.Cv) @ np.abs(massless) @ np.abs(massless.T) @ np.abs(S.forces)
    flexibility = np.abs(S.Cv @ shapes / np.where(squares > 0, squares, np.inf)) @ np.abs(shapes.T @ S.forces)
    if np.any(np.abs(S.Cv @ massless @ (massless.T @ S.forces)) > 1e-9 * (size + flexibility)):
        raise InputError(
            "A force and a velocity sensor act on a degree of freedom without mass, so the response does not "
            "fall off as that of a reduced model does. Give it a mass, or leave preserve= out."
        )
    fastest = np.sqrt(np.abs(squares).max(initial=0)) or 1.0
    floor = np.full(massless.shape[1], 1e4 / fastest)
    massless = _apart_by_damping(S.damping, 0 * floor, massless, floor)
    forces, terms = applied(S.damping, massless)
    lags = np.sum(massless * forces, axis=0)
    damped = lags > _CANCELLED * (terms + floor)
    static, others = massless[:, ~damped], np.maximum(fastest, 1 / lags[damped])
    slowest = np.sqrt(squares[squares > 0].min(initial=fastest**2))
    rates = np.sqrt(np.clip(1e9 * slowest, _NEAREST * others, _FAR * others) / lags[damped])
    added = S.Cp @ static @ (static.T @ S.forces)
    scale = np.abs(S.Cp @ shapes) @ np.abs(shapes.T @ S.forces) / fastest**2
    form = replace(form, feedthrough=S.D + np.where(np.abs(added) > _CANCELLED * scale, added, 0.0))
    rising = np.argsort(rates)
    return (
        np.append(squares, rates[rising] ** 2),
        np.hstack([shapes, (massless[:, damped] * rates)[:, rising]]),
        form,
    )
