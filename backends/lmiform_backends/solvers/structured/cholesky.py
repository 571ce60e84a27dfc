"""The factor of a Newton matrix that rounding may have made indefinite."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy.linalg import blas, lapack

from lmiform.runtime import blas_threads

_LARGE = 1000
"""A factorization of at least this order outweighs the rest of an iteration."""


class Cholesky:
    """``H = U'U``, in place, for one H after another. With `single`, a large one starts in float32."""

    def __init__(self, order: int, threads: int, *, single: bool = False) -> None:
        self.threads, self.shift = threads, 0.0
        self.single = single and order >= _LARGE
        """While H is well conditioned, a factor in single precision does as well in half the time."""
        self.U: np.ndarray = np.empty((order, order), np.float32 if self.single else float, order="F")

    def factorize(self, assemble: Callable[[np.ndarray], None], *, precisely: bool = False) -> None:
        """`assemble` writes the lower triangle of H into its argument. The diagonal is raised if need be."""
        if self.single and not precisely and self._attempt(assemble):
            return
        if self.single:
            self.single, self.U = False, np.empty(self.U.shape, order="F")
        while self.shift < 1e-2:
            if self._attempt(assemble):
                return
            self.shift = max(4 * self.shift, 1e-15)
        raise np.linalg.LinAlgError("the Newton matrix is not positive definite")

    def solve(self, vector: np.ndarray) -> np.ndarray:
        if not len(vector):
            return vector
        if self.single:
            return blas.strsv(self.U, blas.strsv(self.U, vector, trans=1), overwrite_x=True).astype(float)
        return blas.dtrsv(self.U, blas.dtrsv(self.U, vector, trans=1), overwrite_x=True)

    def inverse_form(self, C: np.ndarray) -> np.ndarray:
        """``C' H⁻¹ C``."""
        W = blas.dtrsm(1.0, self.U, C, trans_a=True) if C.size else C
        return W.T @ W

    def _attempt(self, assemble: Callable[[np.ndarray], None]) -> bool:
        H = self.U.T  # The lower triangle in row order is the upper one in column order.
        if not len(H):
            return True
        assemble(H)
        if self.shift:
            diagonal = abs(H.diagonal())
            np.fill_diagonal(H, np.where(diagonal > 0, diagonal, diagonal.max()) * (1 + self.shift))
        factorize = lapack.spotrf if self.single else lapack.dpotrf
        with blas_threads(self.threads) if len(H) >= _LARGE else nullcontext():
            self.U, failed = factorize(self.U, overwrite_a=True, clean=False)
        return not failed and bool(np.isfinite(self.U.diagonal()).all())
