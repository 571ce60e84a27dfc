"""The passes that depend only on the linear parts of the constraints, and so can be reused."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from lmiform.ir.symmetry import probe
from lmiform.lowering.blocks import Block
from lmiform.lowering.dependence import Dependence, dependence_beside, find_dependence
from lmiform.lowering.equalities import Elimination, eliminate
from lmiform.lowering.kyp import KypElimination, eliminate_kyp
from lmiform.lowering.scaling import Scaling
from lmiform.lowering.substitution import Substitution
from lmiform.runtime.processes.cutoff import before_cutoff, checkpoint


@dataclass(frozen=True, eq=False)
class Placed:
    """The blocks with given constants, measured from a point that satisfies the equalities."""

    blocks: tuple[Block, ...]
    origin: np.ndarray
    idle: tuple[np.ndarray, ...]
    """The rows that say nothing. Each was given the constant 1, which keeps the cone an interior."""
    contradiction: str | None


class Presolved:
    """Scaled blocks, with the equalities and the dependent variables substituted away.

    `like` is the same for other numbers in the same layout. Its equalities are kept if they are unchanged,
    and its independent variables are taken to stay so, as they do for almost all numbers.
    """

    def __init__(self, scaling: Scaling, *, reduce: bool = True, like: "Presolved | None" = None) -> None:
        self.scaling, self.reduces = scaling, reduce
        self.assembly = scaling.lines.assembly
        blocks, entries = scaling.apply(self.assembly.blocks), self.assembly.entries
        self.elimination: Elimination | None = None
        self.whole = Substitution(entries, np.arange(entries))
        if blocks and blocks[-1].kind == "equality":
            E = sparse.csr_array(blocks.pop().matrix(entries))
            dense_work = 20.0 * E.shape[0] * min(E.shape) * min(entries, E.nnz)
            if like and like.elimination and not (E - like.elimination.E).nnz:
                self.elimination = like.elimination
            else:
                self.elimination = before_cutoff(partial(eliminate, E), dense_work + 5e5 * E.shape[0])
            self.whole = self.elimination.substitution
        self.blocks = blocks
        self.dependence = Dependence(self.whole.free, np.zeros((entries, 0)))
        self.kyp: KypElimination | None = None
        if like and like.elimination is self.elimination and not (like.kyp or like.dependence.null.size):
            self.dependence = like.dependence
        elif reduce:
            self._drop_variables()
        self.substitution = self.whole.keep(self.dependence.kept)
        checkpoint()
        x = probe(len(self.substitution.free))
        point, size = self.substitution.expand(x), self.substitution.absolute().expand(abs(x))
        checkpoint()
        self.fixed = [abs(block.apply(point)) <= 1e-13 * block.absolute.apply(size) for block in blocks]
        """The entries of each block that no variable moves."""

    def _drop_variables(self) -> None:
        self.kyp = eliminate_kyp(self.blocks, self.whole, self.scaling.units)
        if self.kyp is not None and (found := dependence_beside(self.kyp, self.whole)) is not None:
            self.dependence = found
            return
        self.dependence = find_dependence(self.blocks, self.whole)
        dropped = np.delete(self.whole.free, self.dependence.kept)
        if self.kyp and not np.isin(dropped, self.kyp.remaining).all():
            self.kyp = None

    def place(self, constants: Sequence[np.ndarray]) -> Placed:
        constants = [part * weights for part, weights in zip(constants, self.scaling.weights, strict=True)]
        origin, contradiction = np.zeros(self.assembly.entries), None
        if self.elimination is not None:
            found = self.elimination.origin(constants.pop())
            if found is None:
                contradiction = "The equalities, stated or implied by zeros on an LMI's diagonal, conflict."
            else:
                origin = found
        moved = origin.any()
        reach = abs(origin) + 1e-4 * abs(origin).max(initial=0.0) * (origin != 0)
        blocks, idle = [], []
        for block, constant, fixed in zip(self.blocks, constants, self.fixed, strict=True):
            size = abs(constant) + (block.absolute.apply(reach) if moved else 0.0)
            constant = constant + block.apply(origin) if moved else constant
            rows = _idle_rows(block.kind, constant, size, fixed) & self.reduces
            if rows.any():
                constant[(*np.nonzero(rows), np.nonzero(rows)[1]) if rows.ndim == 2 else rows] = 1.0
            if block.kind == "linear" and (fixed & ~rows).any() and self.reduces:
                contradiction = "An inequality fails whatever values the variables take."
            if (
                block.kind == "semidefinite"
                and self.elimination
                and _breaks_a_zero_row(constant, size, fixed)
            ):
                contradiction = "The equalities put a zero on an LMI's diagonal, in a row that is not zero."
            blocks.append(block.with_constant(constant))
            idle.append(rows)
        return Placed(tuple(blocks), origin, tuple(idle), contradiction)


def _breaks_a_zero_row(constant: np.ndarray, size: np.ndarray, fixed: np.ndarray) -> bool:
    """No solver can certify this, since a huge entry elsewhere makes the violation as small as one likes."""
    zero = (fixed & (abs(constant) <= 1e-15 * size)).diagonal(axis1=1, axis2=2)
    return bool((fixed & (abs(constant) > 1e-6 * np.maximum(size, 1.0)))[zero].any())


def _idle_rows(kind: str, constant: np.ndarray, size: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Inequalities that always hold, and rows of an LMI that are always zero."""
    if kind == "linear":
        return fixed & (constant >= -1e-9 * size)
    if kind == "semidefinite":
        return (fixed & (abs(constant) <= 1e-13 * size)).all(axis=2)
    return np.zeros(len(constant), dtype=bool)
