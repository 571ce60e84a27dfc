"""Compensated products, Schur forms, scaling, pencils and frequency grids: arrays in, arrays out."""

from lmiform.numerics.algebraic import ImproperError, equilibrate
from lmiform.numerics.arrays import (
    MAX_DENSE_STATES,
    Array,
    adjoint,
    dense,
    largest_singular_values,
    real_rows,
)
from lmiform.numerics.compensated import split_product
from lmiform.numerics.factors import MatrixSum
from lmiform.numerics.grids import EVERYWHERE, climb, local_maxima, pole_grid, pole_margins, quadrature
from lmiform.numerics.pencil import factorize
from lmiform.numerics.scaling import state_scales
from lmiform.numerics.schur import Spectral, complex_schur, eigen, shifted_solve
from lmiform.numerics.structure import fast_first
from lmiform.numerics.subspaces import Basis, projected
from lmiform.numerics.vibration import applied, is_symmetric, normal_modes, spectral_shift

__all__ = [
    "EVERYWHERE",
    "MAX_DENSE_STATES",
    "Array",
    "Basis",
    "ImproperError",
    "MatrixSum",
    "Spectral",
    "adjoint",
    "applied",
    "climb",
    "complex_schur",
    "dense",
    "eigen",
    "equilibrate",
    "factorize",
    "fast_first",
    "is_symmetric",
    "largest_singular_values",
    "local_maxima",
    "normal_modes",
    "pole_grid",
    "pole_margins",
    "projected",
    "quadrature",
    "real_rows",
    "shifted_solve",
    "spectral_shift",
    "split_product",
    "state_scales",
]
