"""What must hold at all frequencies, as KYP constraints on the coefficients, and the final repair."""

from typing import Any

import numpy as np

from lmiform.ir import Constraint, Expression, block, kyp
from lmiform.reduction.goal import Goal
from lmiform.systems.arrays import Array
from lmiform.systems.levelset import hermitian_deficit, passivity_shortfall, peak_gain
from lmiform.systems.statespace import StateSpace
from lmiform_problems.matching.basis import Basis
from lmiform_problems.matching.fraction import Family, Fraction

#: How far inside a constraint a repaired model is put, relative to its gain.
_INSIDE = 1e-10


def positive(basis: Basis, C: Expression, *, margin: float) -> Constraint:
    """The Hermitian part of ``C N`` is at least `margin`."""
    last = _last(basis)
    return _everywhere(basis, 2 * margin * last.T @ last - _twice(last, C))


def required(goal: Goal, last: Fraction, Ca: Expression, Cb: Expression, family: Family) -> list[Constraint]:
    """Convex constraints under which ``(Cb N)(Ca N)⁻¹`` has the DC gain and the property that are asked for.

    They are exact for a constant denominator, and otherwise at the `last` fraction.
    """
    basis, constraints = last.basis, []
    if goal.dc_gain is not None:
        constraints.append((Cb - goal.dc_gain @ Ca) @ basis.extended(np.zeros(1))[0].real == 0)
    if goal.preserve == "bounded-real":
        constraints.append(_contraction(basis, Cb * (1 / goal.gain_limit), Ca, last.Ca))
    elif goal.preserve and family is Family.FIXED:
        constraints.append(positive(basis, Cb, margin=0.0))
    elif goal.preserve:  # Positive real if the scattering function (a - b)(a + b)⁻¹ is bounded real.
        constraints.append(_contraction(basis, Ca - Cb, Ca + Cb, last.Ca + last.Cb))
    return constraints


def repaired(model: StateSpace, goal: Goal) -> StateSpace:
    """A stable model moved just inside the constraints, which a solver meets only to its tolerance."""
    anchor = np.zeros_like(model.D)
    if goal.dc_gain is not None:
        anchor = goal.dc_gain
        model = model + (anchor - model.response(0.0)[0].real)
    if goal.preserve is None:
        return model
    gain = peak_gain(model).value
    if goal.preserve == "bounded-real":
        excess, room = gain - goal.gain_limit, goal.gain_limit - np.linalg.norm(anchor, 2)
    else:
        excess, room = passivity_shortfall(model).value, -hermitian_deficit(anchor[None])[0]
    excess += _INSIDE * gain
    if excess <= 0:
        return model
    if goal.preserve == "positive-real" and goal.dc_gain is None:
        return model + excess * np.eye(model.inputs)
    if room <= _INSIDE * gain and goal.violation(model) is None:
        return model
    # Both properties are convex, so the model is drawn towards a constant that has them.
    return (model - anchor) * float(max(room, 0) / (max(room, 0) + excess)) + anchor


def _contraction(basis: Basis, top: Expression, bottom: Expression, near: Array) -> Constraint:
    """``|top N u| <= |bottom N u|`` for all u, with the right side's square replaced by its tangent at `near`."""
    identity = np.eye(top.shape[0])
    M = block([[near.T @ near - _twice(near, bottom), top.T], [top, -identity]])
    return _everywhere(basis, M, idle=len(identity))


def _everywhere(basis: Basis, M: Any, idle: int = 0) -> Constraint:
    """``diag(N, I)* M diag(N, I) ⪯ 0`` at all frequencies, with an identity of size `idle`."""
    if not basis.order:
        return M << 0
    return kyp(basis.A, np.hstack([basis.B, np.zeros((basis.order, idle))]), M)


def _twice(left: Array, right: Expression) -> Expression:
    return left.T @ right + right.T @ left


def _last(basis: Basis) -> Array:
    """The matrix that picks the identity out of N."""
    return np.eye(basis.inputs, basis.order + basis.inputs, basis.order)
