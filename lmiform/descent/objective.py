"""The smooth measure of error that the descent minimizes, with its exact gradient and Hessian.

It is half the squared p-norm of all singular values of the error on a grid: the H2 error for p = 2,
and close to the H∞ error for a large p. Properties such as passivity add a quadratic penalty.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmiform.analysis.properties import FrequencyInequality
from lmiform.analysis.weighting import weighted
from lmiform.descent.interfaces import LinearFractional, Responding
from lmiform.numerics.arrays import Array, adjoint

#: A singular value with less than this share of the p-norm is left out of the derivatives.
_NEGLIGIBLE = 1e-7
#: The most entries of the Jacobians that couple two singular values; the gradient is exact regardless.
_PAIR_ENTRIES = 300_000


class Grid(NamedTuple):
    """The weighted error at ``omega[n]`` is ``weight[n] (model - response[n]) input_weight[n]``."""

    omega: Array
    response: Array
    #: One number a frequency, or one matrix.
    weight: Array
    input_weight: Array | None = None

    def weighted(self, stack: Array) -> Array:
        return weighted(self.weight, stack, self.input_weight)

    def errors(self, point: LinearFractional | Responding) -> Array:
        return self.weighted(point.response(1j * self.omega) - self.response)

    @property
    def sizes(self) -> Array:
        """One number for the weight at each frequency."""
        sizes = self.weight if self.weight.ndim == 1 else _mean_gain(self.weight)
        return sizes if self.input_weight is None else sizes * _mean_gain(self.input_weight)

    def part(self, chosen: Array) -> "Grid":
        return Grid._make(None if values is None else values[chosen] for values in self)

    def joined(self, other: "Grid") -> "Grid":
        pairs = zip(self, other, strict=True)
        return Grid._make(None if a is None or b is None else np.concatenate([a, b]) for a, b in pairs)


def _mean_gain(stack: Array) -> Array:
    return np.linalg.norm(stack, axis=(1, 2)) / np.sqrt(stack.shape[1])


class Term(NamedTuple):
    """A sum of functions φ of singular values or eigenvalues, at one point.

    A change dG of the response moves value a at frequency n by ``Re Uh[n, a] dG[n] Vh[n, a]ᴴ``.
    """

    omega: Array
    Uh: Array
    Vh: Array
    values: Array
    #: φ' and φ''.
    slope: Array
    curvature: Array
    singular: bool = True

    @property
    def pull(self) -> Array:
        """The sum moves by ``Re Σ pull * dG``."""
        rank = self.values.shape[1]
        return (self.Uh[:, :rank] * self.slope[:, :, None]).mT @ self.Vh[:, :rank].conj()


class Penalty(NamedTuple):
    """``stiffness / 2`` times the squared excess by which an inequality is missed."""

    omega: Array
    inequality: FrequencyInequality
    stiffness: float
    #: Whether the excess is the logarithm of a gain over its limit, so that a high gain has a finite price.
    soft: bool = False

    def value(self, point: LinearFractional) -> float:
        return self.cost(heights(self.inequality, point.response(1j * self.omega)))

    def cost(self, values: Array) -> float:
        return float(self.stiffness / 2 * np.sum(self._excess(values) ** 2))

    def term(self, point: LinearFractional, *, square: bool = True) -> Term:
        """At the frequencies where the inequality is missed."""
        wanted, response = self.inequality, point.response(1j * self.omega)
        missed = ~(heights(wanted, response)[:, 0] <= wanted.limit)
        Uh, values, Vh = directions(wanted, response[missed], square=square)
        excess, size = self._excess(values), np.maximum(values, wanted.limit) if self.soft else 1.0
        slope, curvature = self.stiffness * excess / size, self.stiffness * (excess > 0) / size**2
        return Term(self.omega[missed], Uh, Vh, values, slope, curvature, wanted.on_gain)

    def _excess(self, values: Array) -> Array:
        limit = self.inequality.limit
        values = np.maximum(values, limit)
        return np.log(values / limit) if self.soft else values - limit


@dataclass(frozen=True)
class ErrorNorm:
    grid: Grid
    power: float
    #: The error is divided by this.
    level: float
    penalties: tuple[Penalty, ...] = ()

    def norm(self, point: LinearFractional) -> float:
        """The p-norm of the error."""
        errors = self.grid.errors(point)
        if self.power == 2:
            return float(np.linalg.norm(errors))
        return self._shares(singular_values(errors[self._relevant(errors)]))[0]

    def value(self, point: LinearFractional) -> float:
        return (self.norm(point) / self.level) ** 2 / 2 + sum(each.value(point) for each in self.penalties)

    def term(self, point: LinearFractional, *, square: bool = True) -> tuple[float, Term]:
        """Twice the error's part in `value`, and its Term. U and V are complete only if `square`."""
        errors = self.grid.errors(point)
        relevant = self._relevant(errors)
        grid, (U, values, Vh) = self.grid.part(relevant), _svd(errors[relevant], square)
        norm, shares = self._shares(values)
        size, values = (norm / self.level) ** 2, np.maximum(values, 1e-30 * norm)
        slope = np.where((shares > _NEGLIGIBLE) | (self.power == 2), size * shares / values, 0)
        Uh = adjoint(U) * grid.weight[:, None, None] if grid.weight.ndim == 1 else adjoint(U) @ grid.weight
        Vh = Vh if grid.input_weight is None else Vh @ adjoint(grid.input_weight)
        return size, Term(grid.omega, Uh, Vh, values, slope, (self.power - 1) * slope / values)

    def derivatives(self, point: LinearFractional) -> tuple[Array, Array]:
        size, term = self.term(point)
        gradient, hessian = _spectral(point, term)
        hessian -= (self.power - 2) / size * np.outer(gradient, gradient)
        for penalty in self.penalties:
            extra = _spectral(point, penalty.term(point))
            gradient, hessian = gradient + extra[0], hessian + extra[1]
        return point.in_parameters(gradient, hessian)

    def _relevant(self, errors: Array) -> Array:
        """The frequencies whose Frobenius norm does not already rule them out."""
        squares = np.sum(errors.real**2 + errors.imag**2, axis=(1, 2))
        threshold = squares.max() / min(errors.shape[1:]) * 1e-12 ** (2 / self.power)
        return np.flatnonzero(~(squares < threshold))

    def _shares(self, values: Array) -> tuple[float, Array]:
        top = values.max()
        powers = (values / (top or 1.0)) ** self.power
        total = powers.sum() or 1.0
        return float(top * total ** (1 / self.power)), powers / total


