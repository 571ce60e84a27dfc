"""The linear map from a program's variables to the free entries of all the unknowns."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from lmiform.ir.arrays import Coefficients


@dataclass(frozen=True, eq=False)
class Substitution:
    """The matrix T in ``entries = T x``: ``entries[free] = x`` and ``entries[basic] = D @ x``.

    The other entries are zero. Equalities and dependent variables are removed through T, which leaves
    the blocks and their factors as they are.
    """

    entries: int
    free: np.ndarray
    basic: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    D: Coefficients = None

    @property
    def is_identity(self) -> bool:
        return len(self.free) == self.entries

    def expand(self, x: np.ndarray) -> np.ndarray:
        """``T x``."""
        if self.is_identity:
            return x
        entries = np.zeros(self.entries)
        entries[self.free] = x
        if len(self.basic):
            entries[self.basic] = self.D @ x
        return entries

    def restrict(self, gradient: np.ndarray) -> np.ndarray:
        """``T' gradient``, for a vector or a dense matrix."""
        if self.is_identity:
            return gradient
        return (
            gradient[self.free] + self.D.T @ gradient[self.basic] if len(self.basic) else gradient[self.free]
        )

    def columns(self, G: sparse.csr_array) -> Coefficients:
        """``G T``."""
        if self.is_identity:
            return G
        G = G.tocsc()
        return (
            G[:, self.free] + G[:, self.basic] @ sparse.csc_array(self.D)
            if len(self.basic)
            else G[:, self.free]
        )

    def reduce(self, H: np.ndarray) -> np.ndarray:
        """``T' H T`` for a symmetric H given by its lower triangle, which is overwritten."""
        if self.is_identity:
            return H
        if not len(self.basic):
            return H[np.ix_(self.free, self.free)]
        return self.restrict(self.restrict(mirror(H)).T)

    def keep(self, variables: np.ndarray) -> "Substitution":
        """The map with all but these variables fixed at zero."""
        D = self.D[:, variables] if len(self.basic) else None
        return Substitution(self.entries, self.free[variables], self.basic, D)

    def absolute(self) -> "Substitution":
        return Substitution(self.entries, self.free, self.basic, abs(self.D)) if len(self.basic) else self


def mirror(H: np.ndarray) -> np.ndarray:
    """Copy the lower triangle of H onto the upper one, in place and in pieces that fit the cache."""
    for start in range(0, len(H), 128):
        stop = start + 128
        corner = H[start:stop, start:stop]
        corner[...] = np.where(np.tri(len(corner), dtype=bool), corner, corner.T)
        H[start:stop, stop:] = H[stop:, start:stop].T
    return H
