"""The removal of variables whose coefficients are combinations of the others'."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from lmiform.ir.arrays import Coefficients, compact, dense
from lmiform.ir.symmetry import probe
from lmiform.lowering.blocks import Block
from lmiform.lowering.gram import gram
from lmiform.lowering.kyp import KypElimination
from lmiform.lowering.pinning import not_pinned
from lmiform.lowering.program import ConicProgram
from lmiform.lowering.substitution import Substitution
from lmiform.runtime.processes.cutoff import before_cutoff, checkpoint

_LARGEST = 8000
"""Among more variables than this, whose independence the pattern does not show, none is looked for."""


@dataclass(frozen=True, eq=False)
class Dependence:
    """The variables that are kept, and the directions in which no constraint changes."""

    kept: np.ndarray
    null: Coefficients
    """One direction a column."""

    def improves(self, c: np.ndarray) -> bool:
        """Whether the objective c changes in one of these directions."""
        if not self.null.shape[1]:
            return False
        return bool((abs(c @ self.null) > 1e-9 * (abs(c) + 1e-3 * abs(c).max()) @ abs(self.null)).any())


def find_dependence(blocks: Sequence[Block], substitution: Substitution) -> Dependence:
    size, entries = len(substitution.free), substitution.entries
    everything = np.arange(size)
    unused = _unused(blocks, substitution)
    stored = sum(block.coefficients.size + block.constant.size * len(block.factors) for block in blocks)
    cubes = sum(float(len(term.L)) ** 3 for block in blocks for term in block.factors)
    suspects = everything
    if entries > 200:
        suspects = before_cutoff(partial(not_pinned, blocks, substitution), 2000 * stored + 50 * cubes)
    suspects = suspects[~unused[suspects]]
    dropped = np.flatnonzero(unused)
    null = np.zeros((size, 0))
    reached = _touching(blocks, substitution.keep(suspects))
    order = entries if any(block.factors for block in reached) else len(suspects)
    if len(suspects) and order <= _LARGEST:

        def search() -> tuple[np.ndarray, np.ndarray]:
            H, lengths = _suspects_gram(reached, substitution, suspects)
            program = ConicProgram(np.zeros(size), tuple(blocks), substitution)
            return _null_space(program, suspects, H, lengths)

        found, null = before_cutoff(search, order * (2.0 * order**2 + 10 * (stored + cubes)))
        dropped = np.concatenate([dropped, found])
    if unused.any():
        null = sparse.hstack([sparse.eye_array(size, format="csc")[:, unused], sparse.csc_array(null)])
    return Dependence(np.delete(everything, dropped), compact(null))


def dependence_beside(kyp: KypElimination, substitution: Substitution) -> Dependence | None:
    """The same from the remaining variables alone; None if an eliminated matrix can make up for some."""
    variables, part = kyp.restricted(substitution)
    own = find_dependence(list(kyp.rest.values()), part)
    if kyp.bounds and len(own.kept) < len(variables):  # A bound may see what the rest does not.
        return None
    part = part.keep(own.kept)
    unseen = dense(find_dependence([kyp.rest[index] for index in kyp.others], part).null)
    if unseen.shape[1]:
        directions = np.column_stack([part.expand(column) for column in unseen.T])
        images = np.vstack([lemma.coupling @ directions[lemma.columns] for lemma in kyp.lemmas])
        matrices = (kyp.rest[lemma.blocks[0]].matrix(part.entries) for lemma in kyp.lemmas)
        lengths = np.sqrt(sum(M.power(2).sum(axis=0) for M in matrices)) @ abs(directions)
        spread = partial(linalg.svdvals, images / lengths)
        if len(images) < len(lengths) or before_cutoff(spread, 10.0 * images.size * len(lengths))[-1] < 1e-10:
            return None
    size = len(substitution.free)
    null = sparse.eye_array(size, format="csc")[:, variables] @ sparse.csc_array(own.null)
    return Dependence(np.delete(np.arange(size), np.delete(variables, own.kept)), compact(null))


def _unused(blocks: Sequence[Block], substitution: Substitution) -> np.ndarray:
    total = np.zeros(substitution.entries)
    for block in blocks:
        checkpoint()
        block.absolute.add_adjoint(np.ones(block.constant.shape), total)
    return substitution.absolute().restrict(total) == 0


def _suspects_gram(
    blocks: Sequence[Block], substitution: Substitution, suspects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrix of these columns, and their lengths before anything in them cancels."""
    part = substitution.keep(suspects)
    if substitution.entries > 200 and not any(block.factors for block in blocks):
        G = sparse.vstack([block.matrix(part.entries) for block in blocks], format="csr")
        columns = compact(part.columns(G))
        H, squares = columns.T @ columns, G.power(2).sum(axis=0)
        H = H if isinstance(H, np.ndarray) else H.toarray()
    else:
        H = gram(blocks, part.entries)
        squares = abs(H.diagonal())
        H = part.reduce(H)
    lengths = part.absolute().restrict(np.sqrt(squares))
    return H, np.where(lengths > 0, lengths, 1.0)


def _touching(blocks: Sequence[Block], part: Substitution) -> list[Block]:
    """The blocks without the factors that these variables do not reach."""
    reached = part.absolute().expand(np.ones(len(part.free))) > 0
    return [
        Block(
            b.kind,
            b.constant,
            b.columns,
            b.coefficients,
            tuple(f for f in b.factors if reached[f.span].any()),
        )
        for b in blocks
    ]


def _null_space(
    program: ConicProgram, suspects: np.ndarray, H: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The dependent variables and their directions.

    The Gram matrix squares the condition number, so it only proposes them: G itself must confirm each.
    """
    H /= lengths
    H /= lengths[:, None]
    U, order, rank, _ = linalg.lapack.dpstrf(H.T, tol=1e-12, overwrite_a=True)
    rank *= bool(U[0, 0] > 1e-6)
    kept, dropped = order[:rank] - 1, order[rank:] - 1
    null = np.zeros((program.size, len(dropped)))
    triangle = np.asfortranarray(U[:rank, :rank]) if len(dropped) else U
    null[suspects[dropped], np.arange(len(dropped))] = 1 / lengths[dropped]
    if rank and len(dropped):
        null[suspects[kept]] = -linalg.solve_triangular(triangle, U[:rank, rank:]) / lengths[kept, None]

    def vanishes(direction: np.ndarray) -> bool:
        for _ in range(3):
            image = program.apply(direction)
            size = np.linalg.norm(direction[suspects] * lengths)
            if np.sqrt(sum(np.vdot(part, part) for part in image)) <= 1e-13 * size:
                return True
            if rank:
                residual = program.adjoint(image)[suspects[kept]] / lengths[kept]
                direction[suspects[kept]] -= linalg.cho_solve((triangle, False), residual) / lengths[kept]
        return False

    if len(dropped) <= 20 or not vanishes(null @ probe(len(dropped))):
        confirmed = np.array([vanishes(direction) for direction in null.T], dtype=bool)
        dropped, null = dropped[confirmed], null[:, confirmed]
    null[abs(null) < 1e-14 * abs(null).max(axis=0)] = 0
    return suspects[dropped], null