def heights(wanted: FrequencyInequality, response: Array) -> Array:
    """What the inequality holds under its limit at each frequency, largest first."""
    return singular_values(response) if wanted.on_gain else _deficits(wanted.phase * response)[0]


def singular_values(stack: Array) -> Array:
    """Largest first. Only the large ones are accurate, and only they count."""
    if min(stack.shape[1:]) == 1:
        return np.sqrt(np.sum(stack.real**2 + stack.imag**2, axis=(1, 2)))[:, None]
    gram = stack @ adjoint(stack) if stack.shape[1] < stack.shape[2] else adjoint(stack) @ stack
    if gram.shape[1] == 2:
        first, second = gram[:, 0, 0].real, gram[:, 1, 1].real
        spread = np.hypot((first - second) / 2, np.abs(gram[:, 0, 1]))
        squares = (first + second)[:, None] / 2 + np.outer(spread, [1, -1])
    else:
        squares = np.linalg.eigvalsh(gram)[:, ::-1]
    return np.sqrt(np.maximum(squares, 0))


def directions(wanted: FrequencyInequality, response: Array, *, square: bool = False) -> tuple[Array, ...]:
    """`heights` between Uh and Vh, as a Term has them."""
    if wanted.on_gain:
        U, values, Vh = _svd(response, square)
        return adjoint(U), values, Vh
    values, V = _deficits(wanted.phase * response)
    return -wanted.phase * adjoint(V), values, adjoint(V)


