"""Vector fitting: the common poles of a least-squares rational fit to continuous-time samples.

This is the relaxed iteration, in an orthonormal basis, where repeated poles are no special case.
A list of poles holds the real ones and one of each conjugate pair.
"""

import time
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array, real_rows, triangular
from lmiform.runtime.budget import Budget, qr_seconds, schur_seconds
from lmiform.systems.statespace import StateSpace

#: The poles are found from this many principal combinations of the channels.
COMPONENTS = 10


class PoleFit(NamedTuple):
    poles: Array
    #: The root of the weighted sum of squared errors, as a share of that of the samples.
    misfit: float


def count_states(poles: Array) -> int:
    return len(poles) + int(np.count_nonzero(poles.imag))


def basis(poles: Array, omega: Array) -> Array:
    """``(jωI - A)⁻¹ b`` for the pair of `basis_realization`, and then a one: a row a frequency."""
    s, columns, through = 1j * omega, [], np.ones(len(omega), complex)
    for pole in poles:
        if pole.imag:
            first, second = s - pole, s - pole.conjugate()
            common = 2 * np.sqrt(-pole.real) * through / first / second
            columns += [common * s, common * abs(pole)]
            through = through * (first.conj() / first) * (second.conj() / second)
        else:
            columns.append(np.sqrt(-2 * pole.real) * through / (s - pole))
            through = through * (s + pole) / (s - pole)
    return np.array([*columns, np.ones(len(omega), complex)]).T


def basis_realization(poles: Array) -> tuple[Array, Array]:
    """A and b of a chain of all-pass sections with these stable poles; its Gramian is the identity."""
    n = count_states(poles)
    A, b, row = np.zeros((n, n)), np.zeros(n), 0
    for pole in poles:
        b[row] = np.sqrt((-4 if pole.imag else -2) * pole.real)
        if pole.imag:
            A[row, row + 1], A[row + 1, row] = -abs(pole), abs(pole)
        row += 2 if pole.imag else 1
    return A - np.tril(np.outer(b, b), -1) - np.diag(b**2 / 2), b[:, None]


def peak_gains(poles: Array) -> Array:
    """About the largest gain of each function of `basis`."""
    return np.append(np.repeat(1 / np.sqrt(-poles.real), 1 + (poles.imag != 0)), 1.0)


def with_residues(A: Array, b: Array, residues: Array) -> StateSpace:
    """The model with these coefficients of ``(sI - A)⁻¹ b`` and of 1, with a copy of A for each port."""
    _, outputs, inputs = residues.shape
    if outputs < inputs:
        return with_residues(A, b, residues.mT).T
    I = np.eye(inputs)
    return StateSpace(
        np.kron(A, I), np.kron(b, I), residues[:-1].swapaxes(0, 1).reshape(outputs, -1), residues[-1]
    )


def spread_poles(omega: Array, states: int, real: int) -> Array:
    """Starting poles, spread as the sorted samples are; `real` of them, or one more, are real."""
    omega = np.unique(omega[omega > 0]) if omega.any() else np.ones(1)
    pairs = (states - real) // 2

    def places(count: int) -> Array:
        shares = (np.arange(count) + 0.5) / max(count, 1)
        return np.exp(np.interp(shares, np.linspace(0, 1, len(omega)), np.log(omega)))

    return np.concatenate([places(pairs) * (-0.02 + 1j), -places(states - 2 * pairs)])


