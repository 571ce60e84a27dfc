"""Solves with ``s E - A`` at one point, on the matrices as the user gave them."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.errors import InputError
from lmiform.systems.arrays import Array, dense


def solve_pencil(A: Any, E: Any, B: Array, point: complex, *, refinements: int = 0) -> Array:
    """``(point E - A)⁻¹ B`` from one LU factorization.

    Each refinement takes the residual in extended precision, where the platform has it, and the
    solution is then returned in that precision: differences of close responses keep their digits.
    """
    n = A.shape[0]
    mass = sp.eye_array(n, format="csc") if E is None else E
    try:
        if sp.issparse(A):
            from scipy.sparse.linalg import splu

            solve = splu(sp.csc_array(complex(point) * sp.csc_array(mass) - A)).solve
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("error", la.LinAlgWarning)
                solve = partial(la.lu_solve, la.lu_factor(complex(point) * dense(mass) - A))
    except (RuntimeError, la.LinAlgWarning):
        raise InputError(
            f"The response is infinite at {complex(point):.6g}, which is a pole. Leave that frequency out."
        ) from None
    X = solve(B.astype(complex))
    for _ in range(refinements):
        X = X.astype(np.clongdouble)
        X = X + solve((B + A @ X - point * (mass @ X)).astype(complex))
    return X
