"""The classical reductions: modal truncation with static correction, and second-order balanced truncation.

Both are Galerkin projections, which keep symmetry, definiteness and co-location.
"""

from collections.abc import Iterator

import numpy as np

from lmiform import SolveError
from lmiform.reduction import Candidate, Task
from lmiform_problems.second_order.modal import Modal
from lmiform_problems.second_order.target import StructuredMethod, Target


class ModalTruncation(StructuredMethod):
    """The normal modes with the highest peaks, and the static deflection of the others."""

    name = "modal-truncation"

    def reduce(self, task: Task) -> Candidate:
        target: Target = task.target
        return Candidate(_checked(self.name, modal_truncation(target, task.order // 2), target).model())


class SecondOrderTruncation(StructuredMethod):
    """Balanced truncation by the Gramians of positions and of velocities, in the pairing that does best."""

    name = "second-order-truncation"

    def reduce(self, task: Task) -> Candidate:
        target: Target = task.target
        origin, model = best_truncation(target, task.order // 2)
        return Candidate(_checked(self.name, model, target).model(), origin=origin)


def _checked(name: str, model: Modal, target: Target) -> Modal:
    if not target.allows(model):
        raise SolveError(
            f"Method '{name}' gave a model that is unstable, or undamped where the error counts. Try another "
            "order, or method='auto'."
        )
    return model


def modal_truncation(target: Target, freedoms: int, *, corrected: bool = True) -> Modal:
    """The correction takes a degree of freedom for each force, or for each sensor if they are fewer.

    It takes at most half of them, and keeps the static response exactly if that is enough.
    """
    full, rigid = target.full, target.full.form.rigid
    forces, positions, velocities = (side.any(axis=1) for side in full.form.sides)
    loads = full.ports[rigid:, min(forces, positions | velocities, key=np.sum)]
    corrections = min(loads.shape[1], (freedoms - rigid) // 2) * corrected
    ranked = np.argsort(-target.dominance(full)[rigid:], kind="stable")
    kept, dropped = np.split(ranked, [freedoms - rigid - corrections])
    basis = np.zeros((len(ranked), freedoms - rigid))
    basis[kept, np.arange(len(kept))] = 1
    if corrections:
        rates = full.rates[rigid:][dropped, None]
        deflections = np.linalg.lstsq(
            full.stiffness[rigid:, rigid:][np.ix_(dropped, dropped)] / rates / rates.T, loads[dropped] / rates
        )[0]
        basis[dropped, len(kept) :] = (
            np.linalg.svd(deflections, full_matrices=False)[0][:, :corrections] / rates
        )
    return full.projected(basis)


def balanced_truncations(target: Target, freedoms: int) -> Iterator[tuple[str, Modal]]:
    for origin, basis in target.balancing_bases.items():
        yield origin, target.full.projected(basis[:, : freedoms - target.full.form.rigid])


def best_truncation(target: Target, freedoms: int) -> tuple[str, Modal]:
    return min(balanced_truncations(target, freedoms), key=lambda found: target.error(found[1]))
