"""LU factors of many sums of the same matrices, such as ``s E - A`` or ``s² M + s D + K`` at many s."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.errors import SolveError
from lmiform.numerics.arrays import Array, dense

#: A diagonal entry serves as a pivot if it has this share of the largest in its column.
_PIVOT_SHARE = 1e-3
#: By default SuperLU merges small subtrees into dense blocks, which in a minimum-degree order of an
#: unstructured mesh takes 30 times as long. Narrow panels halve the time again.
_SUPERNODES = {"relax": 1, "panel_size": 4}
#: METIS, if it is installed, orders matrices of this size with this many entries in a typical column.
_MESH_SIZE, _MESH_ENTRIES = 5000, 7


@dataclass(frozen=True)
class Factors:
    """The LU factors of a matrix M. Sparse ones trade stable pivots for less fill, so refine a solve."""

    _solve: Callable[[Array, bool], Array]
    _real: bool
    #: The number of entries that are stored.
    entries: int

    def solve(self, B: Array, *, transposed: bool = False) -> Array:
        """``M⁻¹ B``, or ``M⁻ᵀ B``, which is not conjugated."""
        if self._real and np.iscomplexobj(B):
            return self._solve(B.real, transposed) + 1j * self._solve(B.imag, transposed)
        return self._solve(np.asarray(B, float if self._real else complex), transposed)


class _Arrangement(NamedTuple):
    """Sparse matrices with their rows and columns in an `order`, and their entries on one pattern."""

    order: Array
    pattern: Any
    #: A row for each matrix.
    entries: Array

    def sum(self, coefficients: Sequence[complex]) -> Any:
        pattern = self.pattern
        return sp.csc_array(
            (_sum(coefficients, self.entries), pattern.indices, pattern.indptr), pattern.shape
        )


class MatrixSum:
    """Real square matrices, whose sums ``Σ cᵢ Mᵢ`` are factorized in an order that is found once.

    The sums are sparse if the first matrix is. None stands for the identity.
    """

    def __init__(self, *terms: Any) -> None:
        self.size, self._sparse = terms[0].shape[0], sp.issparse(terms[0])
        form = sp.csc_array if self._sparse else dense
        self.terms = [form(sp.eye_array(self.size) if term is None else term) for term in terms]
        self._arranged: dict[bool, _Arrangement] = {}

    def factorize(self, *coefficients: complex) -> Factors | None:
        """The factors of one sum, which are real if the coefficients are; None if it is singular."""
        try:
            return self._sparse_factors(coefficients) if self._sparse else self._dense_factors(coefficients)
        except (RuntimeError, MemoryError) as error:
            if "singular" in str(error):
                return None
            raise SolveError(
                f"The LU factors of the model's {self.size:,} states do not fit in memory. Sample with fewer "
                "workers, through executor=, or on a larger machine."
            ) from error

    def _dense_factors(self, coefficients: Sequence[complex]) -> Factors | None:
        M = _sum(coefficients, self.terms)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", la.LinAlgWarning)
            LU = la.lu_factor(M)

        def solve(B: Array, transposed: bool) -> Array:
            return la.lu_solve(LU, B, trans=int(transposed), check_finite=False)

        return Factors(solve, np.isrealobj(M), M.size) if np.diag(LU[0]).all() else None

    def _sparse_factors(self, coefficients: Sequence[complex]) -> Factors:
        """Minimum degree on ``M + Mᵀ`` halves the fill of a mesh, as long as the pivots stay on the diagonal.

        Otherwise the columns are ordered by COLAMD, which bounds the fill under any pivoting.
        """
        from scipy.sparse.linalg import splu

        symmetric = self._nearly_symmetric
        if symmetric:
            M = self._arrangement(True).sum(coefficients)
            symmetric = _has_diagonal_pivots(M)
        order = self._arrangement(symmetric).order
        M = M if symmetric else self._arrangement(False).sum(coefficients)
        LU = splu(M, "NATURAL", diag_pivot_thresh=_PIVOT_SHARE if symmetric else 1.0, **_SUPERNODES)

        def solve(B: Array, transposed: bool) -> Array:
            X = np.empty(B.shape, B.dtype)
            X[order] = LU.solve(B[order], "T" if transposed else "N")
            return X

        return Factors(solve, np.isrealobj(M), int(LU.nnz))

    @cached_property
    def _pattern(self) -> Any:
        return sp.csc_array(sum(term != 0 for term in self.terms), dtype=float)

    @cached_property
    def _nearly_symmetric(self) -> bool:
        """Minimum degree also needs that no column is nearly full."""
        pattern = self._pattern
        mirrored = pattern.multiply(pattern.T).nnz > 0.9 * pattern.nnz
        return bool(mirrored and np.diff(pattern.indptr).max() < 10 * np.sqrt(self.size))

    def _arrangement(self, symmetric: bool) -> _Arrangement:
        if symmetric not in self._arranged:
            order = _fill_reducing_order(self._pattern, symmetric)
            # The imaginary part holds the places of the other terms' entries.
            terms = [(term + 1j * self._pattern)[order][:, order].sorted_indices() for term in self.terms]
            entries = np.array([term.data.real for term in terms])
            self._arranged[symmetric] = _Arrangement(order, terms[0], entries)
        return self._arranged[symmetric]


def _sum(coefficients: Sequence[complex], terms: Any) -> Any:
    first, *rest = (factor * term for factor, term in zip(coefficients, terms, strict=True))
    return sum(rest, first)


def _has_diagonal_pivots(M: Any) -> bool:
    if np.diff(M.indptr).min() == 0:
        return False
    largest = np.maximum.reduceat(np.abs(M.data), M.indptr[:-1])
    return bool(np.mean(np.abs(M.diagonal()) < 10 * _PIVOT_SHARE * largest) < 0.01)


def _fill_reducing_order(pattern: Any, symmetric: bool) -> Array:
    """Nested dissection halves the time on a large solid mesh, and doubles it on a circuit."""
    from scipy.sparse.linalg import spilu

    meshed = pattern.shape[0] >= _MESH_SIZE and np.median(np.diff(pattern.indptr)) >= _MESH_ENTRIES
    if symmetric and meshed and find_spec("pymetis"):
        import pymetis

        graph = sp.csr_array(sp.triu(pattern + pattern.T, 1))
        graph = graph + graph.T
        return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])
    # SciPy gives SuperLU's orders only with factors, so they are taken from ones that drop every entry.
    dominant = sp.csc_array(pattern + sp.diags_array(pattern.sum(axis=0) + pattern.sum(axis=1) + 1))
    method = "MMD_AT_PLUS_A" if symmetric else "COLAMD"
    return np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, permc_spec=method, **_SUPERNODES).perm_c)
