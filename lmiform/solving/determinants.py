"""Whether a `log_det` in the objective grows without limit.

A logarithm has no ray along which it grows linearly, so no solver can show that. But along a ray on which X
stays semidefinite and its trace grows, so does the determinant of any definite X.
"""

from dataclasses import replace

from lmiform.ir import Expression, Problem, trace
from lmiform.ir.arrays import dense
from lmiform.ir.atoms import LogDet
from lmiform.solving.solution import Solution


def determinants(problem: Problem) -> list[LogDet]:
    """Those that have a weight in the objective."""
    terms = {} if problem.objective is None else problem.objective.affine.linear
    return [atom for atom, weight in terms.items() if isinstance(atom, LogDet) and dense(weight).any()]


def growth_problem(problem: Problem, start: Solution) -> Problem:
    """A problem that is unbounded if those can grow from `start` while the other terms get no worse."""
    assert problem.objective is not None
    gain, atoms = problem.objective if problem.maximizes else -problem.objective, determinants(problem)
    others = {unknown: weight for unknown, weight in gain.affine.linear.items() if unknown not in atoms}
    rest = Expression(replace(gain.affine, linear=others), (), gain.formula)
    constraints = [*problem.constraints, *(atom.argument >> 0 for atom in atoms)]
    if not rest.is_constant:
        constraints.append(rest >= start[rest] - abs(start[rest]))
    return Problem(constraints, maximize=sum(trace(atom.argument) for atom in atoms))
