"""A change of variables that takes the matrix of a KYP inequality out of equalities such as ``P B = C'``.

That equality, stated or hidden in a zero on the diagonal, is how the positive-real lemma reads for D = 0.
With ``N'B = 0`` and E a few columns of the identity, ``P = [N E] [P1 W; W' D] [N E]'``. Only the small W and
D are left in the equality, and P1 enters the LMI as the matrix of a system with fewer states.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from lmiform.ir import LMI, Constraint, Equality, Expression
from lmiform.ir.affine import Affine, Point
from lmiform.ir.terms import Product, Unknown
from lmiform.lowering.faces import Face

FEWEST_STATES = 18
"""Under this order a Newton matrix in all the entries of P is quicker than their elimination."""


@dataclass(frozen=True, eq=False)
class Split:
    whole: Unknown
    terms: tuple[Product, ...]
    """Their sum is `whole`."""

    @property
    def parts(self) -> list[Unknown]:
        return list(dict.fromkeys(term.unknown for term in self.terms))

    def value(self, point: Point) -> np.ndarray:
        """The free entries of `whole`."""
        return Affine(np.zeros(self.whole.shape), self.terms).value(point)[self.whole.pattern]

    def in_constraint(self, node: Constraint) -> Constraint:
        expression, affine = node.expression, node.expression.affine
        products = [term for term in affine.products if term.unknown is not self.whole]
        if len(products) == len(affine.products):
            return node
        for outer in (term for term in affine.products if term.unknown is self.whole):
            inner = (t.with_factors(_times(outer.L, t.L), _times(outer.R, t.R)) for t in self.terms)
            products += [term for term in inner if term.L.any() and term.R.any()]
        affine = Affine(affine.constant, tuple(products), affine.linear)
        return replace(node, expression=Expression(affine, expression.shape, expression.formula))

    def in_objective(self, flat: Affine) -> Affine:
        if (row := flat.linear.get(self.whole)) is None:
            return flat
        gradient = self.whole.matrix(np.ones(1) @ row / (2 * self.whole.weights))
        others = {unknown: row for unknown, row in flat.linear.items() if unknown is not self.whole}
        own = Affine(np.zeros(self.whole.shape), self.terms).inner(gradient).linear
        return Affine(flat.constant, (), {**others, **own})


def find_splits(nodes: Sequence[Constraint], faces: Sequence[Face]) -> tuple[Split, ...]:
    """One for each large symmetric unknown that only such equalities keep from being eliminated."""
    uses: dict[Unknown, dict[int, list[Product]]] = {}
    for position, node in enumerate(nodes):
        for term in node.expression.affine.products:
            if term.unknown.kind == "symmetric" and term.unknown.shape[0] > FEWEST_STATES:
                uses.setdefault(term.unknown, {}).setdefault(position, []).append(term)
    zeros, splits = {face.owner: np.unique(face.rows) for face in faces}, []
    for unknown, places in uses.items():
        lemmas = [at for at, terms in places.items() if isinstance(nodes[at], LMI) and len(terms) > 1]
        plain = all(isinstance(nodes[at], LMI | Equality) for at in places)
        if len(lemmas) != 1 or not plain or any(unknown in node.expression.affine.linear for node in nodes):
            continue
        rows = [row for at, terms in places.items() for row in _narrow(nodes[at], terms, zeros.get(at))]
        if rows and (split := _split(unknown, np.array(rows))) is not None:
            splits.append(split)
    return tuple(splits)


def _narrow(node: Constraint, terms: list[Product], zeros: np.ndarray | None) -> Iterator[np.ndarray]:
    """The vectors b for which ``P b`` is in an equality."""
    for term in terms:
        sides = [side[side.any(axis=1)] for side in (term.L, term.R)]
        if isinstance(node, Equality):
            yield from min(sides, key=len)
        elif zeros is not None:
            yield from (row for side in (term.L, term.R) for row in side[zeros] if row.any())


def _split(whole: Unknown, rows: np.ndarray) -> Split | None:
    n = rows.shape[1]
    U, order = la.qr(rows / abs(rows).max(axis=1, keepdims=True), mode="r", pivoting=True)
    k = int(np.count_nonzero(abs(U.diagonal()) > 1e-13))
    if 4 * k > n or n - k < FEWEST_STATES:
        return None
    N, E = np.eye(n)[:, order[k:]], np.eye(n)[:, order[:k]]
    N[order[:k]] = -la.solve_triangular(U[:k, :k], U[:k, k:])
    P, D = (Unknown(whole.name, (size, size), "symmetric") for size in (n - k, k))
    border = Product(Unknown(whole.name, (n - k, k), "full"), N, E)
    return Split(whole, (Product(P, N, N), border, border.transpose(), Product(D, E, E)))


def _times(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The product, with zero for each row that is only rounding."""
    product = outer @ inner
    return product * (abs(product).max(axis=1) > 1e-12 * (abs(outer) @ abs(inner)).max(axis=1))[:, None]
