"""Models that are stable whatever their parameters.

A is block diagonal, with blocks ``[[-a, w], [-w, -b]]`` and, at odd orders, one ``[-a]``. With a and b
positive its symmetric part is negative, so it is stable. A block holds a complex pair, a double
pole or two real poles, and passes smoothly from one to another.

A reciprocal model has a sign for each state, and with them on the diagonal of Σ it keeps ``Aᵀ = Σ A Σ``,
``C = Bᵀ Σ`` and ``D = Dᵀ``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg as la
from scipy.special import expit, logit

from lmiform.numerics.arrays import Array
from lmiform.numerics.schur import eigen
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import from_system_matrix


@dataclass(frozen=True)
class Layout:
    """Where the parameters sit in ``S = [A B; C D]``: dampings, couplings w, B, C, then D if it is free."""

    order: int
    outputs: int
    inputs: int
    free_feedthrough: bool

    @cached_property
    def partner(self) -> Array:
        """The other state of each state's block; a single state is its own."""
        return np.minimum(np.arange(self.order) ^ 1, self.order - 1)

    @property
    def couplings(self) -> slice:
        return slice(self.order, self.order + self.order // 2)

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """Rows and columns in S of the parameters, followed by those of the mirror entries -w."""
        k = self.order
        free = np.ones((k + self.outputs, k + self.inputs), bool)
        free[:k, :k], free[k:, k:] = False, self.free_feedthrough
        rows, columns = np.nonzero(free)
        states, firsts = np.arange(k), np.arange(0, k - 1, 2)
        return (
            np.concatenate([states, firsts, rows, firsts + 1]),
            np.concatenate([states, firsts + 1, columns, firsts]),
        )

    @property
    def size(self) -> int:
        return len(self.entries[0]) - self.order // 2

    @cached_property
    def numbers(self) -> Array:
        """For each entry of S its place in `entries`, or -1."""
        numbers = np.full((self.order + self.outputs, self.order + self.inputs), -1, np.int32)
        numbers[self.entries] = np.arange(len(self.entries[0]))
        return numbers

    @cached_property
    def blocks(self) -> tuple[Array, Array, Array]:
        """For each block of A: its entries in the resolvent, and the rows and columns of S that it meets."""
        k, pairs = self.order, self.partner[::2]
        states = np.column_stack([np.arange(0, k, 2), pairs])
        rows, columns = (
            np.hstack([states, np.tile(k + np.arange(ports), (len(states), 1))])
            for ports in (self.outputs, self.inputs)
        )
        return np.hstack([states, k + states]), rows[:, :, None], columns[:, None, :]

    @cached_property
    def links(self) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """Entries e and f where the resolvent joins e's column to f's row, and their places in `blocks`."""
        k, (rows, columns) = self.order, self.entries
        e, f = np.nonzero((columns[:, None] // 2 == rows // 2) & (columns[:, None] < k) & (rows < k))
        slots = columns[e] % 2 + 2 * (columns[e] != rows[f])
        row, column = (np.where(index < k, index % 2, index - k + 2) for index in (rows[e], columns[f]))
        return (e, f), (columns[e] // 2, slots, row * (self.inputs + 2) + column)


layout_of = lru_cache(maxsize=8)(Layout)


@dataclass(frozen=True)
class Sections:
    """A model in this form. Each damping moves, as a logistic function, within ``floor + (0, span)``."""

    S: Array
    layout: Layout
    floor: Array
    span: float
    #: Of a reciprocal model's states.
    signs: Array | None = None

    @classmethod
    def of(cls, model: StateSpace, layout: Layout, ceiling: float) -> Sections:
        """The form of a continuous model. Unstable poles are mirrored."""
        S, k = _block_form(model), model.order
        return cls(S, layout, np.zeros(k), max(ceiling, 2 * np.abs(np.diag(S)[:k]).max(initial=0)))

    def model(self) -> StateSpace:
        return from_system_matrix(self.S, self.layout.order)

    @cached_property
    def damping(self) -> Array:
        return -np.diag(self.S)[: self.layout.order]

    @cached_property
    def coupling(self) -> Array:
        """The entry of A that joins each state to its partner."""
        states, partner = np.arange(self.layout.order), self.layout.partner
        return np.where(partner == states, 0, self.S[states, partner])

    @property
    def poles(self) -> Array:
        """One a state."""
        a, b, w = self.damping, self.damping[self.layout.partner], self.coupling
        fast = -(a + b) / 2 - np.sqrt((a - b) ** 2 / 4 - w**2 + 0j)
        return np.where((a > b) | ((a == b) & (w > 0)), fast, (a * b + w**2) / fast)

    def resolvent(self, points: Array) -> tuple[Array, Array]:
        """The diagonal of ``(sI - A)⁻¹`` at each point, and the entries towards the partners."""
        shifted, w = points[:, None] + self.damping, self.coupling
        other = shifted[:, self.layout.partner]
        inverse = 1 / (shifted * other + w**2)
        return other * inverse, w * inverse

    def fractions(self, points: Array) -> Array:
        """One over the determinant of each block of ``sI - A``. A single state counts twice in it."""
        a, b = self.damping[::2], self.damping[self.layout.partner[::2]]
        fractions = points[:, None] + a
        fractions *= points[:, None] + b
        fractions += self.coupling[::2] ** 2
        return np.reciprocal(fractions, out=fractions)

    @cached_property
    def numerators(self) -> tuple[Array, Array]:
        """Those of each state's column of ``C R`` and row of ``R B``, as coefficients of 1 and s."""
        k, partner = self.layout.order, self.layout.partner
        B, C = self.S[:k, k:], self.S[k:, :k].T
        other, w = self.damping[partner, None], self.coupling[:, None]
        return np.stack([other * C - w * C[partner], C]), np.stack([other * B + w * B[partner], B])

    def response(self, points: Array) -> Array:
        k, (left, right) = self.layout.order, self.numerators
        D = self.S[k:, k:]
        if not k:
            return np.broadcast_to(D + 0j, (len(points), *D.shape)).copy()
        terms = np.add.reduceat(
            left[1][:, None, :, None] * right.swapaxes(0, 1)[:, :, None], np.arange(0, k, 2)
        )
        values = (self.fractions(points) @ terms.reshape(len(terms), -1)).reshape(len(points), 2, *D.shape)
        return values[:, 0] + points[:, None, None] * values[:, 1] + D

    def gradient(self, points: Array, pull: Array) -> Array:
        """The derivative of ``Re Σ pull * response`` in the parameters."""
        k, (left, right), (rows, columns) = self.layout.order, self.numerators, self.entries
        fractions, blocks, shape = self.fractions(points), np.arange(k) // 2, pull.shape[1:]
        powers = (points[:, None] ** np.arange(3))[:, :, None, None] * pull[:, None]

        def moments(functions: Array, count: int) -> Array:
            sums = (functions.T @ powers[:, :count].reshape(len(points), count * pull[0].size)).real
            return sums.reshape(-1, count, *shape)[blocks]

        first, second = moments(fractions, 2), moments(fractions**2, 3)
        inner = np.einsum("tia,ituab->uib", left, np.stack([second[:, :2], second[:, 1:]], axis=1))
        B = np.einsum("tia,itab->ib", left, first)
        outputs = np.hstack([np.einsum("tib,itab->ai", right, first), pull.real.sum(axis=0)])
        inside = (rows < k) & (columns < k)
        entries = np.empty(len(rows))
        entries[inside] = np.einsum("ueb,ueb->e", inner[:, rows[inside]], right[:, columns[inside]])
        entries[~inside] = np.append(B, outputs[:, : None if self.layout.free_feedthrough else k])
        return self.carried(entries)

    def factors(self, points: Array) -> tuple[Array, Array, Array]:
        """``[C R, I]``, ``[R B; I]ᵀ`` and the entries of R: dS moves the response by ``left dS rightᵀ``."""
        k, S, layout = self.layout.order, self.S, self.layout
        own, across = (part[:, None, :] for part in self.resolvent(points))
        B, C, partner = S[:k, k:].T, S[k:, :k], layout.partner
        left = np.empty((len(points), layout.outputs, k + layout.outputs), complex)
        right = np.empty((len(points), layout.inputs, k + layout.inputs), complex)
        left[:, :, :k], left[:, :, k:] = C * own - C[:, partner] * across, np.eye(layout.outputs)
        right[:, :, :k], right[:, :, k:] = B * own + B[:, partner] * across, np.eye(layout.inputs)
        return left, right, np.hstack([own[:, 0], across[:, 0]])

    @property
    def entries(self) -> tuple[Array, Array]:
        return self.layout.entries

    def curvature(self, resolvent: Array, pull: Array) -> Array:
        (slots, rows, columns), (pairs, places) = self.layout.blocks, self.layout.links
        local = pull[:, rows, columns].reshape(len(pull), len(slots), rows.shape[1] * columns.shape[2])
        second = np.zeros((len(self.entries[0]),) * 2)
        second[pairs] = (resolvent.T[slots] @ local.swapaxes(0, 1)).real[places]
        return second

    def carried(self, slopes: Array) -> Array:
        """First derivatives in the entries of S, along the first axis, as those in the parameters."""
        size = self.layout.size
        own = slopes[:size].copy()
        own[self.layout.couplings] -= slopes[size:]
        own.T[..., : self.layout.order] *= self.damping_slopes
        return self.symmetric(own)

    def in_parameters(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        gradient, hessian = self.carried(gradient), self.carried(self.carried(hessian).T)
        states, share = np.arange(self.layout.order), (self.damping - self.floor) / self.span
        hessian[states, states] += gradient[states] * (1 - 2 * share)
        return gradient, hessian

    @cached_property
    def damping_slopes(self) -> Array:
        """The derivative of each diagonal entry of A in its parameter."""
        above = self.damping - self.floor
        return -above * (1 - above / self.span)

    def symmetric(self, steps: Array) -> Array:
        """The part of steps, along the first axis, that keeps a reciprocal model so."""
        if self.signs is None:
            return steps
        layout, signs = self.layout, np.append(self.signs, np.ones(self.layout.inputs))
        rows, columns = (part[: layout.size] for part in self.entries)
        mirror, factor = layout.numbers[columns, rows], signs[rows] * signs[columns]
        mirror[layout.couplings] = np.arange(layout.size)[layout.couplings]
        factor[layout.couplings] *= -1
        return (steps + (steps[mirror].T * factor).T) / 2

    def moved(self, step: Array) -> Sections:
        k, layout, step = self.layout.order, self.layout, self.symmetric(step)
        change = np.concatenate([step, -step[layout.couplings]])
        S = self.S.copy()
        S[layout.entries] += change
        position = logit((self.damping - self.floor) / self.span) + np.clip(step[:k], -3, 3)
        S[np.arange(k), np.arange(k)] = (
            -self.floor - self.span * expit(np.minimum(position, 20)) - 1e-9 * self.floor
        )
        return replace(self, S=S)

    def scales(self, points: Array, weight: Array, level: float) -> Array:
        """For each parameter, the step that changes the weighted response by about `level` at most."""
        k, size, (rows, columns) = self.layout.order, self.layout.size, self.layout.entries
        left, right, _ = self.factors(points)
        left, right = np.linalg.norm(left, axis=1) * weight[:, None], np.linalg.norm(right, axis=1)
        reach = (left[:, rows[:size]] * right[:, columns[:size]]).max(axis=0) / level
        reach[:k] *= self.damping - self.floor
        # A state that does little yet must not be thrown far.
        damping = np.append(self.damping, 0)[np.minimum(np.minimum(rows, columns)[:size], k)]
        limit = np.where(damping > 0, np.sqrt(damping * level / weight.max()), np.inf)
        limit[:k] = 1
        limit[self.layout.couplings] = np.sqrt(self.damping[: k - 1 : 2] * self.damping[1::2])
        return 1 / np.hypot(reach, 1 / limit)


def _block_form(model: StateSpace) -> Array:
    k, A = model.order, model.A
    poles, V = eigen(A)
    if k and np.linalg.cond(V, None if k < 150 else 1) > 1e9 * max(
        k / 150, 1
    ):  # A pole of high multiplicity: spread it a little.
        A = A * (1 + 1e-6 * np.random.default_rng(0).normal(size=A.shape)) + 1e-9 * A.T
        poles, V = eigen(A)
    bases, blocks = [np.zeros((k, 0))], [np.zeros((0, 0))]
    for group in _groups(poles):
        pole, vectors = poles[group[0]], V[:, group].real
        block = np.diag(-np.abs(poles[group].real))
        if pole.imag:
            vectors = np.column_stack([V[:, group[0]].real, V[:, group[0]].imag])
            block = np.array([[-abs(pole.real), pole.imag], [-pole.imag, -abs(pole.real)]])
        block -= 1e-13 * (abs(pole) or 1.0) * np.eye(len(block))
        if abs(pole.imag) < abs(pole.real) and np.linalg.cond(vectors) > 20:
            vectors, block = _nearly_double(vectors, block)
        bases.append(vectors)
        blocks.append(block)
    T = np.hstack(bases)
    return np.block([[la.block_diag(*blocks), np.linalg.solve(T, model.B)], [model.C @ T, model.D]])


def _groups(poles: Array) -> list[list[int]]:
    """Each complex pair by its upper pole, then the real poles, paired with the closest first."""
    groups = [[int(i)] for i in np.flatnonzero(poles.imag > 0)]
    real = sorted(np.flatnonzero(poles.imag == 0).tolist(), key=lambda i: abs(poles[i]))
    while len(real) > 1:
        first = int(np.diff(np.log(np.abs(poles[real]) + 1e-300)).argmin())
        groups.append([real.pop(first), real.pop(first)])
    return groups + [real] * bool(real)


def _nearly_double(vectors: Array, block: Array) -> tuple[Array, Array]:
    """A well-conditioned basis of the same plane, in which the block still has the required form."""
    basis, R = np.linalg.qr(vectors)
    block = R @ block @ np.linalg.inv(R)
    values, U = np.linalg.eigh(la.solve_continuous_lyapunov(block, -np.eye(2)))
    T = U * np.sqrt(values / values[-1])
    block = np.linalg.solve(T, block @ T)
    return basis @ T, np.diag(np.diag(block)) + (block - block.T) / 2
