"""Answers that passed verification, but might not in other units.

Verification has to take some sizes from the scaling. The tests here take none, so an answer that passes
them is beyond doubt. One that does not may well be right, and is only solved for again.
"""

from lmiform.ir import LMI
from lmiform.lowering import Lowered
from lmiform.solving.solution import Solution
from lmiform.solving.status import Status
from lmiform.solving.verification import OPTIMALITY, check

_CHEAP = 200
"""With no more variables than this, a breakdown or a doubt about an optimum is worth another solve."""


def has_partial_certificate(solution: Solution) -> bool:
    """Whether a solver has shown that there is no point within a large radius, and no more."""
    return solution.status == Status.FAILED and solution.z is not None


def is_doubtful(solution: Solution, lowered: Lowered) -> bool:
    """Whether the answer to `lowered` might be another one under another scaling."""
    if solution.status == Status.FAILED:
        return (
            lowered.program.size <= _CHEAP or has_partial_certificate(solution) or bool(lowered.contradiction)
        )
    if solution.status == Status.INFEASIBLE:
        return solution.z is None and lowered.presolved.elimination is not None
    if not lowered.program.size:
        return False
    priced = solution.status == Status.OPTIMAL and lowered.program.size <= _CHEAP
    if not (priced or solution.status == Status.FEASIBLE) or solution.point is None or not solution.violation:
        return False
    inside = {item.constraint for item in solution.checks if not item.violation}
    matrices = (node for node in lowered.nodes if isinstance(node, LMI) and node not in inside)
    return not all(check(node, solution.point, 0.0, OPTIMALITY, priced=priced).holds for node in matrices)
