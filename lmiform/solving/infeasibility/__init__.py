"""When a certificate of infeasibility is a proof.

A solver's z has ``z in K`` and ``h'z < 0``, but ``G'z = 0`` only to a tolerance. That excludes the points
within some radius and no others, and the solutions of a defective or ill-conditioned problem lie far out.
So z is only a start, from which ``G'z = 0`` is solved to rounding without leaving K. Each module is one
way to do that, and each fails on the graded spectrum that z has when the problem is feasible far out.
"""

from functools import partial

import numpy as np

from lmiform.lowering import ConicProgram
from lmiform.lowering.blocks import Block
from lmiform.runtime import Deadline
from lmiform.solving.infeasibility.diagonal import on_diagonal
from lmiform.solving.infeasibility.face import on_face
from lmiform.solving.infeasibility.frequencies import on_frequencies
from lmiform.solving.infeasibility.interior import in_interior
from lmiform.solving.infeasibility.sparse_rows import sparse_rows
from lmiform.solving.verification import into_cone

__all__ = ["proof", "proven_bound", "radius"]

_LARGEST = 8000
"""With more entries in the variables than this, no matrix of the equations is formed."""


def radius(program: ConicProgram, z: np.ndarray) -> float:
    """The distance from the origin, as scaled, within which z as it is excludes every point."""
    duals = into_cone(program, z)
    pairs = list(zip(program.blocks, duals, strict=True))
    value = -sum(np.vdot(block.constant, dual) for block, dual in pairs)
    if value <= 1e-14 * sum(np.vdot(abs(block.constant), abs(dual)) for block, dual in pairs):
        return 0.0
    residual = np.linalg.norm(program.adjoint(duals))
    return float(value / residual) if residual > 1e-100 * value else np.inf


def proof(program: ConicProgram, z: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """A certificate that holds to rounding, from the solver's z; None if none is found."""
    size = abs(z).max()
    duals = into_cone(program, z / size)
    exact = None if program.kyp is None else on_frequencies(program, duals, partial(proof, deadline=deadline))
    small = program.substitution.entries <= _LARGEST
    rows = sparse_rows(program) if exact is None and small else {}
    if rows:  # With sparse LMIs this is the quicker way.
        exact = in_interior(program, duals, rows, deadline)
    if exact is None:
        exact = on_face(program, duals, deadline)
    if exact is None and small and not rows:
        exact = in_interior(program, duals, rows, deadline)
    if exact is None and small and not deadline.expired:
        exact = on_diagonal(program)
    return None if exact is None else size * exact


def proven_bound(program: ConicProgram, z: np.ndarray, deadline: Deadline) -> float | None:
    """A value of ``c'x`` that no point at any distance goes under, from the dual point z.

    That is a certificate for the program with one more inequality, ``c'x <= level``.
    """
    free, terms = program.substitution.free, abs(program.h) @ abs(z)
    level, order = -program.h @ z - 1e-2 * (terms or 1.0), np.argsort(free)
    cut = Block("linear", np.array([level]), free[order], -program.c[None, order])
    capped = ConicProgram(0 * program.c, (cut, *program.blocks), program.substitution)
    exact = proof(capped, np.append(1.0, z), deadline)
    return None if exact is None or exact[0] <= 0 else float(-program.h @ exact[1:] / exact[0])
