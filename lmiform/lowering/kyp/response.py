"""The frequency response behind ``L P R' + R P L'``: the vectors g with ``R'g = jω L'g``.

P drops out of ``g* (L P R' + R P L') g``, which leaves the inequality at one frequency. In discrete time ω is
the tangent of half the angle, or its reciprocal.
"""

import numpy as np
import scipy.linalg as la

from lmiform.lowering.kyp.recognition import Band
from lmiform.numerics.schur import complex_schur, shifted_solve


def coordinates(L: np.ndarray, states: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
    """X and Y with ``L'X = I`` and ``L'Y = 0``. X keeps to the rows `states`, and Y is I in the others."""
    rows, n = L.shape
    if states is None:
        states = np.sort(la.qr(L.T, mode="r", pivoting=True)[1][:n])
    inputs, square = np.delete(np.arange(rows), states), L[states].T
    lu, pivots, singular = la.lapack.dgetrf(square)
    if singular:
        return None
    X, Y = np.zeros((rows, n)), np.eye(rows)[:, inputs]
    X[states] = la.lapack.dgetri(lu, pivots)[0]
    if not np.einsum("ij,ji->i", abs(X[states]), abs(square)).max() < 1e8:
        return None
    return X, Y - X @ L[inputs].T


class Response:
    """``g = X (jω - A)⁻¹ B + Y``, with ``A = R'X`` and ``B = R'Y``."""

    def __init__(self, R: np.ndarray, X: np.ndarray, Y: np.ndarray) -> None:
        self.R, self.X, self.Y, self.A, self.B = R, X, Y, R.T @ X, R.T @ Y
        balanced, (scales, _) = la.matrix_balance(self.A, permute=False, separate=True)
        self.T, Z = complex_schur(balanced)
        self.V, self.inverse = scales[:, None] * Z, Z.conj().T / scales

    def states(self, omega: np.ndarray, right: np.ndarray) -> np.ndarray:
        """``(jω - A)⁻¹ right``, for one column or for one a frequency."""
        right = np.broadcast_to(self.inverse @ right.reshape(len(right), -1), (len(right), len(omega)))
        return self.V @ shifted_solve(self.T, 1j * omega, right)

    def costates(self, omega: np.ndarray, left: np.ndarray) -> np.ndarray:
        """``(jω - A')⁻¹ left``, one frequency a column."""
        right = np.broadcast_to((left @ self.V)[::-1, None], (len(left), len(omega)))
        return self.inverse.T @ shifted_solve(self.T.T[::-1, ::-1].copy(), 1j * omega, right)[::-1]


def into_band(omega: np.ndarray, band: Band | None) -> np.ndarray:
    """The frequencies, with the band's edge for each at which ``form[0, 0] + form[1, 1] ω²`` is positive."""
    if band is None or (low := band.form[0, 0]) * (high := band.form[1, 1]) >= 0:
        return omega
    return np.where(low + high * omega**2 <= 0, omega, np.copysign(np.sqrt(-low / high), omega))


def responses_in(Z: np.ndarray, L: np.ndarray, response: Response, band: Band | None) -> np.ndarray:
    """Vectors g, one a row, that are responses to rounding, and whose ``Re g g*`` nearly add up to Z.

    For ``Z = U U'``, ``L'ZR + R'ZL = 0`` says that an orthogonal matrix takes ``(L - R)'U`` to ``(L + R)'U``.
    Its eigenvectors turn the columns of U into responses, as in Rantzer's proof of the lemma.
    """
    values, V = np.linalg.eigh(Z)
    U = (V * np.sqrt(np.maximum(values, 0.0)))[:, values > 1e-8 * values[-1]]
    if not U.size:
        return np.zeros((0, len(Z)), dtype=complex)
    R, X, Y = response.R, response.X, response.Y
    left, right = L.T @ U, R.T @ U
    weights = 1 / (np.linalg.norm(left, axis=1) + np.linalg.norm(right, axis=1) + 1e-100)[:, None]
    W, _, Wt = np.linalg.svd((weights * (left - right)).T @ (weights * (left + right)))
    T, turn = la.schur(W @ Wt, output="complex")
    near, omega = U @ turn, into_band(np.tan(np.angle(T.diagonal()) / 2), band)
    g = Y @ np.linalg.lstsq(Y, near - X @ (L.T @ near))[0]
    for _ in range(3):
        g += X @ response.states(omega, R.T @ g - 1j * omega * (L.T @ g))
    lengths = np.linalg.norm(g, axis=0)
    return (g * np.minimum(np.linalg.norm(near, axis=0) / (lengths + 1e-100), 1.0))[:, lengths > 0].T
