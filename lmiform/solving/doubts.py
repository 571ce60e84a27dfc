"""Answers that passed verification, but might not in other units.

Verification has to take some sizes from the scaling. The tests here take none, so an answer that passes
them is beyond doubt. One that does not may well be right, and is only solved for again.
"""

import numpy as np

from lmiform.ir import LMI
from lmiform.lowering import ConicProgram, Lowered
from lmiform.solving.solution import Solution
from lmiform.solving.status import Status
from lmiform.solving.verification import OPTIMALITY, check, into_cone

_CHEAP = 200
"""With no more variables than this, a breakdown or a doubt about an optimum is worth another solve."""


def is_doubtful(solution: Solution, lowered: Lowered) -> bool:
    """Whether the answer to `lowered` might be another one under another scaling."""
    if solution.status == Status.FAILED:
        return lowered.program.size <= _CHEAP
    if solution.status == Status.INFEASIBLE:
        if solution.z is None or solution.lowered is None:
            return lowered.presolved.elimination is not None
        return not _cancels(solution.lowered.program, solution.z)
    if not lowered.program.size:
        return False
    priced = solution.status == Status.OPTIMAL and lowered.program.size <= _CHEAP
    if not (priced or solution.status == Status.FEASIBLE) or solution.point is None or not solution.violation:
        return False
    matrices = (node for node in lowered.nodes if isinstance(node, LMI))
    return not all(check(node, solution.point, 0.0, OPTIMALITY, priced=priced).holds for node in matrices)


def _cancels(program: ConicProgram, z: np.ndarray) -> bool:
    """Whether ``G'z`` is small for each variable because its terms cancel, and not because they are small.

    An interior-point method leaves traces in rows that have no part in the certificate, so it is also
    tried without its smallest rows.
    """
    duals = into_cone(program, z)
    largest = max(abs(dual).max() for dual in duals)
    absolute = program.substitution.absolute()
    for cut in (0.0, 1e-8, 1e-6, 1e-4):
        parts, total = [], np.zeros(absolute.entries)
        for block, dual in zip(program.blocks, duals, strict=True):
            size = _entry_sizes(dual, cut * largest)
            parts.append(dual * (size > 0))
            block.absolute.add_adjoint(size, total)
        value = -sum(np.vdot(block.constant, part) for block, part in zip(program.blocks, parts, strict=True))
        if value > 0 and (abs(program.adjoint(parts)) <= OPTIMALITY * absolute.restrict(total)).all():
            return True
    return False


def _entry_sizes(dual: np.ndarray, least: float) -> np.ndarray:
    """The most that each entry can be, given the diagonal or the head of its cone; zero under `least`."""
    if dual.ndim == 3:
        diagonal = dual.diagonal(axis1=1, axis2=2)
        roots = np.sqrt(np.where(diagonal > least, diagonal, 0.0))
        return roots[:, :, None] * roots[:, None, :]
    heads = np.broadcast_to(dual[:, :1], dual.shape) if dual.ndim == 2 else dual
    return np.where(heads > least, heads, 0.0)
