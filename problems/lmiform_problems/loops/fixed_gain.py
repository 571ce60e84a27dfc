"""The gain from w to the part of z that no control reaches at a frequency: a lower bound in H∞.

If ``ξᴴ [A - jω, B2] + ηᴴ [C1, D12] = 0``, every stable loop T has ``ηᴴ T(jω) = ξᴴ B1 + ηᴴ D11``.
"""

from contextlib import suppress

import numpy as np

from lmiform import SolveError
from lmiform.numerics import (
    Array,
    Spectral,
    adjoint,
    climb,
    equilibrate,
    largest_singular_values,
    local_maxima,
    pole_grid,
)
from lmiform_problems.loops.plant import Plant
from lmiform_problems.loops.state_feedback import feedback, riccati

_ROUNDING, _BATCH_ENTRIES = 1e-15, 1_000_000
#: What is taken off a bound for the rounding of its last steps.
_SAFETY = 1 - 1e-6


def peak_fixed_gain(plant: Plant, shift: float) -> float:
    """The largest over frequency, if D12 has full column rank and the poles were moved by `shift`."""
    (z, m), w, A, C = plant.D12.shape, plant.B1.shape[1], plant.A, plant.C1
    if z <= m:
        return 0.0
    with suppress(SolveError):  # The peaks lie near the poles of the cheapest control.
        F = feedback(plant, riccati(plant, np.inf, shift / 10))
        A, C = A + plant.B2 @ F, C + plant.D12 @ F
    form, D = Spectral.of(A, np.hstack([plant.B1, plant.B2]), C), np.hstack([plant.D11, plant.D12])

    def across(response: Array) -> Array:
        Q, driven = np.linalg.qr(response[:, :, w:])[0], response[:, :, :w]
        return largest_singular_values(driven - Q @ (adjoint(Q) @ driven))

    def gains(omega: Array) -> Array:
        batches = np.array_split(omega, min(1 + omega.size * D.size // _BATCH_ENTRIES, omega.size))
        return np.concatenate([across(form.transfer(1j * batch) + D) for batch in batches])

    poles = form.poles
    grid = pole_grid(1j * poles.imag - np.maximum(np.abs(poles.real), 1e-4 * np.abs(poles) + shift))
    values = gains(grid)
    peaks = climb(gains, grid, values, local_maxima(values)[:3], rounds=6)[0]
    at_infinity = _SAFETY * float(across(D[None])[0]) - 100 * _ROUNDING * np.abs(plant.D11).sum()
    return max(float(at_infinity), *(fixed_gain(plant, omega) for omega in peaks))


def fixed_gain(plant: Plant, omega: float) -> float:
    """That at one frequency, less its error.

    The residual of (ξ, η) bounds the error entry by entry. A bound by norms would leave nothing of it on a
    badly scaled plant.
    """
    A, B1, B2, C1, _, D11, D12, _ = plant
    (n, w), z = B1.shape, len(C1)
    M = np.block([[A - 1j * omega * np.eye(n), B2], [C1, D12]])
    rows, columns = equilibrate(np.abs(M)) if M.size else (np.ones(z), np.ones(0))
    M = rows[:, None] * M * columns
    U, values, Vh = np.linalg.svd(M)
    rank = int(np.sum(values > _ROUNDING * values.max(initial=0.0)))
    if rank == len(U) or (rank and values[rank - 1] < 100 * _ROUNDING * values[0]):
        return 0.0
    null, inverse = adjoint(U[:, rank:]), adjoint(Vh[:rank]) / values[:rank] @ adjoint(U[:, :rank])
    residual = np.abs(null @ M) + _ROUNDING * np.abs(null) @ np.abs(M)
    # Each row of `found` is ξᴴ B1 + ηᴴ D11, followed by ηᴴ.
    sides = rows[:, None] * np.hstack([np.vstack([B1, D11]), np.eye(n + z, z, -n)])
    found = null @ sides
    doubt = 10 * residual @ np.abs(inverse @ sides) + _ROUNDING * np.abs(null) @ np.abs(sides)
    U, seen, _ = np.linalg.svd(found[:, w:], full_matrices=False)
    clear = seen > 30 * np.linalg.norm(np.abs(U.T) @ doubt[:, w:], axis=1) + 10 * _ROUNDING * seen[0]
    if not clear.any():
        return 0.0
    unit = adjoint(U[:, clear] / seen[clear])
    worst = np.linalg.svd(unit @ found[:, :w])[0][:, 0].conj() @ unit
    fixed, eta = (float(np.linalg.norm(part)) for part in np.split(worst @ found, [w]))
    less, more = (float(np.linalg.norm(part)) for part in np.split(np.abs(worst) @ doubt, [w]))
    return _SAFETY * max(fixed - less, 0.0) / (eta + more)
