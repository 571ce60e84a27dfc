"""The poles of a large pencil near a point, with their left and right invariant subspaces.

Orthogonal iteration with ``(σ E - A)⁻¹ E`` finds whole subspaces, so multiple poles and the chains of
rigid-body modes are no special case.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.numerics.arrays import Array
from lmiform.numerics.compensated import split_product
from lmiform.numerics.factors import Factors, MatrixSum
from lmiform.numerics.grids import pole_margins
from lmiform.numerics.pencil import refined_solve

_ROUNDING = 30 * np.finfo(float).eps
#: A subspace is invariant if a step turns it by less than the first of these. The second must do where
#: rounding allows no better.
_INVARIANT, _ROUGH = 1e-11, 1e-8
#: The first and the widest block. The widest also has three columns for each output.
_NARROW, _WIDE = 4, 36
#: The shift comes this many times closer to the pole when the iteration is slow, at most so often.
_APPROACH, _SHIFTS = 30.0, 10


class Eigenspace(NamedTuple):
    """``A right = E right T`` and ``leftᵀ A = T leftᵀ E``, with ``leftᵀ E right = I``."""

    T: Array
    right: Array
    left: Array
    #: For each entry of T, how far rounding in the entries of A and E may move it.
    noise: Array
    #: The units of the rows of `right` and of `left`. In these, the rounding of all rows is alike.
    units: tuple[Array, Array]

    def transposed(self) -> Eigenspace:
        return Eigenspace(self.T.T, self.left, self.right, self.noise.T, self.units[::-1])

    def poles(self) -> tuple[Array, Array]:
        """The poles, and how far rounding may move each."""
        poles, Y, X = la.eig(self.T, left=True)
        moves = np.sum(np.abs(Y) * (self.noise @ np.abs(X)), axis=0)
        # An exactly multiple pole moves by a root of the noise.
        most = 10 * np.sqrt(self.noise.max() * (np.abs(self.T).max() + self.noise.max()))
        return poles, np.minimum(moves / (np.abs(np.sum(Y.conj() * X, axis=0)) + 1e-100), most)

    def part(self, chosen: Array) -> Eigenspace:
        """The subspaces of some of the `poles`."""
        if chosen.all():
            return self
        poles, count = self.poles()[0], int(chosen.sum())

        def wanted(real: complex, imaginary: float = 0.0) -> bool:
            return bool(chosen[np.abs(poles - real - 1j * imaginary).argmin()])

        X, Y = (la.schur(T, sort=wanted)[1][:, :count] for T in (self.T, self.T.T))
        Y = Y @ np.linalg.inv(X.T @ Y)
        noise = np.abs(Y.T) @ self.noise @ np.abs(X)
        return Eigenspace(Y.T @ self.T @ X, self.right @ X, self.left @ Y, noise, self.units)

    def port_sizes(self, B: Array, C: Array) -> tuple[float, float]:
        """The sizes to which the rounding of ``leftᵀ B`` and of ``C right`` is proportional."""
        right, left = self.units
        return (
            float(la.norm(self.left / left) * la.norm(B * left)),
            float(la.norm(self.right / right) * la.norm(C.T * right)),
        )


def eigenspace_near(
    pencil: MatrixSum, B: Array, C: Array, discrete: bool, guess: complex, offset: float
) -> Eigenspace | None:
    """Real subspaces for the poles nearest to `guess`, which is right to about `offset`.

    None if no pole is that near or is seen to be unstable, or if the nearest is clearly stable. The terms of
    `pencil` are A and E.
    """
    width, widest = _NARROW, min(max(_WIDE, 3 * len(C)), pencil.size)
    # From far outside a group of poles, any subspace of theirs looks invariant. So none counts past `reach`.
    centre, reach = complex(guess.real, abs(guess.imag)), 5 * offset
    for _ in range(_SHIFTS):
        guess = complex(guess.real, abs(guess.imag)) if abs(guess.imag) > 3 * offset else guess.real
        shift = guess + offset * (guess / abs(guess) if discrete else 1.0)
        factors = pencil.factorize(-1.0, shift)
        if factors is None:
            offset *= 1.7
            continue
        while True:
            ports = (B, C.T) if width >= widest else None
            found = _Iteration(pencil, factors, shift, min(width, widest), ports)
            if found.pole is not None and _margin(found.pole, discrete) > abs(found.pole - shift) / 2:
                return None
            found.converge()
            if ports or not found.crowded:
                break
            width *= 3
        space, pole = None, found.pole
        if found.turn <= _ROUGH:
            try:
                space = found.eigenspace()
            except np.linalg.LinAlgError:  # E vanishes on the subspace, so its poles are infinite.
                return None
            poles = space.poles()[0]
            pole = poles[np.abs(poles - shift).argmin()]
        if pole is not None and abs(complex(pole.real, abs(pole.imag)) - centre) > reach:
            if _margin(pole, discrete) > -1e-3 * abs(pole - shift):
                return None
            centre, reach = complex(pole.real, abs(pole.imag)), abs(pole - discrete) / 3
            guess, offset = pole, min(abs(pole - shift), reach) / _APPROACH
        elif found.turn > _INVARIANT and found.gap < 1e-3:
            offset *= 1e-2 / found.gap  # Close to a multiple pole, its first vector drowns the others.
        elif space is not None and np.isrealobj(shift):
            return space
        elif space is not None and pole is not None and pole.imag > shift.imag / 2:
            return found.with_conjugates(space.part(poles.imag > shift.imag / 2))
        elif pole is not None:
            guess, offset = pole, abs(pole - shift) / _APPROACH
        elif found.distance > 10 * offset:
            return None
        else:
            offset /= _APPROACH
    return None


def _margin(pole: complex, discrete: bool) -> float:
    return float(pole_margins(np.array(pole), discrete))


class _Iteration:
    """Orthogonal iteration on both sides at one shift, in units that equilibrate the shifted pencil.

    With `ports` it starts from what they reach: a pole may have more copies than the block has columns.
    """

    #: How many leading columns are nearest to invariant subspaces, and how far the last step turned them.
    count: int
    turn: float
    #: The distance from the shift to the last of their poles, over that to the next pole.
    gap: float
    #: About the nearest pole, if one stands out, and about its distance from the shift in any case.
    pole: complex | None
    distance: float
    #: Whether that pole may have more copies than the block holds.
    crowded: bool

    def __init__(
        self,
        pencil: MatrixSum,
        factors: Factors,
        shift: complex,
        width: int,
        ports: tuple[Array, Array] | None,
    ) -> None:
        self._pencil, self._factors, self._shift, self._refine = pencil, factors, shift, False
        self._units = _units(pencil, shift)
        self._bases = [self._start(side, width, ports and ports[side]) for side in (0, 1)]
        self._growths: list[Array] = []
        for _ in range(4):
            self._advance()

    def converge(self) -> None:
        """Go on for as long as each step halves the turn, at last with refined solves."""
        for refine, enough in ((False, 1e-9), (True, 1e-14)):
            if self.turn > 1e-2:
                return
            self._refine, before = refine, np.inf
            if refine:  # This step undoes the rounding of the others, and so may turn further.
                self._advance()
            while enough < self.turn < 0.5 * before:
                before = self.turn
                self._advance()

    def eigenspace(self) -> Eigenspace:
        return self._paired(*(X[:, : self.count] for X in self._bases))

    def with_conjugates(self, space: Eigenspace) -> Eigenspace:
        V, W = space.right / self._units[0], space.left / self._units[1]
        return self._paired(*(np.linalg.qr(np.hstack([X.real, X.imag]))[0] for X in (V, W)))

    def _paired(self, *bases: Array) -> Eigenspace:
        """The stiffness of a rigid-body mode is a difference of large numbers, so it takes more digits."""
        (A, E), (right, left) = (
            self._pencil.terms,
            (X * unit for X, unit in zip(bases, self._units, strict=True)),
        )
        left = left @ np.linalg.inv(left.T @ (E @ right)).T
        image: Any = sum(split_product(A, right))
        T = left.T @ (image.real if np.isrealobj(right) else image)
        terms = np.abs(left.T) @ (abs(A) @ np.abs(right) + abs(self._shift) * (abs(E) @ np.abs(right)))
        return Eigenspace(T, right, left, _ROUNDING * (terms + np.abs(T).max()), self._units)

    def _start(self, side: int, width: int, ports: Array | None) -> Array:
        X = self._image(np.random.default_rng(0).normal(size=(self._pencil.size, width)), side)
        if ports is not None:
            chain = [self._factors.solve(ports, transposed=bool(side)) / self._units[side]]
            for _ in range(2):
                chain.append(self._image(chain[-1], side))
            X = np.hstack([*chain, X])[:, :width]
        return np.linalg.qr(X)[0]

    def _image(self, X: Array, side: int) -> Array:
        E, units = self._pencil.terms[1], self._units[side]
        X = (E.T if side else E) @ (X * units)
        if self._refine:
            return refined_solve(self._pencil, self._factors, self._shift, X, transposed=bool(side)) / units
        return self._factors.solve(X, transposed=bool(side)) / units

    def _advance(self) -> None:
        before = self._bases
        (V, R), (W, _) = (la.qr(self._image(X, side), mode="economic") for side, X in enumerate(before))
        self._bases = [V, W]
        turns = np.maximum(_turns(before[0], V), _turns(before[1], W))
        # Column k grows by the inverse distance of pole k. A subspace may end only at a gap between poles.
        self._growths.append(np.log(np.abs(np.diag(R)) + 1e-300))
        growth = np.mean(self._growths[len(self._growths) // 2 :], axis=0)
        gaps = np.append(np.exp(np.minimum(np.diff(growth), 0)), 0.1)
        turns_at_gaps = np.where(gaps < 0.3, turns, np.inf)
        last = np.flatnonzero(turns_at_gaps <= max(turns_at_gaps.min(), _INVARIANT))[-1]
        self.count, self.turn, self.gap = last + 1, turns[last], gaps[last]
        quotient = np.vdot(before[0][:, 0], V[:, 0]) * R[0, 0]
        self.pole = self._shift - 1 / quotient if turns[0] < 0.03 and quotient else None
        self.distance = float(np.exp(-growth[0]))
        self.crowded = self.count == len(turns) and (self.turn < 1e-2 or turns[0] < 0.1)


def _units(pencil: MatrixSum, shift: complex) -> tuple[Array, Array]:
    """Units of the states that equilibrate the shifted pencil, and the dual ones for left vectors."""
    A, E = (abs(sp.csr_array(M)) for M in pencil.terms)
    M = A + abs(shift) * E
    right = 1 / np.maximum(M.T @ (1 / np.maximum(M.sum(axis=1), 1e-100)), 1e-100)
    masses = E @ right
    return right[:, None], 1 / np.maximum(masses, masses[masses > 0].min(initial=1e100))[:, None]


def _turns(before: Array, after: Array) -> Array:
    """For each count of leading columns, how far their span has turned."""
    inside = before.conj().T @ after
    squares = np.cumsum(np.abs(np.tril(inside, -1)) ** 2, axis=1)
    outside = np.cumsum(np.sum(np.abs(after - before @ inside) ** 2, axis=0))
    return np.sqrt(outside + np.tril(squares, -1).sum(axis=0))
