"""What the library measures for itself: the constraints at a point, the duality gap, and certificates."""

from dataclasses import dataclass, replace

import numpy as np

from lmiform.ir import LMI, Cone, Constraint, Equality, Rank
from lmiform.ir.affine import Affine, Point
from lmiform.ir.curvature import atoms_in, least_size, with_atoms
from lmiform.lowering import ConicProgram
from lmiform.lowering.blocks import least_eigenvalues, project

FEASIBILITY = 1e-7
"""The violation, relative to the size of a constraint's terms, that still counts as none."""
OPTIMALITY = 1e-6
"""The relative error in the objective that still counts as optimal."""
RANK = 1e-6
"""The rank gap above which a rank plainly fails. A smaller one verifies nothing: see `ranks`."""
_ROUNDING = np.finfo(float).eps / 4


@dataclass(frozen=True, eq=False)
class Check:
    """One constraint, measured at a point."""

    constraint: Constraint
    slack: float
    """In the constraint's own units, and negative if violated: the least eigenvalue of an LMI, the least
    entry of an inequality, minus the largest residual of an equality, the least ``t - norm(x)`` of cones."""
    violation: float
    """How far the constraint is from holding, relative to the size of its terms; 0 if it holds."""
    holds: bool
    rank_gap: float | None = None
    """For ``rank(Z) <= r``, eigenvalue r + 1 of Z over the largest."""


def check(
    node: Constraint,
    point: Point,
    natural: np.ndarray | float,
    tolerance: float,
    *,
    priced: bool = True,
    typical: np.ndarray | None = None,
) -> Check:
    """Measure a constraint from its own expression, with each atom at the value of its function.

    Each row is judged against the size of the terms that meet in it, plus `natural`, which decides when
    they all vanish. Whatever the tolerance, a point must keep half of a strict constraint's margin, and
    must come a hundred times nearer to a constraint than the point zero does.

    A point that is huge in one direction would so buy tolerance in all. An objective puts a price on that,
    through the duality gap. Where nothing is `priced`, large terms excuse little more than their rounding.
    Even that is too much at a point that is huge beside `typical`, a size that no solver can inflate.
    """
    affine = node.expression.affine
    if not affine.constant.size:
        return Check(node, np.inf, 0.0, True)
    if node.embedding is not None:
        affine = node.embedding.declared.affine
        natural = node.embedding.mean(natural) if np.ndim(natural) else natural
        typical = None if typical is None else node.embedding.mean(typical)
    atoms = [atom for atom in atoms_in(affine) if node not in atom.constraints]
    point = with_atoms(atoms, point)
    if not all(np.isfinite(point[atom]).all() for atom in atoms):
        return Check(node, -np.inf, np.inf, False)
    value, terms = affine.value(point), affine.magnitude(point)
    size = terms.copy() if priced else 1e-5 * terms + abs(affine.constant)
    size += np.reshape(natural, size.shape) if np.ndim(natural) else natural
    size += least_size(affine)
    size[size == 0] = 1.0
    if isinstance(node, LMI):
        root = np.sqrt(size.diagonal())
        size = np.outer(root, root)
    elif isinstance(node, Cone):
        size = size.max(axis=1, keepdims=True)
    slack, relative = _slacks(node, np.array([value, value / size]))
    least = float(relative.min())
    holds = least >= 0 or (least >= -tolerance and _is_near(node, affine, size, relative, priced=priced))
    margin = getattr(node, "margin", 0.0)
    if margin and least < 0:
        holds = holds and slack.min() >= -margin / 2
    if holds and typical is not None and not isinstance(node, Rank):
        typical = typical.reshape(value.shape) + abs(affine.constant) + least_size(affine)
        holds = _survives_growth(node, value, terms, typical)
    gap = None
    if isinstance(node, Rank):
        eigenvalues = np.linalg.eigvalsh((value + value.T) / 2)[::-1]
        largest = max(eigenvalues[0], float(np.max(natural)) * FEASIBILITY / RANK, np.finfo(float).tiny)
        gap = max(float(eigenvalues[node.bound] / largest), 0.0) if node.bound < len(value) else 0.0
        holds = holds and gap <= RANK
    return Check(node, float(slack.min()), max(-least, 0.0), holds, gap)


