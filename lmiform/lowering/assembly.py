"""Constraints gathered into blocks: the first pass, which changes no number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from lmiform.ir import LMI, Cone, Constraint, Equality
from lmiform.ir.affine import Affine
from lmiform.ir.arrays import dense, from_nonzeros, nonzeros
from lmiform.ir.terms import Product, Unknown
from lmiform.lowering.blocks import Block, Factor, Kind
from lmiform.lowering.splitting import Split
from lmiform.runtime.processes.cutoff import checkpoint

_ORDER = ("linear", "second_order", "semidefinite", "equality")
_FLAT = 20_000
"""An LMI with fewer coefficients than this is cheaper to handle multiplied out."""


@dataclass(frozen=True, eq=False)
class Assembly:
    """The blocks of a list of constraints, and where each unknown and each constraint went."""

    starts: Mapping[Unknown, int]
    entries: int
    blocks: tuple[Block, ...]
    places: Mapping[int, tuple[int, slice]]
    """For the position of each constraint that is not empty, its block and its part of the first axis."""
    splits: tuple[Split, ...] = ()
    """The unknowns that others stand for."""

    @cached_property
    def layout(self) -> tuple[object, ...]:
        """All but the numbers and the identities of the unknowns."""
        blocks = [
            (
                block.kind,
                block.constant.shape,
                block.columns.tobytes(),
                {term.start for term in block.factors},
            )
            for block in self.blocks
        ]
        return [(unknown.shape, unknown.kind) for unknown in self.starts], blocks, self.places

    def constants(self, nodes: Sequence[Constraint]) -> list[np.ndarray]:
        """The constant of each block, for constraints with the same linear parts as those assembled."""
        constants = [np.empty(block.constant.shape) for block in self.blocks]
        for position, (index, part) in self.places.items():
            target = constants[index][part]
            target[...] = nodes[position].expression.affine.constant.reshape(target.shape)
        return [(part + part.swapaxes(1, 2)) / 2 if part.ndim == 3 else part for part in constants]

    def point(self, entries: np.ndarray) -> dict[Unknown, np.ndarray]:
        point = {unknown: entries[start : start + unknown.size] for unknown, start in self.starts.items()}
        return point | {split.whole: split.value(point) for split in self.splits}


def assemble(nodes: Sequence[Constraint], unknowns: Sequence[Unknown]) -> Assembly:
    """One block for the linear rows, one for each size of cone, and one for each large LMI."""
    *offsets, entries = accumulate((unknown.size for unknown in unknowns), initial=0)
    starts = dict(zip(unknowns, offsets, strict=True))
    groups: dict[tuple[Kind, int, int], list[tuple[int, Affine]]] = {}
    for position, node in enumerate(nodes):
        checkpoint()
        affine = node.expression.affine
        if affine.constant.size:
            kind, size = _classify(node)
            affine = _factored(affine) if kind == "semidefinite" else affine.flatten()
            groups.setdefault((kind, size, position if affine.products else -1), []).append(
                (position, affine)
            )
    blocks: list[Block] = []
    places = {}
    for (kind, size, _), members in sorted(groups.items(), key=lambda item: _ORDER.index(item[0][0])):
        apart = kind == "semidefinite" and size > 8 and len(members) > 1 and not _stacks_densely(members)
        for group in [[member] for member in members] if apart else [members]:
            block = _block(kind, size, [affine for _, affine in group], starts)
            unit = block.constant[0].size
            ends = list(accumulate((affine.constant.size // unit for _, affine in group), initial=0))
            for index, (position, _) in enumerate(group):
                places[position] = (len(blocks), slice(ends[index], ends[index + 1]))
            blocks.append(block)
    return Assembly(starts, entries, tuple(blocks), places)


def _classify(node: Constraint) -> tuple[Kind, int]:
    size = node.expression.affine.constant.shape[1]
    if isinstance(node, LMI | Cone) and size > 1:
        return ("semidefinite" if isinstance(node, LMI) else "second_order"), size
    return ("equality" if isinstance(node, Equality) else "linear"), 1


def _stacks_densely(members: list[tuple[int, Affine]]) -> bool:
    """Whether LMIs of one size share enough of their unknowns to be treated as one array."""
    shared = sum(unknown.size for unknown in {unknown for _, affine in members for unknown in affine.linear})
    own = sum(unknown.size for _, affine in members for unknown in affine.linear)
    return members[0][1].constant.size * shared <= 4 * _FLAT and own >= 0.3 * shared * len(members)


def _factored(affine: Affine) -> Affine:
    """An LMI with as few products as give the same symmetric part, or with none if it is small."""
    if not affine.products:
        return affine
    width = sum(unknown.size for unknown in {term.unknown for term in affine.products})
    if affine.constant.size * width <= _FLAT:
        return affine.flatten()
    terms = [term.transpose() if term.transposed else term for term in affine.products]
    merged = Affine(affine.constant, tuple(_merge(_merge(terms))), affine.linear)
    many = len(merged.products) > 12 * len(affine.unknowns) and affine.constant.size * width <= 1000 * _FLAT
    return merged.flatten() if many else merged


def _merge(terms: list[Product]) -> list[Product]:
    """Add up the products that share a factor up to a multiple, and drop those that vanish."""
    merged: list[Product] = []
    seen: dict[tuple[Unknown, int, bytes], tuple[int, int, float]] = {}
    for term in terms:
        pair = (term.L, term.R)
        pivots = [float(factor.flat[abs(factor).argmax()]) for factor in pair]
        if not all(pivots):
            continue
        sided = term.unknown.kind == "full"  # Otherwise L X R' and R X L' have one symmetric part.
        keys = [(term.unknown, side * sided, (pair[side] / pivots[side] + 0.0).tobytes()) for side in (0, 1)]
        side = next((side for side in (0, 1) if keys[side] in seen), None)
        if side is None:
            seen.update({keys[side]: (len(merged), side, pivots[side]) for side in (1, 0)})
            merged.append(term)
            continue
        index, shared, pivot = seen[keys[side]]
        factors = [merged[index].L, merged[index].R]
        factors[1 - shared] = factors[1 - shared] + pivots[side] / pivot * pair[1 - side]
        merged[index] = term.with_factors(*factors)
        seen = {key: found for key, found in seen.items() if found[:2] != (index, 1 - shared)}
    return merged


def _block(kind: Kind, size: int, members: list[Affine], starts: Mapping[Unknown, int]) -> Block:
    shape = {"semidefinite": (-1, size, size), "second_order": (-1, size)}.get(kind, (-1,))
    constant = np.concatenate([affine.constant.reshape(shape) for affine in members])
    parts = [(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))]
    top = 0
    for affine in members:
        checkpoint()
        for unknown, matrix in affine.linear.items():
            rows, columns, values = nonzeros(matrix)
            parts.append((top + rows, starts[unknown] + columns, values))
        top += affine.constant.size
    checkpoint()
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    checkpoint()
    used = np.bincount(columns) > 0
    columns, width = (np.cumsum(used) - 1)[columns], int(used.sum())
    checkpoint()
    coefficients = from_nonzeros(rows, columns, values, (constant.size, width))
    stacked = kind == "semidefinite" and size > 8 and len(members) > 1
    if stacked or constant.size * width <= 4 * _FLAT:
        coefficients = dense(coefficients)
    checkpoint()
    if kind == "semidefinite":
        constant = (constant + constant.swapaxes(1, 2)) / 2
        mirrored = np.arange(constant.size).reshape(constant.shape).swapaxes(1, 2).ravel()
        coefficients = (coefficients + coefficients[mirrored]) / 2
    factors = tuple(Factor(t.unknown, starts[t.unknown], t.L / 2, t.R) for t in members[0].products)
    return Block(kind, constant, np.flatnonzero(used), coefficients, factors)
