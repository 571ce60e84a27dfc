"""From a Problem to a ConicProgram, and the way back for points and duals."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmiform.errors import InputError
from lmiform.ir import KYP, Constraint, Equality, Expression, Inequality, Problem
from lmiform.ir.affine import Affine, Point
from lmiform.ir.arrays import dense
from lmiform.ir.problem import unknowns_of
from lmiform.ir.symmetry import probe
from lmiform.ir.terms import Unknown
from lmiform.lowering.assembly import assemble
from lmiform.lowering.expansion import expand_kyp
from lmiform.lowering.faces import Face, hidden_equalities
from lmiform.lowering.kyp import scale_to_responses
from lmiform.lowering.presolve import Presolved
from lmiform.lowering.program import ConicProgram
from lmiform.lowering.scaling import (
    Scaling,
    equilibrate,
    geometric,
    rescale,
    rescale_to_dual,
    unit_scaling,
)
from lmiform.lowering.splitting import find_splits
from lmiform.runtime.processes.cutoff import checkpoint
from lmiform.runtime.processes.pool import OutOfTime

_DRIFT = 3
"""The powers of two by which a row or a variable may change in size and keep its scale."""


class Lowered:
    """A problem as a ConicProgram. The problem's objective is ``sign * unit * c'x + offset``.

    `nodes` are the constraints with each KYP constraint expanded, and `owners` gives the positions in
    `nodes` of each of the problem's own. `first` is the scaling from the data, if this is a later one.
    """

    def __init__(
        self,
        problem: Problem,
        nodes: list[Constraint],
        owners: Mapping[Constraint, range],
        presolved: Presolved,
        first: Scaling | None = None,
    ) -> None:
        self.problem, self.nodes, self.owners, self.presolved = problem, nodes, owners, presolved
        self._assembly, self._scaling = presolved.assembly, presolved.scaling
        self._first = first or presolved.scaling
        self._constants = self._assembly.constants(nodes)
        self._placed = presolved.place(self._constants)
        self.contradiction = self._placed.contradiction
        """Why the problem is infeasible, if lowering alone shows that it is."""
        self.sign = -1.0 if problem.maximizes else 1.0
        self._gradient, self.offset = np.zeros(self._assembly.entries), 0.0
        if problem.objective is not None:
            objective = problem.objective.affine.flatten()
            for split in self._assembly.splits:
                objective = split.in_objective(objective)
            for unknown, row in objective.linear.items():
                start = self._assembly.starts[unknown]
                self._gradient[start : start + unknown.size] = dense(row)[0]
            self._gradient *= self.sign * self._scaling.units
            self.offset = float(objective.constant[0, 0] + self.sign * self._gradient @ self._placed.origin)
        c = presolved.whole.restrict(self._gradient)
        c = np.where(abs(c) > 1e-14 * presolved.whole.absolute().restrict(abs(self._gradient)), c, 0.0)
        self.has_free_ray = presolved.dependence.improves(c)
        """The objective improves in a direction that changes no constraint; the program then has none."""
        c = c[presolved.dependence.kept] * (not self.has_free_ray)
        self.unit = float(np.exp2(np.round(np.log2(abs(c).max())))) if c.any() and presolved.reduces else 1.0
        offset = self.sign * self.offset / self.unit
        self.program = ConicProgram(
            c / self.unit,
            self._placed.blocks,
            presolved.substitution,
            offset,
            repeated=problem.template is not None,
            kyp=presolved.kyp,
        )

    def point(self, x: np.ndarray) -> Point:
        """The values of the unknowns at the program's point x."""
        entries = self._placed.origin + self.program.substitution.expand(x)
        return self._assembly.point(entries * self._scaling.units)

    def duals(self, z: np.ndarray, *, certificate: bool = False) -> dict[Constraint, np.ndarray]:
        """The dual of each of the problem's constraints, from the program's dual point or certificate."""
        parts = self.program.to_blocks(self.unit * z)
        for part, idle in zip(parts, self._placed.idle, strict=True):
            part[idle] = 0.0
            if part.ndim == 3:
                part.swapaxes(1, 2)[idle] = 0.0
        if self.presolved.elimination is not None:
            total = np.zeros(self._assembly.entries)
            for block, part in zip(self.program.blocks, parts, strict=True):
                block.add_adjoint(part, total)
            parts.append(self.presolved.elimination.multipliers(self._gradient * (not certificate) - total))
        parts = [part * weights for part, weights in zip(parts, self._scaling.weights, strict=True)]
        faces = {node.owner: (node, at) for at, node in enumerate(self.nodes) if isinstance(node, Face)}
        duals = {}
        for constraint, positions in self.owners.items():
            dual = self._part(parts, positions[0])
            if positions[0] in faces:
                face, position = faces[positions[0]]
                dual = face.complete(dual, self._part(parts, position))
            n = len(constraint.expression.affine.constant)
            duals[constraint] = (
                dual[:n, :n] + dual[n:, n:] if dual.size > constraint.expression.size else dual
            )
        return duals

    def natural_size(self, position: int) -> np.ndarray:
        """The size that the scaling takes for 1, for each entry of a node."""
        return self._part(self._scaling.natural, position)

    def typical_size(self, position: int) -> np.ndarray:
        """The natural size, or the one that the data first suggested if that is less. No solver raises it."""
        return np.minimum(self.natural_size(position), self._part(self._first.natural, position))

    def growth(self, point: Point) -> float:
        """How many times its typical size the objective has at a point, and at least 1."""
        if not self._gradient.any():
            return 1.0
        slopes = self._gradient / self._scaling.units
        return max(abs(slopes @ self._entries(point)) / abs(slopes * self._first.units).max(), 1.0)

    @cached_property
    def largest(self) -> np.ndarray:
        """The largest scaled number on each line of the scaling."""
        lines = self._scaling.lines
        return lines.largest(self._scaling.scales, *lines.gather(self._constants))

    def rescaled(self, point: Point) -> "Lowered":
        """The same problem, scaled to the sizes that things have at a point."""
        entries = self._entries(point)
        most = 1e14 if self.program.c.any() else 1.0  # With no objective, a huge point says nothing of sizes.
        return self._under(lambda: rescale(self._scaling, self._constants, entries, most))

    def rescaled_to_dual(self, z: np.ndarray) -> "Lowered":
        """The same problem, scaled so that every row has the same weight in the program's dual point z."""
        return self._under(lambda: rescale_to_dual(self._scaling, self._constants, self.program.to_blocks(z)))

    def balanced(self) -> "Lowered":
        """The same problem, under a scaling that undoes the units of the data."""
        return self._under(lambda: equilibrate(geometric(self._scaling.lines), self._constants))

    def plain(self) -> "Lowered":
        """The same problem, scaled by its coefficients alone; itself if it already is."""
        lines, scales = self._scaling.lines, self._scaling.plain
        return self if scales is None else self._under(lambda: Scaling(lines, scales))

    def _under(self, scaling: Callable[[], Scaling]) -> "Lowered":
        """Past the cutoff the scaling stays as it is, so that the caller keeps the answers it has."""
        try:
            checkpoint()
            return Lowered(self.problem, self.nodes, self.owners, Presolved(scaling()), self._first)
        except OutOfTime:
            return self

    def _entries(self, point: Point) -> np.ndarray:
        return np.concatenate([point[unknown] for unknown in self._assembly.starts])

    def _part(self, parts: Sequence[np.ndarray], position: int) -> np.ndarray:
        shape = self.nodes[position].expression.shape
        if position not in self._assembly.places:
            return np.zeros(shape)
        index, rows = self._assembly.places[position]
        return parts[index][rows].reshape(shape)


