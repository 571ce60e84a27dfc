"""Which symmetric unknowns enter a program as the matrices of the KYP lemma do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmiform.lowering.blocks import Block, Factor
from lmiform.lowering.splitting import FEWEST_STATES
from lmiform.lowering.substitution import Substitution

_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Band:
    """A second matrix Q, whose terms are a form in the same L and R, and which is bounded below."""

    bound: int
    """The block ``D Q D + constant``."""
    diagonal: np.ndarray
    """Of D."""
    terms: tuple[Factor, ...]
    form: np.ndarray
    """The terms are the sum of ``form[i, j] U_i S Q S U_j'`` for ``U = (L, R)``."""
    scales: np.ndarray
    """The diagonal of S, which takes Q to the units of P."""


@dataclass(frozen=True, eq=False)
class Match:
    """The unknown of `term` is only in `block`, and in `bounds` that hold no variable that this lacks."""

    block: int
    term: Factor
    bounds: tuple[int, ...]
    band: Band | None
    states: np.ndarray | None
    """The rows of the states, if the factors tell them from those of the inputs."""

    def swapped(self) -> "Match":
        """The same with L and R exchanged, which inverts the frequency."""
        band = self.band and replace(self.band, form=self.band.form[::-1, ::-1])
        return replace(self, term=replace(self.term, L=self.term.R, R=self.term.L), band=band)


def matches(blocks: Sequence[Block], substitution: Substitution, units: np.ndarray) -> Iterator[Match]:
    """One at most for each block. `units` are those in which the scaling measures the entries."""
    uses: dict[int, dict[int, list[Factor]]] = {}
    for index, block in enumerate(blocks):
        for term in block.factors:
            if term.unknown.kind == "symmetric" and term.unknown.shape[0] >= FEWEST_STATES:
                uses.setdefault(term.start, {}).setdefault(index, []).append(term)
    if not uses:
        return
    tied = _tied(blocks, substitution)
    candidates: dict[int, list[tuple[list[Factor], tuple[int, ...]]]] = {}
    for _, places in sorted(uses.items()):
        bounds = tuple(index for index, terms in places.items() if _is_congruence(terms))
        others = [index for index in places if index not in bounds]
        if len(others) == 1 and not tied[places[others[0]][0].span].any():
            own = _reached(blocks[others[0]])
            if all(np.isin(_reached(blocks[index]), own).all() for index in bounds):
                candidates.setdefault(others[0], []).append((places[others[0]], bounds))
    for index, found in candidates.items():
        found.sort(key=lambda item: len(item[1]))
        for terms, bounds in found:
            if (single := _as_one_term(terms)) is not None:
                bands = (_band(single, *other, blocks, units) for other in found if other[0] is not terms)
                yield Match(index, single, bounds, next(filter(None, bands), None), _states(terms))
                break


def _tied(blocks: Sequence[Block], substitution: Substitution) -> np.ndarray:
    """The entries that have a coefficient outside the factors, or take part in an equality."""
    tied = np.ones(substitution.entries, dtype=bool)
    tied[substitution.free] = False
    if len(substitution.basic):
        tied[substitution.free] = np.ones(len(substitution.basic)) @ abs(substitution.D) > 0
    for block in blocks:
        tied[block.columns] = True
    return tied


def _reached(block: Block) -> np.ndarray:
    """The entries with a coefficient in a block, and the first entry of each unknown with a factor."""
    return np.append(block.columns, [term.start for term in block.factors])


def _is_congruence(terms: Sequence[Factor]) -> bool:
    """Whether the terms are ``T P T'``."""
    L, R = terms[0].L, terms[0].R
    ratio = np.vdot(L, R) / np.vdot(R, R)
    return len(terms) == 1 and ratio > 0 and bool((abs(L - ratio * R) <= _ROUNDING * abs(L)).all())


def _form(pairs: Sequence[tuple[np.ndarray, np.ndarray]], span: np.ndarray) -> np.ndarray:
    """The symmetric matrix of the terms in the orthonormal columns of `span`, each a factor as a vector."""
    half = sum(np.outer(L.ravel() @ span, R.ravel() @ span) for L, R in pairs)
    return half + np.transpose(half)


def _span(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.qr(np.column_stack([factor.ravel() for pair in pairs for factor in pair]))


def _as_one_term(terms: Sequence[Factor]) -> Factor | None:
    """The same map as ``L P R' + R P L'`` with L and R independent and L the sparser, if there is one."""
    first, pairs = terms[0], [(term.L, term.R) for term in terms]
    if len(first.L) < first.L.shape[1]:
        return None
    span = _span(pairs)[0]
    values, V = np.linalg.eigh(_form(pairs, span))
    least = _ROUNDING * abs(values).max()
    if min(-values[0], values[-1]) <= least or (abs(values[1:-1]) > least).any():
        return None
    L, R = first.L, first.R
    if len(terms) > 1:
        minus, plus = ((span @ V[:, i] * np.sqrt(abs(values[i]) / 2)).reshape(L.shape) for i in (0, -1))
        L, R = (M * (abs(M) > _ROUNDING * abs(plus)) for M in (plus + minus, plus - minus))
    L, R = sorted((L, R), key=np.count_nonzero)
    return Factor(first.unknown, first.start, L, R)


def _states(terms: Sequence[Factor]) -> np.ndarray | None:
    factors = sorted((factor for term in terms for factor in (term.L, term.R)), key=np.count_nonzero)
    supports = (np.flatnonzero(factor.any(axis=1)) for factor in factors)
    return next((rows for rows in supports if len(rows) == factors[0].shape[1]), None)


def _band(
    P: Factor, terms: list[Factor], bounds: tuple[int, ...], blocks: Sequence[Block], units: np.ndarray
) -> Band | None:
    if len(bounds) != 1 or terms[0].L.shape != P.L.shape or len(_reached(blocks[bounds[0]])) > 1:
        return None
    (bound,) = blocks[bounds[0]].factors
    diagonal = np.sqrt(2 * bound.L.diagonal() * bound.R.diagonal())
    if not (diagonal.all() and len(bound.L) == len(diagonal) == np.count_nonzero(bound.L)):
        return None
    own, others = (term.unknown.matrix(units[term.span]).diagonal() for term in (terms[0], P))
    scales = np.sqrt(own / others)
    pairs = [(term.L / scales, term.R / scales) for term in terms]
    span, U = _span([(P.L, P.R), *pairs])
    form, inverse = _form(pairs, span), np.linalg.inv(U[:2, :2])
    if abs(form[2:]).max() > _ROUNDING * abs(form).max():
        return None
    return Band(bounds[0], diagonal, tuple(terms), inverse @ form[:2, :2] @ inverse.T, scales)
