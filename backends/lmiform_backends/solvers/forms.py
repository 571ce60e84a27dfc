"""What the adapters share: the choice between a program and its dual, and the status of a stalled run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from lmiform.lowering import ConicProgram, FlatProgram
from lmiform.solving import RawResult, Status, require_memory
from lmiform_backends.solvers.sparsity import nonzeros_of

NEAR = 100
"""A solver that can make no more progress has converged if it is within this multiple of its tolerance."""
_WORTH_DUALIZING = 50  # With fewer variables either form is instant.


def stalled(error: float, tolerance: float) -> Status:
    """The status of a run that stopped early with `error` as its own largest residual or gap."""
    if error <= NEAR * tolerance:
        return Status.OPTIMAL
    return Status.INACCURATE if error <= 1e-3 else Status.FAILED


def separates(program: FlatProgram | ConicProgram, z: np.ndarray | None, tolerance: float) -> bool:
    """Whether a point z of the cone is a certificate of infeasibility, to within `tolerance`."""
    return z is not None and bool(np.linalg.norm(program.G.T @ z) < -tolerance * program.h @ z)


def require_flat(program: ConicProgram) -> None:
    """Refuse a program that fits in neither form, before its factors are multiplied out."""
    rows, size = len(program.h), program.size
    if any(block.factors for block in program.blocks):
        require_memory(8.0 * min(size, rows - size) ** 2, f"The Newton system for {size} variables")
    require_memory(50.0 * _nonzeros(program), f"The matrix of coefficients for {size} variables")


def flat_operations(program: ConicProgram) -> float:
    """A generous count for forming G, and for one iteration of a solver that treats it as dense."""
    size, cubes = float(program.size), sum(float(n) ** 3 for n in program.cones.semidefinite)
    cones = len(program.cones.semidefinite) + len(program.cones.second_order)
    forming = 2000 * _nonzeros(program) + 1e5 * cones
    return forming + size**3 / 3 + (2 * len(program.h) * size + 4 * cubes + 1e4 * cones) * size + 150 * cubes


def _nonzeros(program: ConicProgram) -> float:
    """About how many G has."""
    return sum(map(nonzeros_of, program.blocks))


def in_smaller_form(solve: Callable[[FlatProgram], RawResult], program: ConicProgram) -> RawResult:
    """Call `solve` on the program or on its dual, and give the answer to the program.

    The Newton system has a row for each variable. A matrix ``X >> 0`` under a few equalities has nearly as
    many variables as rows, so ``G'z = c`` leaves its dual only a few.
    """
    rows, size = len(program.h), program.size
    flat = FlatProgram(program.c, program.G, program.h, program.cones)
    if size >= _WORTH_DUALIZING and 0 < rows - size < size / 2:
        G = sparse.csr_array(flat.G)
        alone = np.flatnonzero(np.diff(G.indptr) == 1)
        covered, first = np.unique(G.indices[G.indptr[alone]], return_index=True)
        if len(covered) == size:  # Each variable has a row to itself, so the dual stays sparse.
            return _through_dual(solve, flat, alone[first])
    return solve(flat)


def _through_dual(solve: Callable[[FlatProgram], RawResult], flat: FlatProgram, own: np.ndarray) -> RawResult:
    """Solve ``minimize h'z subject to z = start + N u in K``, whose own dual point is ``h + G x``."""
    c, G, h, cones = flat
    identity = sparse.eye_array(len(h), format="csc")
    others = np.setdiff1d(np.arange(len(h)), own)
    inverse = identity[:, own] @ sparse.diags_array(1 / G[own].diagonal())  # G' @ inverse = I
    N = sparse.csc_array(identity[:, others] - inverse @ G[others].T)
    start = inverse @ c
    dual = solve(FlatProgram(N.T @ h, N, start, cones))
    u, slack = dual.x, dual.z
    if dual.status == Status.UNBOUNDED:
        return replace(dual, status=Status.INFEASIBLE, x=None, z=None if u is None else N @ u)
    if dual.status == Status.INFEASIBLE:
        return replace(dual, status=Status.UNBOUNDED, x=None if slack is None else inverse.T @ slack, z=None)
    x = None if slack is None else inverse.T @ (slack - h)
    return replace(dual, x=x, z=None if u is None else start + N @ u)