def lower(problem: Problem, *, reuse: Lowered | None = None, presolve: bool = True) -> Lowered:
    """The conic form of a problem with no rank constraints.

    If `reuse` is of a problem that differs only in its objective and in the constants of its constraints,
    its work is reused; otherwise it is ignored. Without `presolve` nothing is scaled or removed, and each
    equality becomes two inequalities. Under a cutoff that passes, it raises `OutOfTime`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"Expected an lmiform.Problem; got {type(problem).__name__}.")
    problem.require_values()
    if problem.ranks:
        raise InputError(f"{problem.ranks[0]} has no conic form. Use problem.relaxation(), or solve().")
    if reuse is not None and presolve and (reused := _reuse(problem, reuse)) is not None:
        return reused
    nodes, owners, unknowns = _nodes(problem)
    if presolve:
        own, faces = nodes, hidden_equalities(nodes)
        for split in (splits := find_splits(nodes, faces)):
            own = [split.in_constraint(node) for node in own]
            unknowns = [unknown for unknown in unknowns if unknown is not split.whole] + split.parts
        faces = hidden_equalities(own) if splits else faces
        nodes, assembly = [*nodes, *faces], replace(assemble([*own, *faces], unknowns), splits=splits)
        constants = [block.constant for block in assembly.blocks]
        scaling = scale_to_responses(equilibrate(unit_scaling(assembly), constants), constants)
        return Lowered(problem, nodes, owners, Presolved(scaling))
    for position, node in enumerate(list(nodes)):
        if isinstance(node, Equality):
            nodes[position] = Inequality(node.expression, node.text)
            nodes.append(Inequality(-node.expression, node.text))
    scaling = unit_scaling(assemble(nodes, unknowns))
    return Lowered(problem, nodes, owners, Presolved(scaling, reduce=False))


def refill(old: Lowered, problem: Problem) -> Lowered | None:
    """`problem` in the layout and the scaling of `old`, if it differs only in numbers, and those not by far.

    Verification takes sizes from the scaling, so a scaling that no longer fits must not be kept.
    """
    new = _reuse(problem, old)
    if new is None:
        nodes, owners, unknowns = _nodes(problem)
        nodes += hidden_equalities(nodes)
        assembly = assemble(nodes, unknowns)
        if assembly.layout != old.presolved.assembly.layout:
            return None
        lines = copy(old.presolved.scaling.lines)
        lines.assembly = assembly
        scaling = replace(old.presolved.scaling, lines=lines)
        new = Lowered(problem, nodes, owners, Presolved(scaling, like=old.presolved))
    return new if abs(np.log2(new.largest / old.largest)).max() <= _DRIFT else None


def _nodes(problem: Problem) -> tuple[list[Constraint], dict[Constraint, range], list[Unknown]]:
    """The constraints that a solver gets, those that stand for each of the problem's, and their unknowns."""
    nodes: list[Constraint] = []
    owners = {}
    for constraint in problem.constraints:
        checkpoint()
        own = expand_kyp(constraint) if isinstance(constraint, KYP) else [constraint]
        owners[constraint] = range(len(nodes), len(nodes) + len(own))
        nodes += own
    nodes += problem.atom_bounds
    unknowns = dict.fromkeys([*problem.unknowns, *unknowns_of(node.expression for node in nodes)])
    for unknown in unknowns:
        if unknown.definition is not None:
            value = Affine(np.zeros((1, 1)), (), {unknown: np.ones((1, 1))})
            nodes.append(Expression(value, (), unknown.definition.formula) == unknown.definition.reshape(()))
    return nodes, owners, list(unknowns)


