"""A lower bound on the H∞ error of every model of an order, which one QR and one SVD check.

Let Ĝ have k states and m inputs, and take the rational functions with d given poles. Of the m(d + 1)
dimensions of such vectors q, all but k give a product p = Ĝq that is again one. For these, with any weights
on any frequencies,

    Σ w ‖G q - p‖²  =  Σ w ‖(G - Ĝ) q‖²  <=  γ² Σ w ‖q‖²,

where γ is the error of Ĝ. So γ is at least singular value k + 1 of the map "multiply by G, then project out
the functions". Weights on the error enter the two norms: ``Wo`` that of p, and ``Wi⁻¹`` that of q.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la

from lmiform.analysis.weighting import weighted
from lmiform.numerics.arrays import Array, largest_singular_values, real_rows
from lmiform.systems.transforms import warp

#: What rounding may move the map by, for each unit of the gain and of the bases' condition numbers.
_ROUNDING = 20 * np.finfo(float).eps
#: Stands for the image of the Nyquist frequency, as a multiple of the fastest pole.
_FAR = 1e30


@dataclass(frozen=True, eq=False, kw_only=True)
class Certificate:
    """Frequencies and weights that prove a lower bound on the H∞ error."""

    #: No model with `order` states has a smaller error.
    bound: float
    #: The order that it is for, less any unstable poles that were kept.
    order: int
    #: In rad/s, none negative.
    frequencies: Array
    #: One positive number for each frequency.
    weights: Array
    #: The poles of the rational functions, with their conjugates. In discrete time they are those of the
    #: bilinear image, in which a frequency ω stands at ``j tan(ω dt / 2)``.
    poles: Array
    #: Whether it is for the transposed response.
    transposed: bool


def proven_bound(
    certificate: Certificate, response: Array, left: Array, right: Array | None, dt: float | None
) -> float:
    """What a certificate proves for a response and its weights, at its frequencies."""
    poles = certificate.poles
    omega = np.minimum(warp(certificate.frequencies, dt), _FAR * np.abs(poles).max(initial=1.0))
    terms = Terms.of(rational_basis(omega, poles), response, left, right, certificate.transposed)
    return Remainder(terms, certificate.weights).bound(certificate.order)


def rational_basis(omega: Array, poles: Array) -> Array:
    """Real functions that span all proper ones with these stable poles, a column each.

    They are the states of a cascade of all-pass sections, so they are orthogonal on the whole axis.
    """
    s = 1j * omega
    passed = np.ones_like(s)
    columns = [passed]
    for pole in poles[poles.imag >= 0]:
        state = -2 * pole.real / (s - pole) * passed
        if pole.imag:
            pair = [state * s / (s - pole.conj()), state * abs(pole) / (s - pole.conj())]
            passed = passed - 2 * pair[0]
        else:
            pair, passed = [state / 2], passed - state
        columns += pair
    return np.stack(columns, axis=1)


def cascade_realization(poles: Array) -> tuple[Array, Array]:
    """A and B, for which ``(sI - A)⁻¹ B`` holds the functions of `rational_basis` after the constant."""
    rows = np.zeros((len(poles), len(poles) + 1))
    passed, state = np.eye(1, len(poles) + 1)[0], 0
    for pole in poles[poles.imag >= 0]:
        rate = -pole.real * (2 if pole.imag else 1)
        rows[state] = rate * passed
        rows[state, state + 1], passed[state + 1] = -rate, -2
        if pole.imag:
            rows[state, state + 2], rows[state + 1, state + 1] = -abs(pole), abs(pole)
        state += 2 if pole.imag else 1
    return rows[:, 1:], rows[:, :1]


class Terms(NamedTuple):
    """What the map is made of, frequency by frequency."""

    #: The weighted response.
    response: Array
    #: The functions p and q under their weights, with shape (frequencies, ports, functions). Under a scalar
    #: weight all ports have the same functions, and one stands for all.
    outputs: Array
    inputs: Array

    @classmethod
    def of(cls, basis: Array, response: Array, left: Array, right: Array | None, transposed: bool) -> Self:
        """For the error ``left (G - Ĝ) right``, where `left` holds numbers or matrices."""
        response, scale = weighted(left, response, right), np.ones(len(basis))
        sides = [left, right]
        for place, side in enumerate(sides):
            if side is not None and (numbers := _as_numbers(side)) is not None:
                scale, sides[place] = scale * numbers, None
        first, second = sides
        if transposed:
            response, first, second = response.mT, *(None if W is None else W.mT for W in (second, first))
        outputs = _each_port(scale[:, None] * basis, first)
        return cls(response, outputs, _each_port(basis, None if second is None else np.linalg.inv(second)))

    def part(self, chosen: Array) -> Self:
        return type(self)(*(values[chosen] for values in self))

    def times_inputs(self, functions: Array) -> Array:
        """The response times functions of the shape of `inputs`, for every port that they stand for."""
        count, outputs, _ = self.response.shape
        return (self.response.reshape(count, -1, functions.shape[1]) @ functions).reshape(count, outputs, -1)


def _as_numbers(side: Array) -> Array | None:
    """The numbers that a weight is, if its matrices are multiples of the identity."""
    if side.ndim == 1:
        return side
    numbers = side[:, 0, 0]
    return numbers if np.array_equal(side, numbers[:, None, None] * np.eye(side.shape[1])) else None


def _each_port(basis: Array, weight: Array | None) -> Array:
    if weight is None:
        return basis[:, None, :]
    return (weight[:, :, :, None] * basis[:, None, None, :]).reshape(*weight.shape[:2], -1)


class Orthonormal(NamedTuple):
    """Functions that are orthonormal under the weights, as real rows: the given ones are ``Q R``."""

    Q: Array
    R: Array

    @classmethod
    def of(cls, functions: Array, roots: Array) -> Self:
        rows = real_rows((roots[:, None, None] * functions).reshape(-1, functions.shape[2]))
        return cls(*la.qr(rows, mode="economic", check_finite=False))

    @property
    def condition(self) -> float:
        """That of the given functions, each scaled to norm one. Rounding turns their span by so much."""
        if self.R.shape[0] < self.R.shape[1] or not np.diag(self.R).all():
            return np.inf
        return float(np.linalg.cond(self.R / np.linalg.norm(self.R, axis=0)))


class Remainder:
    """The map "multiply by G, then project out the functions", as a real matrix between orthonormal bases."""

    def __init__(self, terms: Terms, weights: Array) -> None:
        self.terms, roots = terms, np.sqrt(weights)
        self.inputs = Orthonormal.of(terms.inputs, roots)
        self.outputs = Orthonormal.of(terms.outputs, roots)
        real, imaginary = self.inputs.Q.reshape(2, len(roots), terms.inputs.shape[1], -1)
        products = terms.times_inputs(real + 1j * imaginary)
        rows = real_rows(products).reshape(len(self.outputs.Q), -1)
        #: The coordinates of the nearest p for each q.
        self.nearest = self.outputs.Q.T @ rows
        self.matrix = (rows - self.outputs.Q @ self.nearest).reshape(-1, products.shape[2])
        self.values = la.svdvals(self.matrix, check_finite=False)

    def bound(self, order: int) -> float:
        """Singular value ``order + 1``, less an allowance for rounding."""
        gain = largest_singular_values(self.terms.response).max()
        conditions = self.inputs.condition + self.outputs.condition + self.terms.inputs.shape[2]
        if order >= len(self.values) or not conditions * _ROUNDING < 1e-2:
            return 0.0
        return max(float(self.values[order] - _ROUNDING * conditions * gain), 0.0)
