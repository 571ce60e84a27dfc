"""Stable models with any number of states. A is sparse above `DENSE_UP_TO` states."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from lmiform.errors import InputError
from lmiform.systems.statespace import StateSpace

DENSE_UP_TO = 500


def mass_spring(states: int) -> StateSpace:
    """Unit masses joined by unit springs, the last to a wall, each damped by 0.1 against the ground.

    The input is the force on the first mass and the output is its position.
    """
    if states % 2:
        raise InputError(f"Each mass has two states, so the size must be even; try {states + 1}.")
    masses = states // 2
    identity = sparse.eye_array(masses)
    A = sparse.block_array([[None, identity], [_second_difference(masses, first=-1), -0.1 * identity]])
    return _model(A, np.eye(states, 1, k=-masses), np.eye(1, states))


def heat_rod(states: int) -> StateSpace:
    """A rod of unit length and diffusivity in finite volumes, with its right end held at zero.

    The input is the heat flux into the left end and the output is the mean temperature.
    """
    A = _second_difference(states, first=-1, last=-3) * states**2
    return _model(A, states * np.eye(states, 1), np.full((1, states), 1 / states))


def heat_plate(states: int) -> StateSpace:
    """The unit square in finite differences, with its edges held at zero.

    The inputs are the powers of two heaters and the outputs are the temperatures at two sensors. Where
    `states` is not a square, the last row of the grid is left short.
    """
    side = math.isqrt(states - 1) + 1
    line = _second_difference(side) * (side + 1) ** 2
    A = sparse.csr_array(sparse.kronsum(line, line))[:states, :states]
    y, x = (np.array(np.divmod(np.arange(states), side)) + 1) / (side + 1)

    def spot(across: float, up: float) -> np.ndarray:
        weights = np.exp(-((x - across) ** 2 + (y - up) ** 2) / 0.02)
        return weights / weights.sum()

    B = (side + 1) ** 2 * np.column_stack([spot(0.25, 0.25), spot(0.7, 0.4)])
    return _model(A, B, np.vstack([spot(0.4, 0.3), spot(0.6, 0.75)]))


def rlc_ladder(states: int) -> StateSpace:
    """Shunt capacitors (1 F, leaking 0.02 S) that alternate with series inductors (1 H and 0.1 ohm).

    The input is the current into the first node and the output is its voltage, so the model is passive.
    """
    losses = np.where(np.arange(states) % 2, 0.1, 0.02)
    A = sparse.eye_array(states, k=-1) - sparse.eye_array(states, k=1) - sparse.diags_array(losses)
    return _model(A, np.eye(states, 1), np.eye(1, states))


def penzl(states: int) -> StateSpace:
    """Poles at -1 ± 100j, -1 ± 200j, -1 ± 400j and -1, -2, -3, ...; Penzl's own has 1006 states."""
    resonances = [np.array([[-1.0, omega], [-omega, -1.0]]) for omega in (100, 200, 400)]
    A = sparse.block_diag([*resonances, sparse.diags_array(-np.arange(1.0, states - 5))])
    B = np.where(np.arange(states) < 6, 10.0, 1.0)[:, None]
    return _model(A, B, B.T)


def _second_difference(size: int, *, first: float = -2, last: float = -2) -> Any:
    """The matrix with rows (1, -2, 1), whose first and last diagonal entries carry the boundary."""
    diagonal = np.full(size, -2.0)
    diagonal[0] += first + 2
    diagonal[-1] += last + 2
    return sparse.diags_array(diagonal) + sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1)


def _model(A: Any, B: np.ndarray, C: np.ndarray) -> StateSpace:
    return StateSpace(A.toarray() if A.shape[0] <= DENSE_UP_TO else sparse.csc_array(A), B, C)
