"""A projected model as an interpolant: its response, its poles, and its stable part."""

import numpy as np
import scipy.linalg as la

from lmiform.analysis.splitting import separate
from lmiform.numerics.arrays import Array, Band
from lmiform.numerics.grids import pole_grid
from lmiform.numerics.schur import Spectral, eigen
from lmiform.sampling.instability import UNDAMPED, Suspects
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import to_continuous


class Projected:
    """The response ``C (I + (s - shift) A)⁻¹ B + D``, with the matrices of `inverse`.

    That form needs no invertible E. Frequencies and poles are those of the continuous image.
    """

    def __init__(self, inverse: StateSpace, shift: float, band: Band) -> None:
        self._inverse, self._shift, self._band = inverse, shift, band
        values, V = eigen(inverse.A)
        condition = np.linalg.cond(V, 1) if inverse.order else 0.0
        B = np.linalg.solve(V, inverse.B) if condition < 1e16 else np.linalg.pinv(V) @ inverse.B
        C = inverse.C @ V
        sizes = np.linalg.norm(B, axis=1) * np.linalg.norm(C, axis=0)
        self._form = Spectral(values.astype(complex), B, C)
        if not condition <= 1e3 * inverse.order:
            self._form = Spectral.of(inverse.A, inverse.B, inverse.C)
        poles = self._poles_of(values)
        residues = (
            sizes / (np.abs(values) + 1e-100) * (1 if inverse.dt is None else np.abs(1 - poles) ** 2 / 2)
        )
        nearest = 1j * np.clip(poles.imag, *band)
        near = (poles.imag >= 0) & (np.abs(poles) < 1e3 * band[1])
        #: The upper poles, and the most that each adds to the response in the band.
        self.poles, self.heights = poles[near], (residues / (np.abs(poles - nearest) + 1e-100))[near]

    def __call__(self, omega: Array) -> Array:
        s = 1j * omega
        points = 1 / (self._shift - (s if self._inverse.dt is None else (1 + s) / (1 - s)))
        return points[:, None, None] * self._form.transfer(points) + self._inverse.D

    def resonances(self, omega: Array, floor: float) -> Array:
        """The frequencies of the poles above `floor` that are narrow beside the gaps between `omega`."""
        poles = self.poles[
            (self.heights > floor) & (self.poles.imag > omega[0]) & (self.poles.imag < omega[-1])
        ]
        gaps = np.diff(omega)[np.searchsorted(omega, poles.imag) - 1]
        return poles.imag[np.abs(poles.real) < gaps / 2]

    def grid(self, floor: float, spacing: float) -> Array:
        """Frequencies that follow the poles above `floor`."""
        poles = self.poles[self.heights > floor]
        widths = np.maximum(np.abs(poles.real), UNDAMPED * np.abs(poles))
        return pole_grid(1j * poles.imag - widths, spacing=spacing, band=self._band)

    def suspects(self, earlier: "Projected | None", tolerance: float, thorough: bool) -> Suspects:
        """The poles that may not be stable: those that have settled, and at last all that matter.

        A projection also has poles that the large model lacks. They move as it grows, and are weak.
        """
        poles, heights, sizes = self.poles, self.heights, np.abs(self.poles)
        moves = np.full(len(poles), 0.0 if thorough else np.inf)
        if earlier is not None and earlier.poles.size:
            moves = np.abs(poles[:, None] - earlier.poles).min(axis=1)
        reach = np.maximum(poles.real, 1e-3 * sizes)
        settled = (moves < 1e-2 * reach) & (heights > tolerance)
        if thorough:
            settled |= (heights > tolerance) | ((moves < 1e-5 * reach) & (heights > 1e-6 * tolerance))
        doubtful = poles.real > -UNDAMPED * sizes - np.where(moves < 1e-6 * sizes, 3 * moves, 0)
        chosen = np.flatnonzero(settled & doubtful)
        chosen = chosen[np.argsort(-heights[chosen])]
        return Suspects(poles[chosen], np.clip(3 * moves, 1e-3 * reach, 0.1 * reach)[chosen])

    def stable_part(self) -> StateSpace:
        """The continuous image of the stable poles that the band reaches. Its D has no meaning."""
        T, Z = la.schur(self._inverse.A)
        poles = self._poles_of(np.diag(la.rsf2csf(T, Z)[0]))
        G = separate(self._inverse, T, Z, (poles.real < 0) & (np.abs(poles) < self._band[1]))[0]
        F = np.linalg.inv(G.A)
        return to_continuous(StateSpace(self._shift * np.eye(G.order) - F, F @ G.B, G.C, G.D, dt=G.dt))

    def _poles_of(self, values: Array) -> Array:
        poles = self._shift - 1 / (values + 1e-100 + 0j)
        return poles if self._inverse.dt is None else (poles - 1) / (poles + 1 + 1e-100)