def _svd(stack: Array, square: bool) -> tuple[Array, Array, Array]:
    if stack.shape[1:] == (1, 1):
        return np.exp(1j * np.angle(stack)), np.abs(stack[:, 0]), np.ones_like(stack)
    if square:
        return np.linalg.svd(stack)
    if stack.shape[1] < stack.shape[2]:
        V, values, Uh = _svd(adjoint(stack), False)
        return adjoint(Uh), values, adjoint(V)
    # Twice as quick, and as accurate for the large values.
    V = np.linalg.eigh(adjoint(stack) @ stack)[1][:, :, ::-1]
    U = stack @ V
    values = np.linalg.norm(U, axis=1)
    return U / np.maximum(values, 1e-300)[:, None], values, adjoint(V)


def _deficits(response: Array) -> tuple[Array, Array]:
    """The negated eigenvalues of the Hermitian part, largest first, and its eigenvectors."""
    values, vectors = np.linalg.eigh(response + adjoint(response))
    return -values / 2, vectors


def _spectral(point: LinearFractional, term: Term) -> tuple[Array, Array]:
    """The derivatives of a Term in the entries of S.

    A change of the response is seen as ``J = Uᴴ dG V``. The Hermitian part of J bends φ by the
    divided differences of φ', and for singular values the skew part does too, by the divided sums.
    """
    (rows, columns), (omega, Uh, Vh, values, slope, curvature, singular) = point.entries, term
    used = slope[:, 0] > 0
    rank, width = values.shape[1], max(Uh.shape[1], Vh.shape[1])
    left, right, resolvent = point.factors(1j * omega[used])
    left, right = _padded(Uh[used] @ left, width), _padded(Vh[used].conj() @ right, width)
    values, slope, curvature = (_padded(part[used], width) for part in (values, slope, curvature))

    n, a = np.nonzero(slope)
    J = left[n, a][:, rows] * right[n, a][:, columns]
    gradient = slope[n, a] @ J.real
    parts = [np.sqrt(curvature[n, a])[:, None] * J.real]
    if singular:
        parts.append(np.sqrt(slope[n, a] / values[n, a])[:, None] * J.imag)
    pair, b = np.nonzero(a[:, None] < np.arange(width))
    chance = np.ones(len(pair))
    if len(pair) * len(rows) > _PAIR_ENTRIES:
        # Too many to form. A draw by weight, scaled up, gives the same Hessian on average.
        mass = np.abs(slope[n[pair], a[pair]] / (values[n[pair], a[pair]] + 1e-300))
        chance = np.minimum(mass * (_PAIR_ENTRIES / len(rows)) / mass.sum(), 1)
        drawn = np.random.default_rng(0).random(len(pair)) < chance
        pair, b, chance = pair[drawn], b[drawn], chance[drawn]
    if pair.size:
        n, a = n[pair], a[pair]
        J = left[n, a][:, rows] * right[n, b][:, columns]
        mirror = (left[n, b][:, rows] * right[n, a][:, columns]).conj()
        gap = values[n, a] - values[n, b]
        close = gap <= 1e-9 * np.abs(values[n, a])
        bend = np.where(close, curvature[n, a], (slope[n, a] - slope[n, b]) / np.where(close, 1, gap))
        terms = [(J + mirror, bend)]
        if singular:
            terms.append((J - mirror, (slope[n, a] + slope[n, b]) / (values[n, a] + values[n, b])))
        for change, factor in terms:
            change *= np.sqrt(np.abs(factor) / (2 * chance))[:, None]
            parts += [change.real, change.imag]
    stacked = np.vstack(parts)

    # The response's own second derivative is 2 left dS R dS rightᵀ.
    pull = (left[:, :rank] * slope[:, :rank, None]).swapaxes(1, 2) @ right[:, :rank]
    second = point.curvature(resolvent, pull)
    return gradient, stacked.T @ stacked + second + second.T


def _padded(stack: Array, width: int) -> Array:
    if stack.shape[1] == width:
        return stack
    return np.concatenate([stack, np.zeros((len(stack), width - stack.shape[1], *stack.shape[2:]))], axis=1)