def _is_near(
    node: Constraint, affine: Affine, size: np.ndarray, relative: np.ndarray, *, priced: bool
) -> bool:
    """Whether a point is a hundred times nearer than the point zero, in each cone that excludes zero."""
    if isinstance(node, Equality):
        return True
    constant, at_zero = _slacks(node, np.array([affine.constant, affine.constant / size]))
    own = abs(affine.constant).max(axis=1 if isinstance(node, Cone) else None)
    excluded = constant < (-1e-6 * own if isinstance(node, LMI | Cone) else 0.0)
    return bool((relative >= np.minimum(0.01 * at_zero, -1e-14 if priced else -1e-9))[excluded].all())


def _survives_growth(node: Constraint, value: np.ndarray, terms: np.ndarray, typical: np.ndarray) -> bool:
    """Whether a node at a huge point holds to a share of its typical size, whatever its rounding was."""
    if not isinstance(node, LMI):
        terms, typical = (M.max(axis=1) if isinstance(node, Cone) else M.ravel() for M in (terms, typical))
        return bool(
            (
                (terms <= 1e6 * typical)
                | (_slacks(node, value[None])[0] + 1e-6 * typical > _ROUNDING * terms)
            ).all()
        )
    if (terms.diagonal() <= 1e6 * typical.diagonal()).all():
        return True
    value, roots = value + np.diag(1e-6 * typical.diagonal()), np.sqrt((terms + typical).diagonal())
    V = np.linalg.eigh((value + value.conj().T) / roots / roots[:, None])[1] / roots[:, None]
    rounding = _ROUNDING * abs(V) * (terms @ abs(V))
    return bool(((V.conj() * (value @ V)).real - rounding).sum(axis=0).min() > 0)


def worst_of(constraint: Constraint, parts: list[Check]) -> Check:
    """The check of a constraint from those of the nodes that stand for it."""
    worst = max(parts, key=lambda item: (not item.holds, item.violation))
    return worst if worst.constraint is constraint else replace(worst, constraint=constraint)


def _slacks(node: Constraint, values: np.ndarray) -> np.ndarray:
    """The slack of each cone of a node, for each of a stack of values."""
    if isinstance(node, LMI):
        return least_eigenvalues("semidefinite", (values + values.conj().swapaxes(1, 2)) / 2)[:, None]
    if isinstance(node, Cone):
        return values[:, :, 0].real - np.linalg.norm(values[:, :, 1:], axis=2)
    values = values.reshape(len(values), -1)
    return -abs(values) if isinstance(node, Equality) else values


@dataclass(frozen=True)
class Gap:
    """What a dual point says about the value ``c'x``, in the program's units."""

    bound: float
    """No feasible point up to twice as long as x does better."""
    error: float
    """How far ``c'x`` may be from the optimum, on either side."""
    residual: float
    """The relative residual of ``G'z = c``."""


def measure_gap(program: ConicProgram, x: np.ndarray, z: np.ndarray) -> Gap:
    duals = into_cone(program, z)
    residual = program.c - program.adjoint(duals)
    dual_value = shortfall = 0.0
    total = np.zeros(program.substitution.entries)
    for block, image, dual in zip(program.blocks, program.apply(x), duals, strict=True):
        slack = block.constant + image
        dual_value -= np.vdot(block.constant, dual)
        shortfall += np.vdot(project(block.kind, slack) - slack, dual)  # What the violations are worth.
        block.absolute.add_adjoint(abs(dual), total)
    # The residual misprices x, and the optimum may lie some way off, where the objective is nearly flat.
    reach = np.linalg.norm(residual) * np.linalg.norm(x)
    drift = max(abs(residual @ x), reach / 10)
    error = max(abs(program.c @ x - dual_value), drift, shortfall)
    size = max(abs(program.c).max(), total.max())
    return Gap(float(dual_value - 2 * reach), float(error), abs(residual).max() / size)


def into_cone(program: ConicProgram, z: np.ndarray) -> list[np.ndarray]:
    return [
        project(block.kind, part) for block, part in zip(program.blocks, program.to_blocks(z), strict=True)
    ]
