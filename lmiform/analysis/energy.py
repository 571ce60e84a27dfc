"""The port-Hamiltonian form of a passive model, from a solution Q of its KYP inequality.

With ``z = Q x`` the model is ``[x'; -y] = ([J G; -Gᵀ -N] - [R P; Pᵀ S]) [z; u]``. So the form is the skew and
the symmetric part of ``[A Q⁻¹, B; -C Q⁻¹, -D]``, and the inequality says that the second is semidefinite.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.analysis.balancing import minimal
from lmiform.analysis.spectral_factors import riccati
from lmiform.errors import InputError, SolveError
from lmiform.numerics.arrays import Array, dense
from lmiform.numerics.grids import pole_grid
from lmiform.numerics.scaling import state_scales
from lmiform.numerics.schur import Spectral, complex_schur
from lmiform.numerics.vibration import is_symmetric
from lmiform.systems import SecondOrder, StateSpace, as_system, without_mass

#: The form's response is the model's to this share of the gain, or no form is returned.
_ACCURACY = 1e-7
#: A model on the edge of passivity has no stabilizing solution, so it is damped by these shares in turn.
_MARGINS = (0.0, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8)
#: States that store less than this share of the energy that it takes to reach them are redundant.
_REDUNDANT = 1e-11
#: A pole with less than this damping ratio is lossless.
_UNDAMPED = 1e-11


class PortHamiltonian(NamedTuple):
    """``x' = (J - R) Q x + (G - P) u, y = (G + P)ᵀ Q x + (S + N) u``, with the energy ``xᵀ Q x / 2``.

    J and N are skew-symmetric, and Q and ``[R P; Pᵀ S]`` are symmetric and positive semidefinite.
    """

    J: Array
    R: Array
    Q: Array
    G: Array
    P: Array
    S: Array
    N: Array

    def state_space(self) -> StateSpace:
        J, R, Q, G, P, S, N = self
        return StateSpace((J - R) @ Q, G - P, (G + P).T @ Q, S + N)


def port_hamiltonian(system: Any) -> PortHamiltonian:
    """The port-Hamiltonian form of a passive continuous model, or of the model of a Result.

    The form is ``x' = (J - R) Q x + (G - P) u, y = (G + P)ᵀ Q x + (S + N) u``. It has the model's own
    states, unless that has an E or redundant states.

    Returns:
        The named tuple ``(J, R, Q, G, P, S, N)``, whose method `state_space` gives the model back.

    Raises:
        InputError: The model is not passive.
        SolveError: No form was found whose response agrees with the model's to seven digits.
    """
    model = as_system(getattr(system, "model", system))
    if not isinstance(model, StateSpace) or model.dt is not None or model.inputs != model.outputs:
        raise InputError(
            "A port-Hamiltonian form needs a continuous state-space model with as many inputs as outputs. "
            "Reduce or fit one with preserve='passivity'."
        )
    G = without_mass(model)
    points = _test_points(G)
    response = Spectral.of(G.A, G.B, G.C).transfer(points) + G.D
    gain = np.abs(response).max()
    deficit = -np.linalg.eigvalsh(response + response.conj().mT)[:, 0].min() / 2
    if deficit > _ACCURACY * gain:
        raise InputError(
            f"The model is not passive: its Hermitian part falls to {-deficit / gain:.3g} of its gain. "
            "Reduce it with preserve='passivity'. S-parameters must first become impedances or admittances."
        )
    for form in chain(_mechanical(model), _forms(G, gain), _minimal_forms(G, gain)):
        H = form.state_space()
        if np.abs(Spectral.of(H.A, H.B, H.C).transfer(points) + H.D - response).max() <= _ACCURACY * gain:
            return form
    raise SolveError(
        "No port-Hamiltonian form with the model's response was found: it is unstable, or misses passivity "
        "narrowly. Reduce it with preserve='passivity' first."
    )


def _test_points(G: StateSpace) -> Array:
    """Along the axis, and just to the right of any pole that is on it."""
    poles = G.poles()
    sizes = np.abs(poles)
    slowest = sizes[sizes > 1e-7 * sizes.max(initial=0)].min(initial=sizes.max(initial=0) or 1.0)
    shift = 1e-3 * slowest * np.any(poles.real >= -_UNDAMPED * sizes.max(initial=0))
    return shift + 1j * pole_grid(-np.abs(poles.real) - shift + 1j * poles.imag, spacing=0.2)


def _mechanical(S: StateSpace) -> Iterator[PortHamiltonian]:
    """With velocities measured where the forces act, Q is the stiffness beside the mass."""
    if not isinstance(S, SecondOrder) or S.Cp.any() or not np.array_equal(S.Cv, S.forces.T):
        return
    M, D, K = map(dense, (S.mass, S.damping, S.stiffness))
    if S.order and is_symmetric(M) and is_symmetric(K) and la.eigvalsh(K)[0] >= -1e-13 * la.norm(K, 1):
        with suppress(la.LinAlgError):
            W, (n, m) = la.cho_solve(la.cho_factor(M), np.eye(len(M))), S.forces.shape
            B, zero = W @ S.forces, np.zeros((n, m))
            whole = np.block([[0 * W, W, zero], [-W, -W @ D @ W, B], [zero.T, -B.T, -S.D]])
            yield _parts(whole, la.block_diag(K, M), np.eye(2 * n))


def _minimal_forms(G: StateSpace, gain: float) -> Iterator[PortHamiltonian]:
    yield from _forms(minimal(G), gain)


def _forms(G: StateSpace, gain: float) -> Iterator[PortHamiltonian]:
    """Candidates in the states of G. Each is formed in the states that make Q the identity."""
    n = G.order
    if not n:
        yield _parts(-G.D, G.A, G.A)
        return
    T, lossy = _separated(G)
    A, B, C = la.solve(T, G.A @ T), la.solve(T, G.B), G.C @ T
    first, second = slice(lossy), slice(lossy, n)
    for margin in _MARGINS:
        with suppress(la.LinAlgError, SolveError):
            forth, back = _balancing(A[first, first], B[first], C[:, first], G.D, gain or 1.0, margin)
            root = la.cholesky(_lossless_storage(A[second, second], B[second], C[:, second]))
            forth, back = la.block_diag(forth, root), la.block_diag(back, np.linalg.inv(root))
            whole = np.block([[forth @ A @ back, forth @ B], [-C @ back, -G.D]])
            lossless = slice(len(forth) - len(root), len(forth))
            whole[lossless] = (whole[lossless] - whole[:, lossless].T) / 2
            whole[:, lossless] = -whole[lossless].T
            if len(forth) == n:
                forth = np.linalg.solve(T.T, forth.T).T
                yield _parts(whole, forth.T @ forth, T @ back, gain)
            yield _parts(whole, np.eye(len(forth)), np.eye(len(forth)), gain)


def _balancing(A: Array, B: Array, C: Array, D: Array, gain: float, margin: float) -> tuple[Array, Array]:
    """To and from the states in which the geometric mean of the least and the greatest Q is the identity.

    That mean solves the inequality too, and unlike the extremes it is well conditioned.
    """
    factors = []
    for matrices in ((A, B, C, D), (A.T, C.T, B.T, D.T)):
        values, vectors = np.linalg.eigh(_available_storage(*matrices, gain, margin))
        factors.append(vectors * np.sqrt(np.maximum(values, 0)))
    U, values, Vt = np.linalg.svd(factors[0].T @ factors[1])
    roots = np.sqrt(values[values > _REDUNDANT])
    forth, back = (factors[0] @ U[:, : len(roots)] / roots).T, factors[1] @ Vt[: len(roots)].T / roots
    return np.linalg.solve(forth @ back, forth), back


def _parts(whole: Array, Q: Array, back: Array, gain: float = 0.0) -> PortHamiltonian:
    """`back` takes the states of `whole` to those of Q. A loss that rounding made negative is dropped."""
    n, loss = len(Q), -(whole + whole.T) / 2
    sizes, rates = np.abs(np.diag(loss)), np.abs(whole[:n, :n]).max(axis=1, initial=0)
    sizes[:n] += 1e-6 * rates * loss[:n].any(axis=1)
    sizes[n:] *= sizes[n:] > 1e-13 * gain
    lossy = np.ix_(*[sizes > 0] * 2)  # A port with no feedthrough keeps none.
    roots = np.sqrt(sizes[sizes > 0])[:, None]
    values, vectors = np.linalg.eigh(loss[lossy] / roots / roots.T)
    factor = np.zeros((len(whole), len(values)))
    factor[sizes > 0] = roots * vectors * np.sqrt(np.maximum(values, 0))
    T = la.block_diag(back, np.eye(len(whole) - n))
    whole, factor = T @ whole @ T.T, T @ factor
    skew, loss = (whole - whole.T) / 2, factor @ factor.T
    return PortHamiltonian(
        skew[:n, :n], loss[:n, :n], (Q + Q.T) / 2, skew[:n, n:], loss[:n, n:], loss[n:, n:], -skew[n:, n:]
    )


def _separated(G: StateSpace) -> tuple[Array, int]:
    """A basis in which A is block diagonal, with so many damped states first and then the lossless ones."""
    scales = state_scales(G.A, G.B, G.C, discrete=False)
    A = G.A * scales / scales[:, None]
    noise = 1e-13 * la.norm(A, 1)
    T, Z, k = la.schur(A, sort=lambda real, imaginary: real < -_UNDAMPED * abs(imaginary) - noise)
    if k == G.order:
        return np.diag(scales), k
    if k:
        Z[:, k:] += Z[:, :k] @ la.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    return scales[:, None] * Z, k


def _lossless_storage(A: Array, B: Array, C: Array) -> Array:
    """``Aᵀ Q + Q A = 0`` makes Q block diagonal among the eigenvectors, and ``Q B = Cᵀ`` gives the blocks."""
    if not A.size:
        return A
    T, Z = complex_schur(A)  # On A itself, the balancing in `eig` would magnify the rounding at a zero pole.
    poles, V = np.linalg.eig(T)
    V = Z @ V
    W = np.linalg.inv(V)
    X = np.zeros(A.shape, complex)
    for pole in poles:
        same = np.abs(poles - pole) <= 1e-9 * np.abs(poles).max()
        X[np.ix_(same, same)] = (C @ V[:, same]).conj().T @ np.linalg.pinv(W[same] @ B)
    return np.real(W.conj().T @ X @ W)


def _available_storage(A: Array, B: Array, C: Array, D: Array, gain: float, margin: float) -> Array:
    """The least Q of a stable model, by a Riccati equation.

    Where ``D + Dᵀ`` is singular, the inequality is the equation ``Q B₀ = C₀ᵀ``. That fixes Q on the range of
    B₀, whose states then act on the others as inputs do.
    """
    if not A.size:
        return A
    poles = np.linalg.eigvals(A)
    rate = np.exp(np.log(np.abs(poles)).mean())
    A = (A + margin * poles.real.max() * np.eye(len(A))) / rate
    B, C, D = B / np.sqrt(rate * gain), C / np.sqrt(rate * gain), D / gain
    values, U = np.linalg.eigh(D + D.T)
    bare, U1 = U[:, values <= 1e-12], U[:, values > 1e-12]
    B0 = la.orth(B @ bare, 1e-12) if bare.size else B[:, :0]
    C0 = (bare @ np.linalg.pinv(B @ bare, 1e-12) @ B0).T @ C
    T, k = np.hstack([np.linalg.svd(C0)[2][len(C0) :].T, B0]), len(A) - len(C0)
    Q = la.block_diag(np.eye(k), (C0 @ B0 + B0.T @ C0.T) / 2)
    W = np.block([[-Q @ np.linalg.solve(T, np.hstack([A @ T, B @ U1]))], [U1.T @ np.hstack([C @ T, D @ U1])]])
    if k:
        R = W[k:, k:] + W[k:, k:].T
        R = R + margin * np.diag(np.maximum(np.abs(W[k:, k:]).max(axis=1, initial=0), 1))
        if not (R.size and np.linalg.eigvalsh(R)[0] > 0):
            raise la.LinAlgError
        Q[:k, :k] = riccati(-W[:k, :k], -W[:k, k:], np.zeros((k, k)), -R, -W[k:, :k].T)
    forth = np.linalg.inv(T)
    return forth.T @ Q @ forth
