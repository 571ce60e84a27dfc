"""Diagonal scaling that keeps the factors: a congruence for each LMI and for each matrix variable.

Every scale is a power of two, so scaling and its way back are exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from lmiform.ir.arrays import nonzeros, scaled
from lmiform.lowering.assembly import Assembly
from lmiform.lowering.blocks import Block, Factor
from lmiform.runtime.processes.cutoff import before_cutoff, checkpoint

_SWEEPS = 40
_PIECE = 200_000
"""The coefficients that are taken between two looks at the clock."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """One scale for each *line*: a row of an LMI, a cone, a row or a column of a variable.

    Entry (a, b) of a constraint is multiplied by the scales of lines a and b, and entry (i, j) of a
    variable is measured in units of the product of the scales of lines i and j. Where there is no
    such pair, the one line counts twice.
    """

    lines: "Lines"
    scales: np.ndarray
    plain: np.ndarray | None = None
    """The scales that the coefficients alone suggest, if `scales` rest on an estimate of the solution."""

    @cached_property
    def units(self) -> np.ndarray:
        """The unit of each free entry."""
        return self.scales[self.lines.entries[0]] * self.scales[self.lines.entries[1]]

    @cached_property
    def weights(self) -> list[np.ndarray]:
        """What each entry of each block is multiplied by."""
        return [self.scales[a] * self.scales[b] for a, b in self.lines.blocks]

    @cached_property
    def natural(self) -> list[np.ndarray]:
        """The size that verification takes for 1, in each entry of each block. No estimate raises it."""
        scales = self.scales if self.plain is None else np.maximum(self.scales, self.plain)
        return [1 / (scales[a] * scales[b]) for a, b in self.lines.blocks]

    def apply(self, blocks: Sequence[Block]) -> list[Block]:
        result = []
        for block, weights, (a, _) in zip(blocks, self.weights, self.lines.blocks, strict=True):
            checkpoint()
            factors = []
            for term in block.factors:
                rows = self.scales[a[0, :, :1]]
                left, right = (self.scales[lines] for lines in self.lines.sides[term.start])
                factors.append(Factor(term.unknown, term.start, rows * term.L * left, rows * term.R * right))
            coefficients = scaled(block.coefficients, weights.ravel(), self.units[block.columns])
            constant = block.constant * weights
            result.append(
                replace(block, constant=constant, coefficients=coefficients, factors=tuple(factors))
            )
        return result


class Lines:
    """The numbering of the lines of an assembly, and the size of the largest coefficient on each."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        self.sides: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        count = 0
        for block in assembly.blocks:
            shape = block.constant.shape
            own = count + np.arange(np.prod(shape[:2]) if len(shape) == 3 else shape[0])
            a = np.broadcast_to(own.reshape(*shape[:-1], 1) if len(shape) > 1 else own, shape)
            self.blocks.append((a, a.swapaxes(1, 2) if len(shape) == 3 else a))
            count += len(own)
        self.rows = count
        factored = {term.unknown for block in assembly.blocks for term in block.factors}
        self.entries = np.empty((2, assembly.entries), dtype=np.intp)
        for unknown, start in assembly.starts.items():
            span = slice(start, start + unknown.size)
            if unknown.kind == "full" and unknown not in factored:
                self.entries[:, span] = count + np.arange(unknown.size)
                count += unknown.size
                continue
            m, n = unknown.shape
            left = count + np.arange(m)
            right = count + m + np.arange(n) if unknown.kind == "full" else left
            self.sides[start] = left, right
            self.entries[:, span] = left[unknown.pattern[0]], right[unknown.pattern[1]]
            count = right[-1] + 1
        self.count = int(count) + 1  # The last line is that of the constants.

    def gather(self, constants: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The four lines and the modulus of each coefficient and constant that is not in a factor."""
        lines, values = [np.zeros((4, 0), dtype=np.intp)], [np.zeros(0)]
        for block, constant, (a, b) in zip(self.assembly.blocks, constants, self.blocks, strict=True):
            checkpoint()
            matrix, first, second = block.coefficients, a.ravel(), b.ravel()
            rows = np.flatnonzero((constant.ravel() != 0) & (first >= second))
            lines.append(np.array([first[rows], second[rows], *[np.full(len(rows), self.count - 1)] * 2]))
            values.append(constant.ravel()[rows])
            if block.kind == "second_order" and isinstance(matrix, np.ndarray):
                matrix = abs(matrix).reshape(*constant.shape, -1).max(axis=1)
                first = second = a[:, 0]
            rows, columns, entries = nonzeros(matrix)
            if block.kind == "semidefinite":
                lower = first[rows] >= second[rows]
                rows, columns, entries = rows[lower], columns[lower], entries[lower]
            for start in range(0, len(entries), _PIECE):
                checkpoint()
                i, j = rows[start : start + _PIECE], columns[start : start + _PIECE]
                lines.append(np.vstack([first[i], second[i], self.entries[:, block.columns[j]]]))
            values.append(entries)
        joined, stop = np.empty((4, sum(map(len, values))), dtype=np.intp), 0
        for piece in lines:
            checkpoint()
            start, stop = stop, stop + piece.shape[1]
            joined[:, start:stop] = piece
        return joined, abs(np.concatenate(values))

    def largest(self, scales: np.ndarray, lines: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The largest scaled coefficient on each line; 1 on a line with none."""
        largest = np.zeros(self.count)
        for start in range(0, len(values) + 1, _PIECE):
            checkpoint()
            piece = lines[:, start : start + _PIECE]
            sizes = values[start : start + _PIECE] * scales[piece].prod(axis=0)
            for line in piece:
                np.maximum.at(largest, line, sizes)
        for block, (a, _) in zip(self.assembly.blocks, self.blocks, strict=True):
            for term in block.absolute.factors if block.factors else ():
                rows, (left, right) = a[0, :, 0], self.sides[term.start]
                L, R = (
                    scales[rows, None] * M * scales[side] for M, side in ((term.L, left), (term.R, right))
                )
                axis = None if term.unknown.kind == "full" else 0
                for M, side in ((L * R.max(axis=axis), left), (R * L.max(axis=axis), right)):
                    largest[rows] = np.maximum(largest[rows], M.max(axis=1))
                    largest[side] = np.maximum(largest[side], M.max(axis=0))
        largest[largest == 0] = 1.0
        return largest


class Tie(NamedTuple):
    """The scale of each of the lines `followers` is the largest of its ``ratios * scales[leaders]``."""

    followers: np.ndarray
    leaders: np.ndarray
    ratios: np.ndarray


def unit_scaling(assembly: Assembly) -> Scaling:
    lines = Lines(assembly)
    return Scaling(lines, np.ones(lines.count))


def equilibrate(start: Scaling, constants: Sequence[np.ndarray], ties: Sequence[Tie] = ()) -> Scaling:
    """Bring the largest coefficient on every line, and the largest constant, near 1.

    Many scalings do that, and this finds one near `start`.
    """
    lines, scales = start.lines, start.scales.copy()
    data = lines.gather(constants)
    pinned, roots = _constant_diagonals(lines)
    if len(pinned):  # A constant between two such rows has its size whatever the other scales are.
        free = np.ones(lines.count, dtype=bool)
        free[pinned] = free[-1] = False
        movable = free[data[0]].any(axis=0)
        data = data[0][:, movable], data[1][movable]
    for _ in range(_SWEEPS):
        scales[pinned] = 1 / (scales[-1] * roots)
        options = [tie.ratios * scales[tie.leaders] for tie in ties]
        for tie, own in zip(ties, options, strict=True):
            scales[tie.followers] = own.max(axis=1)
        largest = lines.largest(scales, *data)
        for tie, own in zip(ties, options, strict=True):
            np.maximum.at(largest, tie.leaders[own.argmax(axis=1)], largest[tie.followers])
            largest[tie.followers] = 1.0
        largest[pinned] = 1.0
        if abs(np.log2(largest)).max() < 1:
            break
        scales /= largest**0.25
    scales[: lines.rows] *= scales[-1]
    scales[lines.rows :] /= scales[-1]
    return Scaling(lines, rounded(scales))


def rescale(scaling: Scaling, constants: Sequence[np.ndarray], entries: np.ndarray, most: float) -> Scaling:
    """A scaling in which the terms of every constraint are of size 1 at the point `entries`.

    No constraint is shrunk by more than the factor `most`.
    """
    lines, scales = scaling.lines, scaling.scales.copy()
    blocks = lines.assembly.blocks
    for block, constant, weights, (a, _) in zip(
        blocks, constants, scaling.weights, lines.blocks, strict=True
    ):
        size, own = _by_line((abs(constant) + block.absolute.apply(abs(entries))) * weights, a)
        scales[own] /= np.sqrt(np.where(size > 0, np.clip(size, 1e-10, most), 1.0))
    _fit_units(lines, scales, constants)
    if most > 1:  # No unit stays below the size of its entry.
        excess = np.ones(lines.count)
        sizes = abs(entries) / scales[lines.entries].prod(axis=0)
        for line in lines.entries:
            np.maximum.at(excess, line, sizes)
        scales *= np.sqrt(excess)
    return Scaling(lines, rounded(scales))


def rescale_to_dual(
    scaling: Scaling, constants: Sequence[np.ndarray], duals: Sequence[np.ndarray]
) -> Scaling:
    """A scaling in which every row of a dual point, given by blocks, has the size of the largest."""
    lines, scales = scaling.lines, scaling.scales.copy()
    largest = max(abs(dual).max() for dual in duals)
    for dual, (a, _) in zip(duals, lines.blocks, strict=False):  # Equalities come last, and have none.
        size, own = _by_line(abs(dual), a)
        scales[own] *= np.sqrt(np.maximum(size / largest, 1e-10))
    _fit_units(lines, scales, constants)
    return Scaling(lines, rounded(scales))


def geometric(lines: Lines) -> Scaling:
    """The scales that bring the logarithms of all the coefficients nearest to zero, by least squares.

    The scaled coefficients then do not depend on the units of the data. But an entry at the level of
    rounding counts as much as any other, so this is only a second choice.
    """
    assembly = lines.assembly
    groups = [lines.gather([np.zeros(block.constant.shape) for block in assembly.blocks])]
    count, signs = lines.count, [np.ones(4)]
    for block, (a, _) in zip(assembly.blocks, lines.blocks, strict=True):
        for term in block.factors:  # One more unknown moves a scalar between L and R.
            for M, side, sign in zip((term.L, term.R), lines.sides[term.start], (1, -1), strict=True):
                i, j, values = nonzeros(M)
                groups.append((np.array([a[0, i, 0], side[j], np.full(len(i), count)]), abs(values)))
                signs.append(np.array([1.0, 1.0, sign]))
            count += 1
    parts = []
    for (own, values), weights in zip(groups, signs, strict=True):
        index = np.tile(np.arange(len(values)), len(own)), own.ravel()
        parts.append(sparse.csr_array((np.repeat(weights, len(values)), index), shape=(len(values), count)))
    logarithms = np.log2(np.concatenate([values for _, values in groups]))
    fit = partial(lsqr, sparse.vstack(parts), -logarithms, iter_lim=200)
    exponents = before_cutoff(fit, 2e4 * len(logarithms))[0]
    return Scaling(lines, np.exp2(exponents[: lines.count]))


def _by_line(size: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the size of each entry of a block, the size of each of its lines, and their numbers."""
    if size.ndim == 3:
        return size.diagonal(axis1=1, axis2=2), lines[:, :, 0]
    return (size.max(axis=1), lines[:, 0]) if size.ndim == 2 else (size, lines)


def _fit_units(lines: Lines, scales: np.ndarray, constants: Sequence[np.ndarray]) -> None:
    """Change the scales of the variables alone, to bring the largest coefficient of each near 1."""
    data = lines.gather(constants)
    for _ in range(_SWEEPS):
        largest = lines.largest(scales, *data)[lines.rows : -1]
        if abs(np.log2(largest)).max(initial=0.0) < 1:
            break
        scales[lines.rows : -1] /= largest**0.5


def _constant_diagonals(lines: Lines) -> tuple[np.ndarray, np.ndarray]:
    """The rows of LMIs with a positive constant on the diagonal, which tells their size, and its root."""
    found, values = [np.zeros(0, dtype=np.intp)], [np.zeros(0)]
    ones = np.ones(lines.assembly.entries)
    for block, (a, _) in zip(lines.assembly.blocks, lines.blocks, strict=True):
        if block.kind == "semidefinite":
            diagonal = block.constant.diagonal(axis1=1, axis2=2)
            chosen = diagonal > 1e-13 * abs(block.constant).max(axis=(1, 2))[:, None]
            chosen &= block.absolute.apply(ones).diagonal(axis1=1, axis2=2) == 0
            found.append(a[:, :, 0][chosen])
            values.append(diagonal[chosen])
    return np.concatenate(found), np.sqrt(np.concatenate(values))


def rounded(scales: np.ndarray) -> np.ndarray:
    return np.exp2(np.round(np.log2(scales)))
