"""Random systems with chosen Hankel singular values.

Ankelhed, Helmersson and Hansson, "Suboptimal model reduction using LMIs with convex constraints",
section VII-A. Equation numbers are that paper's.
"""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from lmiform.errors import InputError
from lmiform.systems.statespace import StateSpace

MAX_STATES = 1000


def with_hankel_singular_values(values: ArrayLike, *, order: int | None = None, seed: int = 0) -> StateSpace:
    """A stable, balanced system whose smallest Hankel singular values are `values`, which may repeat.

    It has as many inputs and outputs as there are values. With a larger `order`, the further Hankel
    singular values are drawn at random above the chosen ones.
    """
    chosen = _checked(values)
    ports = len(chosen)
    order = ports if order is None else order
    if not isinstance(order, Integral) or not ports <= order <= MAX_STATES:
        raise InputError(
            f"order must be a whole number from {ports}, the number of values, to {MAX_STATES}; "
            f"got {order!r}."
        )
    generator = np.random.default_rng(seed)
    gain = chosen[0]
    free, B1, C1 = _free_part(order - ports, ports, generator)
    A22, B2, C2 = _chosen_part(chosen / gain, generator)
    sigma, B, C = np.concatenate([free, chosen / gain]), np.vstack([B1, B2]), np.hstack([C1, C2])

    # (20) is a 2 x 2 linear system for each pair A[i, j], A[j, i], regular where the two values differ.
    reach, observe = B @ B.T, C.T @ C
    gaps = sigma[:, None] ** 2 - sigma**2
    A = (reach * sigma - sigma[:, None] * observe) / np.where(gaps == 0, 1, gaps)
    np.fill_diagonal(A, -np.diag(reach) / (2 * sigma))
    A[-ports:, -ports:] = A22
    return StateSpace(A, np.sqrt(gain) * B, np.sqrt(gain) * C)


def _checked(values: ArrayLike) -> np.ndarray:
    chosen = np.atleast_1d(values)
    if chosen.dtype.kind not in "iuf" or chosen.ndim != 1 or not 1 <= chosen.size <= MAX_STATES:
        raise InputError(f"The Hankel singular values must be a list of 1 to {MAX_STATES} real numbers.")
    if not np.all(np.isfinite(chosen) & (chosen > 0)):
        raise InputError(f"Hankel singular values must be positive and finite; got {chosen}.")
    return np.sort(chosen.astype(float))[::-1]


def _free_part(states: int, ports: int, generator: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Distinct values from 1.5 to 30, with the B1 and C1 of a balanced system that has them."""
    steps = (np.arange(states, 0, -1) - generator.uniform(0.1, 0.9, states)) / max(states, 1)
    sigma = 1.5 * 20**steps
    lengths = np.sqrt(2 * sigma * generator.uniform(0.2, 2, states))[:, None]
    directions = generator.standard_normal((2, states, ports))
    B, C = lengths * directions / np.linalg.norm(directions, axis=2, keepdims=True)
    return sigma, B, C.T


def _chosen_part(sigma: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, ...]:
    """An A that meets (21) by diagonal dominance, which needs no solver, with B and C from (22)."""
    root = np.sqrt(sigma)
    ratio = root / root[:, None]
    coupling = generator.uniform(-0.9, 0.9, ratio.shape) / len(sigma) * np.minimum(ratio, ratio.T)
    A = coupling - np.diag(generator.uniform(1, 10, len(sigma)))
    B, C = (root[:, None] * np.linalg.cholesky(-M * ratio - (M * ratio).T) for M in (A, A.T))
    return A, B, C.T
