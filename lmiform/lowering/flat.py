"""A conic program as plain arrays, and the layouts that general solvers and files ask for."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmiform.lowering.program import Cones, triangle


class FlatProgram(NamedTuple):
    """``minimize c'x subject to h + G x in K``, laid out as in a ConicProgram but without its factors."""

    c: np.ndarray
    G: sparse.csc_array
    h: np.ndarray
    cones: Cones


def to_full(cones: Cones, *, arrows: bool = False) -> sparse.csr_array:
    """The map from packed rows to rows in which each matrix has all its n² entries, unweighted.

    With `arrows`, a second-order cone ``(t, v)`` becomes the matrix ``[t v'; v tI]``, which is positive
    semidefinite just when ``||v|| <= t``. The transpose of the map carries a dual point back.
    """
    parts = [sparse.eye_array(cones.linear)]
    vectors = {n: _arrow(n) if arrows else sparse.eye_array(n) for n in set(cones.second_order)}
    matrices = {n: _unpacking(n) for n in set(cones.semidefinite)}
    parts += [vectors[n] for n in cones.second_order] + [matrices[n] for n in cones.semidefinite]
    return sparse.csr_array(sparse.block_diag(parts))


def _arrow(n: int) -> sparse.coo_array:
    rest = np.arange(1, n)
    entries = np.concatenate([np.arange(n) * (n + 1), rest, rest * n])
    sources = np.concatenate([np.zeros(n, int), rest, rest])
    return sparse.coo_array((np.ones(len(entries)), (entries, sources)), shape=(n * n, n))


def _unpacking(n: int) -> sparse.coo_array:
    rows, columns, weights = triangle(n)
    sources = np.empty((n, n), int)
    sources[rows, columns] = sources[columns, rows] = np.arange(len(rows))
    return sparse.coo_array((1 / weights[sources.ravel()], (np.arange(n * n), sources.ravel())))
