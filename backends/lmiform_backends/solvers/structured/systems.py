"""Which Newton systems a program gets, and what they cost."""

from collections.abc import Iterable

import numpy as np

from lmiform.lowering import Block, ConicProgram
from lmiform_backends.solvers.structured.eliminated import Eliminated
from lmiform_backends.solvers.structured.newton import Dense, Factored, Newton, Orthogonal

_ORTHOGONAL = 4e9
"""The most operations, by the size of A and its width, for which an orthogonal factorization is tried."""


def newton_systems(program: ConicProgram) -> list[type[Newton]]:
    """The quickest, and if it can be afforded, the one to take up when that is no longer accurate enough."""
    rows = sum(block.constant.size for block in program.blocks)
    size = rows * program.substitution.entries
    stored = sum(block.coefficients.size for block in program.blocks if not block.factors)
    is_dense = size <= 150_000 or (stored >= 0.3 * size and size <= 30_000_000)
    first = Eliminated if program.kyp is not None else Dense if is_dense else Factored
    affordable = rows >= program.size and size <= 20_000_000 and size * program.size <= _ORTHOGONAL
    return [first, Orthogonal] if affordable else [first]


def memory_needed(program: ConicProgram) -> float:
    """The bytes of the Newton matrix, of its factor, and of the copies that removing variables takes."""
    substitution, kyp = program.substitution, program.kyp
    copies = 2 if substitution.is_identity else 5 if len(substitution.basic) else 3
    rows = sum(block.constant.size for block in program.blocks)
    if kyp is None:
        return 8.0 * (copies * substitution.entries**2 + 40 * rows)
    own = sum(2 * lemma.bases[0].size ** 2 + 3 * lemma.coupling.size for lemma in kyp.lemmas)
    own += 3 * sum(basis.stored for lemma in kyp.lemmas for basis in lemma.bases)
    return 8.0 * ((copies + 1) * len(kyp.remaining) ** 2 + own + 120 * rows)


def operations(program: ConicProgram) -> float:
    """A generous count for one iteration, in which a pass over memory counts as many operations."""
    substitution, kyp = program.substitution, program.kyp
    if kyp is None:
        return _normal(program.size, substitution.entries, len(substitution.basic), program.blocks)
    entries = len(kyp.remaining)
    total = _normal(entries, entries, len(substitution.basic), kyp.rest.values())
    for lemma in kyp.lemmas:
        size, columns = lemma.coupling.shape
        total += size**3 / 3 + size * columns * (size + columns)
        total += sum(basis.operations + 400 * len(lemma.term.L) ** 3 for basis in lemma.bases)
    return total


def _normal(size: int, entries: int, equalities: int, blocks: Iterable[Block]) -> float:
    total = size**3 / 3 + (100 + 4 * equalities) * entries**2
    for block in blocks:
        columns, stored = len(block.columns), block.coefficients.size
        total += 4e6 + 2000 * block.constant.size + 100 * stored
        if isinstance(block.coefficients, np.ndarray) or block.kind == "semidefinite":
            total += 2 * stored * columns
        else:  # Each row of a sparse block gives the square of its length, slowly.
            total += 50 * np.sum(np.diff(block.coefficients.indptr) ** 2.0)
        if block.kind == "semidefinite":
            count, n, _ = block.constant.shape
            total += count * n**2 * (150 * n + 20 * columns) + 4 * n * min(n * stored, count * n**2 * columns)
            total += 20 * sum(term.unknown.size for term in block.factors) ** 2
    return float(total)
