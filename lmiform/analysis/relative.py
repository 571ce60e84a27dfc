"""The size of a relative error, ``G⁻¹ (G - model)`` times any input weight.

G⁻¹ may be unstable or improper, so the error is taken on a grid that follows all poles and zeros.
"""

from contextlib import suppress

import numpy as np

from lmiform.analysis.levelset import Peak, peak_gain
from lmiform.analysis.precise import precise_response
from lmiform.analysis.spectral_factors import inverse, mirrored
from lmiform.analysis.weighting import Factor, weighted
from lmiform.errors import LmiformError
from lmiform.numerics.arrays import Array, Band, largest_singular_values
from lmiform.numerics.grids import EVERYWHERE, climb, local_maxima, pole_grid, quadrature
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import to_continuous, unwarp, warp


class RelativeError:
    """`left` is the inverse of the whole system, and `target` its stable part.

    Frequencies are those of the continuous image, but in the results.
    """

    def __init__(
        self, left: Factor, right: Factor | None, band: Band | None, target: StateSpace, model: StateSpace
    ) -> None:
        self.left, self.right, self.target, self.model, self.dt = left, right, target, model, model.dt
        low, high = warp(np.array(band or EVERYWHERE), self.dt)
        self.band, self.error = (float(low), float(high)), Factor(target - model)
        self.poles = np.concatenate([each.poles for each in (self.error, left, right) if each])

    def energy(self) -> float:
        """The H2 norm."""
        if self.dt is None and np.isinf(self.band[1]) and self._driven().D.any():
            return np.inf
        omega, lengths = quadrature(self.poles, band=self.band, points=8)
        lengths = lengths if self.dt is None else lengths * 2 / (1 + omega**2)
        return float(np.sqrt(lengths @ np.sum(np.abs(self._at(omega)) ** 2, axis=(1, 2)) / np.pi))

    def peak(self, given: StateSpace | None = None) -> Peak:
        """With the target as it was `given`, a level-set test adds its peak and the heights are exact."""
        omega = pole_grid(self.poles, spacing=0.25, band=self.band)
        heights = self._gains(omega)
        tops = local_maxima(heights)[:200]
        tops = tops[heights[tops] >= 0.8 * heights.max()]
        peaks, heights = climb(self._gains, omega, heights, tops, rounds=9)
        omega = np.append(peaks[np.argsort(-heights)[:3]], self.band)
        if given is None:
            heights = self._gains(omega)
        else:
            omega = np.append(omega, self._level_set_peak())
            heights = np.array([self._precise(given, w) for w in unwarp(omega, self.dt)])
        return Peak(float(heights.max()), float(unwarp(omega, self.dt)[heights.argmax()]))

    def _at(self, omega: Array) -> Array:
        omega = unwarp(omega, self.dt)
        right = None if self.right is None else self.right.at(omega)
        return weighted(self.left.at(omega), self.error.at(omega), right)

    def _gains(self, omega: Array) -> Array:
        return largest_singular_values(self._at(omega))

    def _driven(self) -> StateSpace:
        return self.error.system if self.right is None else self.error.system @ self.right.system

    def _level_set_peak(self) -> list[float]:
        """Where the error peaks, if G⁻¹ has a stable equal in gain."""
        if self.band == EVERYWHERE:
            with suppress(LmiformError, np.linalg.LinAlgError):
                weight = mirrored(inverse(to_continuous(self.left.system)))
                return [peak_gain(weight @ to_continuous(self._driven())).frequency]
        return []

    def _precise(self, given: StateSpace, omega: float) -> float:
        """The gain at one of the user's frequencies, with `given` in both the error and the divisor."""
        at = np.array([omega])
        G, error = self.left.response(at)[0], self.error.at(at)[0]
        if np.isfinite(omega):
            with suppress(LmiformError):  # The given matrices may have a marginal pole that cancels.
                error = precise_response(given - self.model, omega)
                G = G - self.target.response(at)[0] + precise_response(given, omega)
        error = np.linalg.solve(G, error)
        return float(np.linalg.norm(error if self.right is None else error @ self.right.at(at)[0], 2))
