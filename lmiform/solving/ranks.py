"""The verification of rank constraints.

No ratio of eigenvalues can verify a rank: a congruence makes it as small as one likes, and a solver finds
that congruence by letting a variable grow. So a point of nearly the right ranks is only a start. Newton's
method moves it to where the ranks hold to rounding, and the other constraints are measured there. They
must also hold wherever that rounding may have hidden the exact ranks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmiform.ir import LMI, Constraint, Rank
from lmiform.ir.affine import Point
from lmiform.solving.correction import Corrector, Sizes, correctors
from lmiform.solving.verification import FEASIBILITY, Check, check

_NEAR = 1e-5
"""The rank gap, with the rows scaled to their sizes, from which Newton's method sets out."""
_STEPS = 9
_PROBES, _SAFETY = 3, 16
"""The random excesses whose correction must break no margin, and their size in roundings."""
_ROUNDING = 2 * np.finfo(float).eps
"""The error of a computed value, relative to the size of its terms."""
_EXACT = 1e-12
"""What is left of a rank's excess, relative to its terms, if the data fix it and were themselves computed."""
_SIGNIFICANT = 1e-6
_GROWTH = 1e5
"""The ratio of terms to constants beyond which a weak equation cannot be told from a redundant one."""


class Excess(NamedTuple):
    """A matrix Z on the space in which it has to vanish."""

    N: np.ndarray
    """A basis of that space, scaled so that the terms of ``N' Z N`` have size 1."""
    value: np.ndarray
    rest: np.ndarray
    """A basis of a complement, on which Z is the identity."""


def verify_ranks(sizes: Sizes, point: Point, *, search: bool = True) -> tuple[Point, dict[Constraint, Check]]:
    """A nearby point at which every constraint holds, and its checks; or else `point` and its own.

    In the second case, which is the only one without `search`, at least one check fails.
    """
    checks = {node: check(node, point, natural, FEASIBILITY) for node, natural in sizes.items()}
    gaps = {node: _scaled_gap(node, point, sizes[node]) for node in sizes if isinstance(node, Rank)}
    near = all(gap <= _NEAR for gap in gaps.values())
    if search and near and all(item.violation <= _NEAR for item in checks.values()):
        for corrector in correctors(sizes, point):
            if (exact := _exact_point(sizes, point, corrector)) is None:
                continue
            # A strategy's objective puts no price on a huge point, so its size must buy no tolerance.
            final = {
                node: check(node, exact, size, FEASIBILITY, priced=False, typical=size)
                for node, size in sizes.items()
            }
            if all(item.holds for item in final.values()):
                return exact, final
    for node, gap in gaps.items():
        if checks[node].holds and (near or gap > _NEAR):
            checks[node] = replace(checks[node], holds=False, rank_gap=max(gap, checks[node].rank_gap or 0.0))
    return point, checks


def _scaled_gap(node: Rank, point: Point, natural: np.ndarray) -> float:
    """The rank gap with the rows scaled to their sizes, so that one huge entry does not hide the rest."""
    Z = node.expression.affine.value(point)
    if node.bound >= len(Z):
        return 0.0
    roots = np.sqrt(abs(Z.diagonal()) + natural.diagonal() + np.finfo(float).tiny)
    values = np.linalg.eigvalsh(Z / roots / roots[:, None])[::-1]
    return max(float(values[node.bound] / max(values[0], 1.0)), 0.0)


