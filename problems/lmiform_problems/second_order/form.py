"""The property "second-order", the check that a model has the system's form, and what that form implies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmiform import InputError
from lmiform.analysis import Property
from lmiform.numerics import Array
from lmiform.systems import SecondOrder, StateSpace
from lmiform_problems.second_order.modal import Modal, port_vectors
from lmiform_problems.second_order.target import NAME


@dataclass(frozen=True)
class SecondOrderForm(Property):
    """The reduced model has a mass, a damping and a stiffness, with the symmetries of the system's."""

    name = NAME

    def require(self, system: Any) -> None:
        if not isinstance(system, SecondOrder):
            raise InputError(
                f"Only a second-order model has that form, and this is a {type(system).__name__}. Give it "
                "as lmiform.SecondOrder(mass, damping, stiffness, B, Cp), or in a file with M, K and B."
            )

    def violation(self, model: StateSpace) -> str | None:
        return None if isinstance(model, SecondOrder) else "is not a SecondOrder"


def violation(model: Any, full: Modal) -> str | None:
    """How a model lacks the form of `full`; None if it has it."""
    form = full.form
    if (
        not isinstance(model, SecondOrder)
        or model.E is not None
        or not np.array_equal(model.D, form.feedthrough)
    ):
        return "is not a SecondOrder with unit mass and the system's feedthrough"
    modal, D, K = form.modal(model), model.damping, model.stiffness
    if not np.allclose(modal.ports @ form.ties, port_vectors(model), rtol=1e-12, atol=0):
        return "separates forces and sensors that are collocated in the system"
    if form.symmetric_stiffness and not (np.array_equal(K, K.T) and _is_semidefinite(K)):
        return "has a stiffness that is not symmetric and semidefinite"
    if (form.damping == "none" and D.any()) or (form.damping == "symmetric" and not np.array_equal(D, D.T)):
        return "lacks the symmetry of the system's damping"
    if form.damping != "general" and not _is_semidefinite(D):
        return "has negative damping"
    if len(modal) < form.rigid or K[: form.rigid].any() or K[:, : form.rigid].any():
        return "has lost a rigid-body mode"
    if np.abs(modal.drift - full.drift).max() > 1e-9 * np.abs(full.drift).max():
        return "drifts at another speed than the system"
    return None


def require_implied(properties: Sequence[Property], whole: Modal) -> None:
    """Passivity and a negative imaginary part are kept where the form proves them, by the energy balance."""
    form, (forces, positions, velocities) = whole.form, whole.form.sides
    dissipates = form.symmetric_stiffness and form.damping != "general" and _is_semidefinite(whole.stiffness)
    for wanted in properties:
        if wanted.name == NAME:
            continue
        passive, D = wanted.name == "positive-real", form.feedthrough
        sensed, other = (velocities, positions) if passive else (positions, velocities)
        factor = np.sum(sensed * forces) / (np.sum(forces**2) or 1.0)
        colocated = (
            factor > 0 and np.allclose(sensed, factor * forces, rtol=1e-13, atol=0) and not other.any()
        )
        if not (dissipates and colocated and (_is_semidefinite(D) if passive else np.array_equal(D, D.T))):
            raise InputError(
                f"A second-order model is kept {wanted.name} by its form: a symmetric definite stiffness, "
                f"no negative damping, and {'Cv' if passive else 'Cp'} = Bᵀ as the only output. This one "
                "lacks that form. Preserve one of the two."
            )


def _is_semidefinite(matrix: Array) -> bool:
    roots = np.sqrt(np.abs(matrix).max(axis=1, initial=0)) + 1e-150
    return bool(np.all(np.linalg.eigvalsh((matrix + matrix.T) / roots / roots[:, None]) >= -1e-12))
