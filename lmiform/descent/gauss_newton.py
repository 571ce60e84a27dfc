"""The Gauss-Newton matrix of a model with many parameters, formed and factored by its structure.

With one weight a frequency, every derivative of the response is a fixed matrix times a few scalar functions
of s. So the samples enter only through the Gram matrix of those functions, whatever the number of ports, and
the rows of ``[C D]`` share one diagonal block, which is eliminated first. What a weight cannot express, the
stiffness in single directions of the response, is added as rows of low rank.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la

from lmiform.descent.sections import Layout, Sections
from lmiform.descent.settings import Settings
from lmiform.numerics.arrays import Array, real_rows


class Directions(NamedTuple):
    """Changes dG of the response as seen by ``Re left[n] dG(points[n]) right[n]``."""

    points: Array
    left: Array
    right: Array

    def states(self, sections: Sections) -> tuple[Array, Array]:
        """``left [C R, I]`` and ``[R B; I] right``: an entry of S counts by its row and column here."""
        fractions = sections.fractions(self.points)[:, np.arange(sections.layout.order) // 2]
        left, right = (
            np.hstack([(side @ terms[0].T + self.points[:, None] * (side @ terms[1].T)) * fractions, side])
            for side, terms in zip((self.left, self.right), sections.numerators, strict=True)
        )
        return left, right

    def slopes(self, sections: Sections) -> Array:
        """The derivatives in the parameters, a column each."""
        (left, right), (rows, columns) = (
            (np.ascontiguousarray(each.T) for each in self.states(sections)),
            sections.entries,
        )
        return sections.carried(left.real[rows] * right.real[columns] - left.imag[rows] * right.imag[columns])


class GaussNewton:
    """``Σ weights ‖dG‖² + ‖dxᵀ stiff‖²`` and a damping, as a quadratic form in the parameters.

    Past `Settings.WINDOW` parameters it is factored in overlapping windows of neighbouring poles, and its
    inverse is approximated by the sum of theirs, so that the cost grows only in proportion to the order.
    """

    def __init__(
        self, sections: Sections, omega: Array, weights: Array, stiff: Array, damping: float
    ) -> None:
        self._sections = sections
        self._windows = [_Window(sections, states, omega, weights, damping) for states in _windows(sections)]
        self._stiff = np.vstack([window.forward(stiff) for window in self._windows])
        self._coupling = la.cho_factor(
            np.eye(stiff.shape[1]) + self._stiff.T @ self._stiff, check_finite=False
        )

    def solve(self, gradient: Array) -> Array:
        parts = [window.forward(gradient[:, None]) for window in self._windows]
        whole, step = np.vstack(parts), np.zeros(len(gradient))
        whole -= self._stiff @ la.cho_solve(self._coupling, self._stiff.T @ whole, check_finite=False)
        for window, part in zip(
            self._windows, np.split(whole, np.cumsum([len(p) for p in parts])), strict=False
        ):
            step[window.numbers] += window.backward(part[:, 0])
        return self._sections.symmetric(step)


def factoring_seconds(layout: Layout, points: int) -> float:
    """Roughly the time to form and factor the matrix."""
    ports, others = sorted((layout.inputs, layout.outputs))
    states = min(layout.order, _window_states(ports))
    size, windows = states * (ports + 1.5), 1 if states == layout.order else 1.4 * layout.order / states
    products = size**2 * (others * states + size / 3 + 3 * min(size / 2, Settings.STIFF_ROWS))
    return windows * (3e-3 + 4e-8 * size**2 + 2.5e-11 * (products + 13 * points * states**2))


def _window_states(ports: int) -> int:
    """The most states in one window, for this many inputs or outputs, whichever are fewer."""
    return max(int(Settings.WINDOW / (ports + 1.5)), 16)


def _windows(sections: Sections) -> list[Array]:
    layout, blocks = sections.layout, np.arange(sections.layout.order) // 2
    most, count = _window_states(min(layout.inputs, layout.outputs)) // 2, -(-layout.order // 2)
    if count <= most:
        return [np.arange(layout.order)]
    # The broadest poles overlap all others, so every window has them.
    frequency, width = np.abs(sections.poles[::2].imag), sections.damping[::2]
    broad = np.argsort(-width, kind="stable")[: most // 8]
    rest = np.setdiff1d(np.arange(count), broad)
    rest, length = rest[np.argsort(frequency[rest], kind="stable")], most - len(broad)
    starts = np.linspace(0, len(rest) - length, int(np.ceil((len(rest) - length) / (0.8 * length))) + 1)
    chosen = (np.append(broad, rest[start : start + length]) for start in starts.round().astype(int))
    return [np.flatnonzero(np.isin(blocks, each)) for each in chosen]


class _Derivatives(NamedTuple):
    """Those of the response in the parameters of some whole blocks, as coefficients of scalar functions.

    The functions are 1 and s over each block's determinant, then 1, s and s² over its square, and last 1.
    """

    #: The functions' Gram matrix.
    F: Array
    #: For each state its two functions, and their coefficients in its column of ``C R`` and its row of ``R
    #: B``.
    simple: Array
    left: Array
    right: Array
    #: For each parameter of A its three functions, and their coefficient matrices.
    double: Array
    moves: Array

    @classmethod
    def of(cls, sections: Sections, states: Array, omega: Array, weights: Array) -> Self:
        left, right = (terms[:, states] for terms in sections.numerators)
        firsts, blocks = np.arange(0, len(states) - 1, 2), np.arange(len(states)) // 2
        dampings = _products(left, right) * sections.damping_slopes[states, None, None, None]
        couplings = _products(left[:, firsts], right[:, firsts + 1]) - _products(
            left[:, firsts + 1], right[:, firsts]
        )
        s, fractions = 1j * omega[:, None, None], sections.fractions(1j * omega)[:, states[::2] // 2, None]
        functions = [fractions * s ** np.arange(2), fractions**2 * s ** np.arange(3), np.ones_like(s)]
        rows = real_rows(np.hstack([f.reshape(len(s), -1) for f in functions]) * np.sqrt(weights)[:, None])
        simple = 2 * blocks[:, None] + np.arange(2)
        double = 2 * fractions.shape[1] + 3 * np.append(blocks, blocks[firsts])[:, None] + np.arange(3)
        return cls(rows.T @ rows, simple, left, right, double, np.concatenate([dampings, couplings]))

    def transposed(self) -> Self:
        return self._replace(left=self.right, right=self.left, moves=self.moves.swapaxes(2, 3))

    def outer(self, constants: Array) -> tuple[Array, Array]:
        """The columns of ``[C D]`` against each function and input, and against each other."""
        Z = np.einsum("itf,tib->ifb", self.F[self.simple], self.right)
        Z = np.concatenate([Z, self.F[-1][:, None] * np.eye(Z.shape[2])[constants, None]])
        return Z, np.hstack([np.einsum("ijub,ujb->ij", Z[:, self.simple], self.right), Z[:, -1, constants]])

    def inner(self) -> Array:
        """The lower triangle of the Gram matrix of the entries of B and then the parameters of A."""
        F, simple, left, _, double, moves = self
        n, (count, _, p, m) = len(simple), moves.shape
        H = np.zeros((n * m + count,) * 2)
        own = np.einsum("itju,tiuj->ij", F[simple][:, :, simple], np.tensordot(left, left, (2, 2)))
        for port in range(m):
            H[port : n * m : m, port : n * m : m] = own
        across = np.einsum("jteu,tja->ejua", F[simple][:, :, double], left).reshape(count, n, 3 * p)
        H[n * m :, : n * m] = (across @ moves.reshape(count, 3 * p, m)).reshape(count, n * m)
        flat, functions = moves.reshape(-1, p * m), double.ravel()
        products = F[np.ix_(functions, functions)] * (flat @ flat.T)
        H[n * m :, n * m :] = products.reshape(count, 3, count, 3).sum(axis=(1, 3))
        return H

    def across(self, Z: Array) -> Array:
        """The entries of ``[C D]`` against those of `inner`, given Z as `outer` has it."""
        (columns, _, m), n, (count, _, p, _) = Z.shape, len(self.simple), self.moves.shape
        B = self.left.transpose(1, 2, 0) @ Z[:, self.simple].transpose(1, 2, 0, 3).reshape(n, 2, columns * m)
        B = B.reshape(n, p, columns, m).transpose(1, 2, 0, 3).reshape(p * columns, n * m)
        terms = Z[:, self.double].reshape(columns, count, 3 * m).transpose(1, 2, 0)
        A = self.moves.swapaxes(1, 2).reshape(count, p, 3 * m) @ terms
        return np.hstack([B, A.reshape(count, p * columns).T])


class _Window:
    """The block Cholesky factor for the parameters of some whole blocks, and D."""

    def __init__(
        self, sections: Sections, states: Array, omega: Array, weights: Array, damping: float
    ) -> None:
        layout, terms = sections.layout, _Derivatives.of(sections, states, omega, weights)
        k, numbers, firsts = layout.order, layout.numbers, states[: len(states) - 1 : 2]
        poles, ports = np.append(states, numbers[firsts, firsts + 1]), min(layout.inputs, layout.outputs)
        if layout.inputs > layout.outputs:  # B is then the larger part, and the one to eliminate.
            terms, numbers = terms.transposed(), numbers.T
        constants = np.arange(ports * layout.free_feedthrough)
        outer = numbers[k:, np.append(states, k + constants)]
        self.numbers = np.concatenate([outer.ravel(), numbers[states, k:].ravel(), poles])
        (Z, gram), H = terms.outer(constants), terms.inner()

        width, blocks = sections.damping, np.arange(len(states)) // 2
        sizes = np.sum(terms.left[1] ** 2, axis=1) + np.sum(terms.right[1] ** 2, axis=1)
        sizes = np.bincount(blocks, sizes + width[states] / np.sqrt(weights.sum()))[blocks]
        _damp(gram, np.append(sizes, np.full(len(constants), np.inf)), damping)
        _damp(
            H,
            np.concatenate(
                [np.repeat(sizes, ports), np.ones(len(states)), width[firsts] * width[firsts + 1]]
            ),
            damping,
        )

        self._outer = la.solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True)
        self._across = terms.across(np.tensordot(self._outer, Z, 1))
        H -= self._across.T @ self._across
        self._inner = la.cholesky(H.T, overwrite_a=True, check_finite=False)

    def forward(self, columns: Array) -> Array:
        count, size = len(self._across), len(self._outer)
        columns = columns[self.numbers]
        outer = (self._outer @ columns[:count].reshape(count // size, size, -1)).reshape(count, -1)
        rest = columns[count:] - self._across.T @ outer
        return np.vstack([outer, la.solve_triangular(self._inner, rest, trans="T", check_finite=False)])

    def backward(self, vector: Array) -> Array:
        count = len(self._across)
        rest = la.solve_triangular(self._inner, vector[count:], check_finite=False)
        outer = (vector[:count] - self._across @ rest).reshape(-1, len(self._outer)) @ self._outer
        return np.append(outer, rest)


def _damp(gram: Array, squares: Array, damping: float) -> None:
    """Add a damping in place, given the squares of the changes in the parameters that count as large.

    The response bends by a mode's size times the square of its relative change, so the damping goes with that
    size, where Marquardt's goes with its square. A little more keeps a weak mode in its place.
    """
    diagonal = np.diag(gram)
    gram[np.diag_indices_from(gram)] += (
        damping * (np.sqrt(diagonal / squares) + 0.1 / squares) + 1e-11 * diagonal
    )


def _products(left: Array, right: Array) -> Array:
    """For each state, the coefficients of 1, s and s² in the outer product of two polynomials of degree 1."""
    terms = np.einsum("tia,uib->tuiab", left, right)
    return np.stack([terms[0, 0], terms[0, 1] + terms[1, 0], terms[1, 1]], axis=1)