def _exact_point(sizes: Sizes, start: Point, corrector: Corrector) -> Point | None:
    """A point near `start` at which the ranks hold to rounding, and no margin is owed to that rounding."""
    found = _newton(sizes, start, corrector, 0.0) or _newton(sizes, start, corrector, 1.0)
    if found is None or not all(_is_coupled(node, found[0]) for node in found[1]):
        return None
    (point, excesses), random = found, np.random.default_rng(0)
    spaces = {node: excess.N for node, excess in excesses.items()}
    hidden = _SAFETY * max(_error(excesses), _ROUNDING)
    for _ in range(_PROBES):
        noise = (random.normal(size=excess.value.shape) for excess in excesses.values())
        change, unmet = corrector.solve(spaces, [hidden * (R + R.T) / 2 for R in noise])
        ends = [corrector.moved(point, sign * change) for sign in (1, -1)]
        for (node, excess), part in zip(excesses.items(), unmet, strict=True):
            left = abs(part).max(initial=0.0)
            if left > 1e-3 * hidden and _hides_constant(node, point, sizes[node], excess.N, left):
                return None
            if not _is_small(node, excess.rest, point, ends[0]):
                return None
        others = (item for item in sizes.items() if item[0] not in excesses)
        if not all(_keeps_margin(node, end, natural) for node, natural in others for end in ends):
            return None
    return point


def _newton(
    sizes: Sizes, start: Point, corrector: Corrector, caution: float
) -> tuple[Point, dict[Rank, Excess]] | None:
    """The point at which Newton's method brings the excesses down to rounding, if it does.

    Equations that a structure such as Hankel's makes redundant are nearly so beside it. With `caution`,
    those that are weaker than the error do not steer the step.
    """
    point, previous = corrector.moved(start, corrector.restoration), np.inf
    counts = {node: max(len(node.expression) - node.bound, 0) for node in sizes if isinstance(node, Rank)}
    for _ in range(_STEPS):
        excesses = {node: _excess(node, count, point, start, sizes[node]) for node, count in counts.items()}
        counts, error = {node: len(excess.value) for node, excess in excesses.items()}, _error(excesses)
        if error <= _ROUNDING or previous / 2 < error <= (_EXACT if caution else 10 * _ROUNDING):
            return point, excesses
        if not error < previous / 2 and not (caution and np.isfinite(error)):
            break
        caution *= 1 if error < previous / 10 else 30
        spaces = {node: excess.N for node, excess in excesses.items()}
        targets = [-excess.value for excess in excesses.values()]
        change = corrector.solve(spaces, targets, max(min(caution * error, 1e-4), 1e-14))[0]
        point, previous = corrector.moved(point, change), error
    return None


def _error(excesses: dict[Rank, Excess]) -> float:
    return max(abs(excess.value).max(initial=0.0) for excess in excesses.values())


def _excess(node: Rank, count: int, point: Point, start: Point, natural: np.ndarray) -> Excess:
    """Z on the space of its `count` least eigenvalues, and of any others that are negative."""
    affine = node.expression.affine
    Z, size = affine.value(point), np.maximum(affine.magnitude(point), affine.magnitude(start))
    roots = np.sqrt(size.diagonal() + 1e-3 * natural.diagonal() + np.finfo(float).tiny)
    values, V = np.linalg.eigh((Z + Z.T) / 2 / roots / roots[:, None])
    count, V = max(count, int(np.count_nonzero(values < 0))), V / roots[:, None]
    N = V[:, :count] / np.sqrt((abs(V[:, :count]).T @ size @ abs(V[:, :count])).max(initial=0.0) or 1.0)
    return Excess(N, N.T @ (Z + Z.T) @ N / 2, V[:, count:] / np.sqrt(np.maximum(values[count:], 1e-10)))


def _is_small(node: Rank, rest: np.ndarray, point: Point, other: Point) -> bool:
    """Whether a step changes the nonzero part of Z so little, relative to itself, that its tangent holds."""
    affine = node.expression.affine
    return bool(abs(rest.T @ (affine.value(other) - affine.value(point)) @ rest).max(initial=0.0) <= 1e-2)