def fit_poles(
    omega: Array,
    values: Array,
    weight: Array,
    start: Array,
    *,
    iterations: int = 25,
    patient: int = 25,
    ridge: float = 0.0,
    deadline: Budget | None = None,
) -> PoleFit:
    """The best stable poles met on the way from `start`. `values` has a column a channel.

    After the first `patient` iterations it goes on only while the misfit falls quickly.
    With a `ridge`, residues as large as the values cost that share of the misfit, which keeps poles away from
    places where only huge residues make them useful.
    """
    deadline = deadline or Budget()
    seconds = deadline.forecast(iteration_seconds(len(omega), values.shape[1], count_states(start)))
    values = _principal(values, weight)
    target = real_rows(weight[:, None] * values)
    size = la.norm(target) or 1.0
    best, poles, idle = PoleFit(start, np.inf), start, 0
    began = time.monotonic()
    for iteration in range(iterations + 1):
        functions = basis(poles, omega)
        Q, R = la.qr(real_rows(weight[:, None] * functions), mode="economic", check_finite=False)
        misfit = float(la.norm(target - Q @ (Q.T @ target)) / size)
        rest = np.zeros((0, Q.shape[1]))
        if ridge:
            damping = ridge * misfit * size / (la.norm(np.abs(values).max(axis=0)) or 1.0)
            inner = la.qr(np.vstack([R, np.diag(damping * peak_gains(poles))]), mode="economic")[0]
            Q, rest = Q @ inner[: len(R)], inner[len(R) :]
            misfit = float(np.hypot(*map(la.norm, _remainder(Q, rest, target))) / size)
        idle = 0 if misfit < 0.99 * best.misfit else idle + 1
        settled = iteration >= patient and misfit > 0.7 * best.misfit
        best = min(best, PoleFit(poles, misfit), key=lambda fit: fit.misfit)
        if (
            idle >= (4 if misfit > 1e-11 else 1)
            or misfit < 1e-15
            or settled
            or iteration == iterations
            or not len(poles)
        ):
            break
        if not deadline.allows((time.monotonic() - began) / iteration if iteration else seconds):
            deadline.stop()
            break
        poles = mirrored(_relocated(poles, functions, Q, rest, values, weight), omega)
    return best


def iteration_seconds(samples: int, channels: int, states: int) -> float:
    """The nominal time of one iteration of `fit_poles`."""
    return (min(channels, COMPONENTS) + 2) * qr_seconds(2 * samples, states) + schur_seconds(states)


def mirrored(poles: Array, omega: Array) -> Array:
    """Strictly stable poles within reach of the samples, the fast ones first."""
    positive = omega[omega > 0] if omega.any() else np.ones(1)
    poles = poles / np.maximum(1, np.abs(poles) / (1e6 * positive.max()))
    least = np.maximum(1e-11 * np.abs(poles), 1e-8 * positive.min())
    poles = -np.maximum(np.abs(poles.real), least) + 1j * poles.imag
    return poles[np.argsort(-np.abs(poles), kind="stable")]


def least_squares(M: Array, right: Array, *, cutoff: float = 1e-14) -> Array:
    """The real X that brings the complex ``M X`` closest to `right`."""
    M = real_rows(M)
    lengths = np.linalg.norm(M, axis=0)
    lengths[lengths == 0] = 1
    X = la.lstsq(M / lengths, real_rows(right), cond=cutoff, lapack_driver="gelsy", check_finite=False)[0]
    return X / lengths[:, None]


def principal_directions(values: Array) -> Array:
    """Real orthonormal combinations of the channels, the strongest first."""
    _, sizes, Vt = np.linalg.svd(real_rows(values), full_matrices=False)
    return Vt[: max(np.sum(sizes > 1e-14 * sizes[0]), 1)].T


def _principal(values: Array, weight: Array) -> Array:
    if values.shape[1] == 1:
        return values
    return values @ principal_directions(weight[:, None] * values)[:, :COMPONENTS]


def _remainder(Q: Array, rest: Array, M: Array) -> tuple[Array, Array]:
    """What is left of M, with zeros below it, outside the span of Q with `rest` below it."""
    inside = Q.T @ M
    return M - Q @ inside, -rest @ inside


def _relocated(poles: Array, functions: Array, Q: Array, rest: Array, values: Array, weight: Array) -> Array:
    """The zeros of the function σ, of mean one, that brings ``σ values`` closest to the span of Q."""
    triangles = []
    for channel in values.T:
        M = real_rows((weight * channel)[:, None] * functions)
        triangles.append(triangular(np.vstack(_remainder(Q, rest, M))))
    size = la.norm(weight[:, None] * values)
    M = np.vstack([*triangles, size * functions.real.mean(axis=0)])
    lengths = np.linalg.norm((weight * np.linalg.norm(values, axis=1))[:, None] * functions, axis=0) + 1e-300
    # Solved for σ - 1, so that poles which the samples do not determine stay where they are.
    right = np.append(-M[:-1, -1], 0)
    c = la.lstsq(M / lengths, right, cond=1e-15, lapack_driver="gelsy", check_finite=False)[0] / lengths
    constant = np.copysign(max(abs(1 + c[-1]), 1e-12), 1 + c[-1])
    A, b = basis_realization(poles)
    zeros = np.linalg.eigvals(A - b * c[:-1] / constant).astype(complex)
    return zeros[zeros.imag >= 0]