def _reuse(problem: Problem, old: Lowered) -> Lowered | None:
    if len(problem.constraints) != len(old.owners) or not old.presolved.reduces:
        return None
    if set(problem.atom_bounds) != set(old.problem.atom_bounds):
        return None
    if not all(unknown in old.presolved.assembly.starts for unknown in problem.unknowns):
        return None
    nodes, owners = list(old.nodes), {}
    faced = {node.owner for node in nodes if isinstance(node, Face)}
    point = old.presolved.assembly.point(probe(old.presolved.assembly.entries) * old.presolved.scaling.units)
    for new, (previous, positions) in zip(problem.constraints, old.owners.items(), strict=True):
        checkpoint()
        owners[new] = positions
        if new is not previous:
            fixed = isinstance(new, KYP) or positions[0] in faced
            if fixed or type(new) is not type(previous) or not _same_slope(new, previous, point):
                return None
            nodes[positions[0]] = new
    lowered = Lowered(problem, nodes, owners, old.presolved, old._first)
    vars(lowered.program).update(
        {key: value for key, value in vars(old.program).items() if key in ("G", "cones")}
    )
    return lowered


def _same_slope(new: Constraint, previous: Constraint, point: Point) -> bool:
    """Whether two constraints differ only in their constants."""
    if new.expression.shape != previous.expression.shape:
        return False
    first, second = (
        Affine(np.zeros(affine.constant.shape), affine.products, affine.linear).value(point)
        for affine in (new.expression.affine, previous.expression.affine)
    )
    return np.array_equal(first, second)
