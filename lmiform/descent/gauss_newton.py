"""The Gauss-Newton matrix of a model with many parameters, formed and factored by its structure.

With one weight a frequency, every derivative of the response is a fixed matrix times a few scalar functions
of s. So the samples enter only through the Gram matrix of those functions, whatever the number of ports, and
the rows of ``[C D]`` share one diagonal block, which is eliminated first. What a weight cannot express, the
stiffness in single directions of the response, is added as rows of low rank.
"""

from typing import NamedTuple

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
        """``left [C R, I]`` and ``[R B; I] right``: an entry of S counts by its row and its column in these."""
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


class _Window:
    """The block Cholesky factor for the parameters of some whole blocks, and D."""

    def __init__(
        self, sections: Sections, states: Array, omega: Array, weights: Array, damping: float
    ) -> None:
        layout, n = sections.layout, len(states)
        k, numbers = layout.order, layout.numbers
        left, right = (terms[:, states] for terms in sections.numerators)
        firsts = np.arange(0, n - 1, 2)
        moves = _products(left, right) * sections.damping_slopes[states, None, None, None]
        turns = _products(left[:, firsts], right[:, firsts + 1]) - _products(
            left[:, firsts + 1], right[:, firsts]
        )
        moves = np.concatenate([moves, turns])
        poles = np.append(states, numbers[states[firsts], states[firsts] + 1])
        if layout.inputs > layout.outputs:  # B is then the larger part, and the one to eliminate.
            left, right, moves, numbers = right, left, moves.swapaxes(2, 3), numbers.T
        p, m = moves.shape[2:]
        constants = np.arange(m * layout.free_feedthrough)
        outer = numbers[k:, np.append(states, k + constants)]
        self.numbers = np.concatenate([outer.ravel(), numbers[states, k:].ravel(), poles])

        # The functions are 1 and s over each determinant, then 1, s and s² over its square, and then 1.
        s, blocks = 1j * omega[:, None, None], np.arange(n) // 2
        fractions = sections.fractions(1j * omega)[:, states[::2] // 2, None]
        functions = [fractions * s ** np.arange(2), fractions**2 * s ** np.arange(3), np.ones_like(s)]
        functions = real_rows(
            np.hstack([f.reshape(len(s), -1) for f in functions]) * np.sqrt(weights)[:, None]
        )
        F = functions.T @ functions
        simple = 2 * blocks[:, None] + np.arange(2)
        double = 2 * fractions.shape[1] + 3 * np.append(blocks, blocks[firsts])[:, None] + np.arange(3)

        # Column i of [C D] against each function, by input; then against the columns themselves.
        Z = np.einsum("itf,tib->ifb", F[simple], right)
        Z = np.concatenate([Z, F[-1][:, None] * np.eye(m)[constants, None]])
        gram = np.hstack([np.einsum("ijub,ujb->ij", Z[:, simple], right), Z[:, -1, constants]])
        H = np.zeros((n * m + len(poles),) * 2)
        own = np.einsum(
            "itju,itju->ij", F[simple][:, :, simple], np.tensordot(left, left, (2, 2)).transpose(1, 0, 3, 2)
        )
        for port in range(m):
            H[port : n * m : m, port : n * m : m] = own
        across = np.einsum("jteu,tja->euja", F[simple][:, :, double], left).transpose(0, 2, 1, 3)
        H[n * m :, : n * m] = (across.reshape(len(poles), n, -1) @ moves.reshape(len(poles), -1, m)).reshape(
            len(poles), -1
        )
        flat = moves.reshape(-1, p * m)
        H[n * m :, n * m :] = (
            (F[np.ix_(double.ravel(), double.ravel())] * (flat @ flat.T))
            .reshape(len(poles), 3, -1, 3)
            .sum((1, 3))
        )

        # The response bends by a mode's size times the square of its relative change, so the damping goes with
        # that size, where Marquardt's goes with its square. A little more keeps a weak mode in its place.
        width = sections.damping[states]
        sizes = np.sum(left[1] ** 2, axis=1) + np.sum(right[1] ** 2, axis=1) + width / np.sqrt(weights.sum())
        sizes = np.bincount(blocks, sizes)[blocks]
        reach = np.concatenate([np.repeat(sizes, m), np.ones(n), width[firsts] * width[firsts + 1]])
        for matrix, squares in ((gram, np.append(sizes, np.full(len(constants), np.inf))), (H, reach)):
            diagonal = np.diag(matrix)
            added = damping * (np.sqrt(diagonal / squares) + 0.1 / squares) + 1e-11 * diagonal
            matrix[np.diag_indices_from(matrix)] += added

        self._outer = la.solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True)
        Z = np.tensordot(self._outer, Z, 1)
        Y = np.empty((p, len(gram), len(H)))
        Y[:, :, : n * m] = (
            (left.transpose(1, 2, 0) @ Z[:, simple].transpose(1, 2, 0, 3).reshape(n, 2, -1))
            .reshape(n, p, -1, m)
            .transpose(1, 2, 0, 3)
            .reshape(p, len(gram), -1)
        )
        Y[:, :, n * m :] = (
            moves.swapaxes(1, 2).reshape(len(poles), p, -1)
            @ Z[:, double].reshape(len(gram), len(poles), -1).transpose(1, 2, 0)
        ).transpose(1, 2, 0)
        self._across = Y.reshape(-1, len(H))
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


def _products(left: Array, right: Array) -> Array:
    """For each state, the coefficients of 1, s and s² in the outer product of two polynomials of degree 1."""
    terms = np.einsum("tia,uib->tuiab", left, right)
    return np.stack([terms[0, 0], terms[0, 1] + terms[1, 0], terms[1, 1]], axis=1)