def _hides_constant(node: Rank, point: Point, natural: np.ndarray, N: np.ndarray, unmet: float) -> bool:
    """Whether huge terms may have made rounding of an excess that is the constant's, and that stays unmet.

    An indefinite constant can vanish on N, and still leave an excess of its square over the terms.
    """
    affine = node.expression.affine
    constant = affine.constant
    own, terms = abs(N.T @ constant @ N).max(), (abs(N).T @ abs(constant) @ abs(N)).max()
    least, largest = np.linalg.eigvalsh(constant / natural)[[0, -1]]
    indefinite = min(-least, largest) > _EXACT * max(-least, largest)
    dwarfed = (affine.magnitude(point) / natural).max() > _GROWTH * max(-least, largest)
    return bool((indefinite and dwarfed) or _SIGNIFICANT * terms < own < 1e3 * unmet)


def has_constant_corner(node: Rank) -> bool:
    """Whether the matrix is ``[X C; C' Y]`` with C constant and invertible."""
    affine, (n, odd) = node.expression.affine, divmod(len(node.expression), 2)
    if odd or not n:
        return False
    C, moved = affine.constant[:n, n:], affine.magnitude({u: np.ones(u.size) for u in affine.unknowns})
    return bool((moved[:n, n:] == abs(C)).all() and np.linalg.matrix_rank(C) == n)


def _is_coupled(node: Rank, point: Point) -> bool:
    """For ``[X C; C' Y]`` with C constant and invertible, whether X and Y as stored determine each other.

    Its rank is n plus the number of singular values of ``X^(-1/2) C Y^(-1/2)`` under 1, whatever the
    coordinates of X and of Y. Any other matrix passes.
    """
    if not has_constant_corner(node):
        return True
    n, Z = len(node.expression) // 2, node.expression.affine.value(point)
    C = node.expression.affine.constant[:n, n:]
    try:
        left, right = np.linalg.cholesky(Z[:n, :n]), np.linalg.cholesky(Z[n:, n:])
    except np.linalg.LinAlgError:
        return False
    ratios = np.linalg.svd(np.linalg.solve(left, np.linalg.solve(right, C.T).T), compute_uv=False)
    return bool((abs(ratios[: max(2 * n - node.bound, 0)] - 1) <= _SIGNIFICANT).all())


def _keeps_margin(node: Constraint, point: Point, natural: np.ndarray) -> bool:
    """Whether a constraint keeps its margin beyond rounding, be that declared or written as a constant.

    On the space on which the point zero violates an LMI, a point must come a hundred times nearer.
    """
    affine, margin = node.expression.affine, getattr(node, "margin", 0.0)
    if not (affine.constant.size and (margin or isinstance(node, LMI))):
        return True
    value, size = affine.value(point), affine.magnitude(point)
    if not isinstance(node, LMI):
        return bool((value + margin > _ROUNDING * size).all())
    if margin:
        value, basis = value + margin * np.eye(len(value)), np.diag((size.diagonal() + margin) ** -0.5)
    else:
        roots = np.sqrt(natural.diagonal() + abs(affine.constant.diagonal()))
        demands, V = np.linalg.eigh(-affine.constant / roots / roots[:, None])
        real = demands > max(1e-11 * abs(demands).max(), 1e-13)
        value, basis = value - 0.01 * affine.constant, V[:, real] / roots[:, None] / np.sqrt(demands[real])
    V = basis @ np.linalg.eigh(basis.T @ (value + value.T) @ basis)[1]
    return _is_definite(V.T @ value @ V, _ROUNDING * abs(V).T @ size @ abs(V))


def _is_definite(M: np.ndarray, error: np.ndarray) -> bool:
    """Whether a nearly diagonal matrix is positive definite, whatever its entries' errors within `error`.

    The diagonal alone does not tell: beside a huge eigenvalue, computed eigenvectors mix the small ones.
    """
    if not (M.diagonal() > error.diagonal()).all():
        return False
    sizes = np.outer(*[np.sqrt(M.diagonal())] * 2)
    least = np.linalg.eigvalsh((M + M.T) / 2 / sizes).min(initial=1.0)
    return bool(least > np.linalg.eigvalsh(error / sizes).max(initial=0.0))
