"""A program without the matrices of its KYP inequalities, and the way back to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from lmiform.ir.arrays import MAX_ENTRIES
from lmiform.lowering.blocks import Block, Factor
from lmiform.lowering.kyp.bases import Basis
from lmiform.lowering.kyp.pencil import Pencil, find_pencil
from lmiform.lowering.kyp.recognition import Band, Match, matches
from lmiform.lowering.kyp.response import Response, responses_in
from lmiform.lowering.substitution import Substitution
from lmiform.runtime.processes.cutoff import before_cutoff, checkpoint

_PIECE = 200_000
"""The entries of a basis that are formed at once."""


@dataclass(frozen=True, eq=False)
class Lemma:
    """One KYP inequality. Lists run over `blocks`: its own, and for a band that of ``Q ⪰ 0``."""

    blocks: tuple[int, ...]
    term: Factor
    band: Band | None
    pencil: Pencil
    bases: tuple[Basis, ...]
    """The duals whose adjoint is zero in the entries of P and Q."""
    coupling: np.ndarray
    """Their adjoints in the remaining entries `columns`, one dual a row."""
    columns: np.ndarray

    def dual(self, gradient: np.ndarray) -> list[np.ndarray]:
        """One dual whose adjoint agrees with `gradient` in the entries of P and Q."""
        own, rows = _unfolded(self.term, gradient), len(self.term.L)
        return self.completed(self.pencil.dual(own) if own.any() else np.zeros((rows, rows)), gradient)

    def completed(self, Z: np.ndarray, gradient: np.ndarray) -> list[np.ndarray]:
        """Z, and for a band the second dual that makes the adjoint agree with `gradient` in Q."""
        if (band := self.band) is None:
            return [Z]
        half = sum(term.L.T @ Z @ term.R for term in band.terms)
        left = _unfolded(band.terms[0], gradient) - half - np.transpose(half)
        return [Z, left / band.diagonal / band.diagonal[:, None]]

    def responses(self, Z: np.ndarray) -> np.ndarray:
        """Responses g in the band, one a row, for which the sum of ``Re g g*`` is near a dual Z."""
        pencil = self.pencil
        return responses_in(Z, pencil.L, Response(pencil.R, pencil.X, pencil.Y), self.band)

    def recover(self, values: Sequence[np.ndarray], entries: np.ndarray) -> None:
        """Set P and Q in `entries` so that their terms have these values."""
        S = values[0]
        if (band := self.band) is not None:
            Q = values[1] / band.diagonal / band.diagonal[:, None]
            entries[band.terms[0].span] = Q[self.term.unknown.pattern]
            half = sum(term.L @ Q @ term.R.T for term in band.terms)
            S = S - half - np.transpose(half)
        entries[self.term.span] = self.pencil.primal(S)[self.term.unknown.pattern]


@dataclass(frozen=True, eq=False)
class KypElimination:
    """The lemmas of a program, and what is left of it. Only the linear parts of `rest` have a meaning."""

    lemmas: tuple[Lemma, ...]
    bounds: tuple[int, ...]
    """Blocks such as ``P ⪰ 0``, which are mostly implied. The elimination is of the program without them."""
    remaining: np.ndarray
    """The entries that are not eliminated."""
    rest: dict[int, Block]
    """Each block but the bounds, as a function of those entries."""

    @property
    def others(self) -> list[int]:
        """The blocks that are neither bounds nor part of a lemma."""
        own = {index for lemma in self.lemmas for index in lemma.blocks}
        return [index for index in self.rest if index not in own]

    def restricted(self, substitution: Substitution) -> tuple[np.ndarray, Substitution]:
        """The variables that are not eliminated, and the map from them to the remaining entries."""
        variables = np.flatnonzero(np.isin(substitution.free, self.remaining))
        part = substitution.keep(variables)
        free, basic = (np.searchsorted(self.remaining, entries) for entries in (part.free, part.basic))
        return variables, Substitution(len(self.remaining), free, basic, part.D)


def eliminate_kyp(
    blocks: Sequence[Block], substitution: Substitution, units: np.ndarray
) -> KypElimination | None:
    """The elimination of every KYP matrix with well more entries than its duals have freedom, if any."""
    found = []
    for match in matches(blocks, substitution, units):
        rows = len(match.term.L)
        freedom, unknowns = rows * (rows + 1) // 2 - match.term.unknown.size, 1 + (match.band is not None)
        if freedom <= 0.7 * unknowns * match.term.unknown.size and (spanned := _spanned(match)) is not None:
            found.append(spanned)
    if not found:
        return None
    kept = np.ones(substitution.entries, dtype=bool)
    for match, _, _ in found:
        for term in (match.term, *(match.band.terms if match.band else ())):
            kept[term.span] = False
    remaining, bounds = np.flatnonzero(kept), tuple(i for match, _, _ in found for i in match.bounds)
    if sum(bases[0].size for _, _, bases in found) * len(remaining) > MAX_ENTRIES / 4:
        return None
    places = np.cumsum(kept) - 1
    rest = {
        index: replace(
            block,
            columns=places[block.columns],
            factors=tuple(replace(t, start=int(places[t.start])) for t in block.factors if kept[t.start]),
        )
        for index, block in enumerate(blocks)
        if index not in bounds
    }
    lemmas = []
    for match, pencil, bases in found:
        own = (match.block, match.band.bound) if match.band else (match.block,)
        coupling = _coupling(rest[match.block].matrix(len(remaining)), bases[0], len(match.term.L))
        lemmas.append(Lemma(own, match.term, match.band, pencil, bases, *coupling))
    return KypElimination(tuple(lemmas), bounds, remaining, rest)


def _spanned(match: Match) -> tuple[Match, Pencil, tuple[Basis, ...]] | None:
    """A discrete pole near -1 makes L singular on the states, and one near 1 does so to R."""
    for turned in (match, match.swapped(), replace(match, states=None)):
        L, R = turned.term.L, turned.term.R
        pencil = before_cutoff(partial(find_pencil, L, R, turned.states), 200.0 * L.size * len(L))
        if pencil is not None:
            return turned, pencil, before_cutoff(partial(_bases, pencil, turned.band), pencil.operations)
    return None


def _bases(pencil: Pencil, band: Band | None) -> tuple[Basis, ...]:
    basis = pencil.basis()
    if band is None:
        return (basis,)
    return basis, pencil.image(basis, -band.form).congruent(np.diag(band.scales / band.diagonal))


def _coupling(M: sparse.csr_array, basis: Basis, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The products of the basis with the columns of M that are used, and those columns."""
    columns, used = np.unique(M.indices), np.flatnonzero(np.diff(M.indptr))
    a, b = np.divmod(used, order)
    a, b, M = a[a >= b], b[a >= b], M[used[a >= b]][:, columns]
    C, step = np.zeros((len(columns), basis.size)), max(16, _PIECE // max(basis.size, 1))
    for start in range(0, len(a), step):
        checkpoint()
        i, j, part = a[start : start + step], b[start : start + step], M[start : start + step]
        touched = np.unique(part.indices)
        C[touched] += part[:, touched].T @ (basis.entries(i, j) * np.where(i == j, 1.0, 2.0)[:, None])
    return C.T, columns


def _unfolded(term: Factor, gradient: np.ndarray) -> np.ndarray:
    """The symmetric matrix that folds to an unknown's part of `gradient`."""
    return term.unknown.matrix(gradient[term.span] / (2 * term.unknown.weights))
