"""A small model that interpolates a large one, by projection on the solves of its samples.

With ``K = (σ E - A)⁻¹ E``, the states at s are ``Σ (σ - s)ᵏ Kᵏ (σ E - A)⁻¹ B``. A projection on the first
d of these moments, and on those of the transposed model, matches 2 d derivatives of the response at σ. So
one factorization does the work of many samples.
"""

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array, Band
from lmiform.numerics.pencil import Sample
from lmiform.numerics.subspaces import Basis, projected
from lmiform.sampling.projected import Projected
from lmiform.systems.statespace import StateSpace

#: The dense work grows with the cube of the order, and the samples that it saves cost as their factors do. So
#: the order is held to the root of the factors' entries, within these limits. With few ports a fit is cheap
#: too, and the lower limit is down to half.
_ORDER_LIMITS = (400, 1000)
#: The two bases take no more than these bytes.
_BASIS_BYTES = 8e8
#: A sample that was predicted to within this share of its allowed error adds nothing. Of any other, the
#: directions are left out that change the response by less than the second share of that error.
_PREDICTED, _DROPPED = 0.1, 1e-4
#: A direction that changes the response by less than the first share of it is never added, and one above
#: the second always is.
_NEGLIGIBLE, _TELLING = 1e-16, 1e-8
#: A direction with this share of a solve is its rounding.
_ROUNDING = 1e-14


class Projection:
    """The two bases, which are always equally wide."""

    def __init__(self, G: StateSpace) -> None:
        self.G, self._capacity = G, min(_ORDER_LIMITS[1], int(_BASIS_BYTES / (16 * G.order)))
        self._right, self._left = Basis(G.order, self._capacity), Basis(G.order, self._capacity)
        self._A = self._E = np.zeros((0, 0))
        fewer, more = sorted((G.inputs, G.outputs))
        #: How many moments a sample should have on each side.
        self.moments = 3 if fewer > 2 else 4
        #: False if it is full or has broken down, or if there are too many ports for it to pay.
        self.usable = (
            12 * fewer * self.moments <= min(self._capacity, _ORDER_LIMITS[0]) and more <= 4 * fewer + 8
        )
        #: The frequencies whose samples it has taken in full.
        self.absorbed: list[float] = []
        #: The model before the latest, and the one that new samples are put to the test against.
        self.earlier: Projected | None = None
        self.tested: Projected | None = None
        self._latest: Projected | None = None

    @property
    def order(self) -> int:
        return self._right.size

    def absorb(self, omega: float, sample: Sample, reach: float, allowed: float) -> None:
        """Take in what a sample adds within `reach` of its frequency, where an error is `allowed`."""
        if not allowed:
            self.absorbed.append(omega)
        if not (self.usable and np.isfinite(sample.noise)):
            return
        if allowed and self.tested:
            miss = self.tested(np.array([omega]))[0] - self.G.D - sample.value
            if np.linalg.norm(miss) <= _PREDICTED * allowed:
                return
        share = np.clip(_DROPPED * allowed / (np.linalg.norm(sample.value) + 1e-100), _NEGLIGIBLE, _TELLING)
        reach = reach if self.G.dt is None else 2 * reach / (1 + omega**2)
        right = self._right.lacking(_weighted(sample.right, reach))
        left = self._left.lacking(_weighted(sample.left, reach))
        # The error is about the product of what the two bases lack.
        pairs = zip(right.sizes, left.sizes, strict=False)
        count = sum(a * b > share and min(a, b) > _ROUNDING for a, b in pairs)
        lower = _ORDER_LIMITS[0] * min(0.4 + 0.1 * min(self.G.D.shape), 1)
        self.usable &= self.order + count <= min(max(np.sqrt(sample.factor_entries), lower), self._capacity)
        if count and self.usable:
            try:
                self._right.extend(right.vectors[:, :count])
                self._left.extend(left.vectors[:, :count])
            except np.linalg.LinAlgError:  # The new directions were rounding after all.
                self.usable = False

    def model(self, rate: float, band: Band) -> Projected:
        """The projected model, in a form that is most accurate at frequencies around `rate`."""
        if self._latest is None or len(self._A) < self.order:
            self.earlier, self._latest = self._latest, self._project(rate, band)
        return self._latest

    def _project(self, rate: float, band: Band) -> Projected:
        G, V, W = self.G, self._right.columns, self._left.columns
        rate *= 0.937  # A round number might be an unstable pole.
        self._A, self._E = projected(G.A, W, V, self._A), projected(G.E, W, V, self._E)
        shift = rate if G.dt is None else (1 + min(rate, 0.45)) / (1 - min(rate, 0.45))
        # The two bases can be nearly orthogonal to each other. Coordinates in which the shifted pencil is
        # the identity take that out of the eigenvectors, and show where it is singular but for rounding.
        U, sizes, Vt = la.svd(shift * self._E - self._A)
        rank = int(np.sum(sizes > 1e-16 * sizes.max(initial=0)))
        left, right = (X[:rank] / np.sqrt(sizes[:rank, None]) for X in (U.T, Vt))
        inverse = StateSpace(left @ self._E @ right.T, left @ (W.T @ G.B), G.C @ V @ right.T, G.D, dt=G.dt)
        return Projected(inverse, shift, band)


def _weighted(moments: tuple[Array, ...], reach: float) -> Array:
    """The terms of the series side by side, as large as they are at a distance `reach`, but at most one."""
    sizes = [la.norm(X.ravel("K"), check_finite=False) for X in moments]
    return np.hstack([X / (max(sizes[k], sizes[0] / reach**k) or 1.0) for k, X in enumerate(moments)])
