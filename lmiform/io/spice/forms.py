"""Realizations whose number of entries grows only with states times ports, scaled for a circuit simulator.

Each equation is divided by its own rate, so that conductances are near one and the rate is in a capacitor.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import slowest_rate
from lmiform.numerics.structure import decoupling_order, state_rates


class Equations(NamedTuple):
    """``capacitances * x' = A x + B u, y = C x``. A node with no capacitance only adds up others."""

    capacitances: Array
    A: sp.coo_array
    B: Array | sp.coo_array
    C: Array | sp.coo_array


def modal(poles: Array, B: Array, C: Array) -> Equations:
    """One node for a real pole and two for a pair, from the diagonal form. The modes are not coupled."""
    slowest, capacitances, blocks, rows, columns = slowest_rate(poles), [], [], [], []
    for pole, b, c in zip(poles, B, C.T, strict=True):
        if pole.imag < 0 or not (b.any() and c.any()):
            continue
        rate, pair = max(abs(pole), slowest), pole.imag > 0
        b, c, pole = b / rate, c * (1 + pair), pole / rate
        # B and C get the same size, and a phase that spares an entry of B.
        pivot = np.abs(b).argmax()
        scale = np.sqrt(np.abs(c).max() * abs(b[pivot])) / b[pivot]
        b, c = b * scale, c / scale
        b[pivot] = b[pivot].real
        blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]] if pair else [[pole.real]])
        rows += [b.real, b.imag][: 1 + pair]
        columns += [c.real, -c.imag][: 1 + pair]
        capacitances += [1 / rate] * (1 + pair)
    A = sp.coo_array(sp.block_diag(blocks) if blocks else (0, 0))
    return Equations(
        np.array(capacitances), A, np.reshape(rows, (-1, len(C))), np.reshape(columns, (-1, len(C))).T
    )


def cascade(poles: Array, A: Array, B: Array, C: Array) -> Equations:
    """A chain of lossless sections with the outputs tapped along it. It needs no eigenvectors.

    A stable model has a block triangular realization with ``A + Aᵀ + B Bᵀ = 0``, which the steps of
    Hammarling's method give from the Schur form. Above its diagonal blocks A is then ``-B Bᵀ``, so the
    section k is driven by one vector, ``w = u - Σ Bⱼᵀ xⱼ`` over the sections j before it. A model that is
    not stable is shifted to the left for this, and its sections are shifted back.
    """
    order, ports, slowest = decoupling_order(A), B.shape[1], slowest_rate(poles)
    T, Z = la.schur(A[np.ix_(order, order)])
    B, C = Z.T @ B[order], C[:, order] @ Z
    rightmost = np.diag(T).max()
    shift = 0.0 if rightmost < -1e-9 * slowest else max(2 * rightmost, 1e-3 * slowest)
    T -= shift * np.eye(len(T))

    capacitances: list[float] = []
    entries, taps = _Entries(), _Entries()
    drive = np.arange(ports)  # The inputs come first among the nodes, and are split off at the end.
    count, stop = ports, len(T)
    while stop:
        start = stop - 1 - int(stop > 1 and T[stop - 1, stop - 2] != 0)
        own, rest, stop = slice(start, stop), slice(0, start), start
        if not B[own].any():
            continue
        factor, a, b = _lossless_section(T[own, own], B[own])
        c = C[:, own] @ factor
        if start:
            right = -T[rest, own] @ factor - B[rest] @ b.T
            coupling, scale, _ = la.lapack.dtrsyl(T[rest, rest], a, right, tranb="T")
            B[rest] -= coupling @ b / scale
            c += C[:, rest] @ coupling / scale
        a = a + shift * np.eye(len(a))
        rate = max(np.abs(a).max(), slowest)
        states, passed = np.split(count + np.arange(len(a) + ports * bool(start)), [len(a)])
        entries.add(states, states, a / rate)
        entries.add(states, drive, b / np.sqrt(rate))
        taps.add(np.arange(ports), states, c / np.sqrt(rate))
        if start:
            entries.add(passed, passed, -np.eye(ports))
            entries.add(passed, drive, np.eye(ports))
            entries.add(passed, states, -b.T / np.sqrt(rate))
        capacitances += [1 / rate] * len(states) + [0.0] * len(passed)
        drive, count = passed, count + len(states) + len(passed)
    whole = entries.matrix(count, count)[ports:]
    parts = whole[:, ports:], whole[:, :ports], taps.matrix(ports, count)[:, ports:]
    return Equations(np.array(capacitances), *map(sp.coo_array, parts))


def as_given(poles: Array, A: Array, B: Array, C: Array) -> Equations:
    """The model's own states, with an element for each entry."""
    rates = np.maximum(state_rates(A), slowest_rate(poles))[:, None]
    scale = np.sqrt((np.abs(C).max() or 1.0) / (np.abs(B / rates).max() or 1.0))
    return Equations(1 / rates[:, 0], sp.coo_array(A / rates), B / rates * scale, C / scale)


def _lossless_section(T: Array, B: Array) -> tuple[Array, Array, Array]:
    """U, a and b with ``T U = U a``, ``B = U b`` and ``a + aᵀ + b bᵀ = 0``, for a stable pole or pair.

    U is a factor of the Gramian, and is never inverted. For a pair with trace -t and determinant d,
    ``F = [√d B, (T + t) B] / √(2 t d)`` is such a factor, and ``T F = F ([-t, -√d; √d, 0] ⊗ I)``.
    """
    size = np.abs(B).max()
    B, t = B / size, -np.trace(T)
    if len(T) == 1:
        factor = la.norm(B) / np.sqrt(2 * t)
        return np.array([[size * factor]]), T.copy(), B / factor
    root = np.sqrt(T[0, 0] * T[1, 1] - T[0, 1] * T[1, 0])
    Q, R = la.qr(np.hstack([B, (T + t * np.eye(2)) @ B / root]).T, mode="economic")
    first, second = np.vsplit(Q, 2)
    turn = second.T @ first
    return size * R.T / np.sqrt(2 * t), root * (turn - turn.T) - t * first.T @ first, np.sqrt(2 * t) * first.T


class _Entries:
    """A sparse matrix, gathered block by block."""

    def __init__(self) -> None:
        self._parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def add(self, rows: Array, columns: Array, block: Array) -> None:
        i, j = np.nonzero(block)
        self._parts.append((block[i, j], rows[i], columns[j]))

    def matrix(self, *shape: int) -> sp.csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        return sp.csr_array((values, (rows, columns)), shape)
