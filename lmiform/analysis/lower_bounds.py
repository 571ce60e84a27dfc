"""Proven lower bounds on the error of every model of a given order. The manual has the proofs."""

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array, Band, real_rows
from lmiform.numerics.grids import pole_grid
from lmiform.numerics.schur import complex_schur, eigen
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import to_continuous

#: Up to this many samples, the scaling that makes the Cauchy matrix orthogonal is tried too.
_FEW_SAMPLES = 150
#: The most entries along the shorter side of the Loewner matrix, and along the longer.
_LOEWNER_SIZE, _LOEWNER_LENGTH = 700, 3000


def h2_bounds(G: StateSpace) -> Array:
    """Entry k bounds the H2 error at order k from below, for a stable balanced model.

    The squared bound is the sum of all but the k largest eigenvalues of ``P_w Q_w``, the product of
    the Gramians weighted by ``(πt)^(-1/2)``.
    """
    if not G.order:
        return np.zeros(1)
    image = to_continuous(G, norm="h2")
    bounds = _weighted_hankel_tails(image.A, image.B, image.C)
    if G.dt is not None:  # The weights of discrete time give a second bound, through the same image.
        root = np.real(la.sqrtm((np.eye(G.order) - image.A) / 2))
        bounds = np.maximum(
            bounds, _weighted_hankel_tails(image.A, np.linalg.solve(root, image.B), G.C @ root)
        )
    return bounds


def sample_bounds(omega: Array, response: Array, weight: Array | None = None) -> Array:
    """Entry k bounds from below the largest weighted error at order k, over continuous-time samples.

    A model of order k has a Loewner matrix of rank at most k, and the Loewner matrix of an error
    below γ has norm below γ times that of two Cauchy matrices. Orders past the end have bound zero.
    """
    weight = np.ones(len(omega)) if weight is None else weight
    usable = np.flatnonzero((omega > 0) & np.isfinite(omega) & (weight > 0))
    usable = usable[np.unique(omega[usable], return_index=True)[1]]
    response = response.mT if response.shape[1] < response.shape[2] else response
    count = min(len(usable), _LOEWNER_SIZE // min(response.shape[2] * 2, response.shape[1]))
    if count < 2:
        return np.zeros(0)
    if response.shape[1] > (outputs := _LOEWNER_LENGTH // count):
        # A projection of the outputs raises neither the order nor the error.
        rows = real_rows((weight[usable, None, None] * response[usable]).mT.reshape(-1, response.shape[1]))
        response = np.linalg.svd(rows, full_matrices=False)[2][:outputs] @ response
    chosen = usable[np.linspace(0, len(usable) - 1, count).round().astype(int)]
    omega = np.concatenate([-omega[chosen][::-1], omega[chosen]])
    values = np.concatenate([response[chosen][::-1].conj(), response[chosen]])
    weight = np.concatenate([weight[chosen][::-1], weight[chosen]])
    gaps = np.diff(omega)
    lengths = 2 / (1 / np.append(gaps[0], gaps) + 1 / np.append(gaps, gaps[-1]))
    bounds = _loewner_bounds(omega, values, weight, lengths)
    if count <= _FEW_SAMPLES:  # Löwner's formula. It is the better one where the gaps change smoothly.
        signs = (-1.0) ** np.arange(len(omega))
        logs = -signs * (np.log(np.abs(omega[:, None] - omega) + np.eye(len(omega))) @ signs)
        lengths = np.exp(np.maximum(logs - logs.max(), -100))
        bounds = np.maximum(bounds, _loewner_bounds(omega, values, weight, lengths))
    return bounds


def telling_frequencies(poles: Array, ports: int, band: Band) -> Array:
    """A few frequencies at which samples give close `sample_bounds`, for a model with about these poles.

    They are evenly spaced in the phase of an all-pass function with those poles. The Loewner matrix is then
    nearly the Hankel operator, on a subspace that holds its leading singular vectors. Poles that overlap
    share their samples, as far as the `ports` can tell them apart.
    """
    widths = np.abs(poles.real)
    poles = 1j * poles.imag - widths
    overlaps = 4 * widths[:, None] * widths / np.abs(poles[:, None] + poles.conj()) ** 2
    shares = 1 / np.minimum(overlaps.sum(axis=1), ports)
    grid = pole_grid(poles, spacing=0.3, band=band)
    phase = np.arctan2(grid[:, None] - poles.imag, widths) @ shares
    count = int(phase[-1] - phase[0]) + 6
    return np.interp(phase[0] + (np.arange(count) + 0.5) / count * (phase[-1] - phase[0]), phase, grid)


def _loewner_bounds(omega: Array, values: Array, weight: Array, lengths: Array) -> Array:
    """The bounds for one scaling of the rows and columns by `lengths`. Any positive ones are valid."""
    roots = np.sqrt(lengths * weight)
    cauchy = roots[::2, None] * roots[1::2] / (omega[::2, None] - omega[1::2])
    loewner = cauchy[:, :, None, None] * (values[::2, None] - values[1::2])
    singular = la.svdvals(loewner.swapaxes(1, 2).reshape(len(cauchy) * values.shape[1], -1))
    size = la.norm(cauchy / weight[::2, None], 2) + la.norm(cauchy / weight[1::2], 2)
    rounding = 1e-14 * la.norm(cauchy, 2) * np.abs(values).max()
    return np.maximum(singular - rounding, 0) / size


def _weighted_hankel_tails(A: Array, B: Array, C: Array) -> Array:
    poles, V = eigen(A)
    if np.linalg.cond(V, 1) < 1e2 * len(A):
        kernel = 1 / np.sqrt(-poles[:, None] - poles.conj() + 0j)
        W = np.linalg.inv(V)
        P = V @ (kernel * (W @ B @ B.T @ W.conj().T)) @ V.conj().T
        Q = W.T @ (kernel * (V.T @ C.T @ C @ V.conj())) @ W.conj()
    else:
        P, Q = _integrated_gramian(A, B), _integrated_gramian(A.T, C.T)
    squares = la.svdvals(_shrunk_factor(Q).T @ _shrunk_factor(P)) ** 2
    return np.sqrt(np.append(np.cumsum(squares[::-1])[::-1], 0))


def _shrunk_factor(P: Array) -> Array:
    """A factor of P less its rounding error, of which the imaginary part and any negative one are samples."""
    values, vectors = np.linalg.eigh(P.real)
    error = 4 * max(la.norm(P.imag, 1), -values[0], 1e-16 * values[-1])
    return vectors * np.sqrt(np.maximum(values - error, 0))


def _integrated_gramian(A: Array, B: Array) -> Array:
    """``(2/π) ∫ X(t) dt``, with X(t) the Gramian of ``(A - t²/2 I, B)``: no eigenvectors are needed.

    The trapezoidal rule in ``u``, where ``log t = u + sinh`` terms at both ends, converges geometrically.
    """
    T, Z = complex_schur(A)
    right = Z.conj().T @ B @ B.T @ Z
    low, high = np.log(-2 * np.diag(T).real.max()) / 2, np.log(2 * la.norm(A, 1)) / 2
    step, P = 0.15, np.zeros_like(T)
    for u in np.arange(low - 4.6, high + 4.6, step):
        early, late = np.exp(low - 1 - u), np.exp(u - high - 1)
        t = np.exp(u - early + late)
        shifted = T - t**2 / 2 * np.eye(len(T))
        X, scale, _ = la.lapack.ztrsyl(shifted, shifted, -right, tranb="C")
        P += X * (t * (1 + early + late) / scale)
    return 2 / np.pi * step * Z @ P @ Z.conj().T
