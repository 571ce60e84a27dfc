"""From a backend's claim to the status that the library stands behind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmiform.ir.affine import Point
from lmiform.ir.curvature import atoms_in, evaluate, least_size
from lmiform.lowering import Lowered
from lmiform.runtime import Deadline
from lmiform.solving.backend import RawResult
from lmiform.solving.infeasibility import proof, radius
from lmiform.solving.rays import proves_unbounded
from lmiform.solving.solution import Solution
from lmiform.solving.status import Status
from lmiform.solving.verification import (
    FEASIBILITY,
    OPTIMALITY,
    Check,
    check,
    measure_gap,
    worst_of,
)

_USABLE = 1e-3
"""A point that violates a constraint by more than this is no point."""


class Verdict(NamedTuple):
    solution: Solution
    settled: bool
    """No further attempt could improve on it."""


def judge(lowered: Lowered, raw: RawResult, tolerance: float, unit: float, deadline: Deadline) -> Verdict:
    """Verify what a backend that aimed for `tolerance` says about ``lowered.program``.

    `unit` is the size of the objective that the data suggest. An optimum cannot be told from zero to any
    relative accuracy, so one that is negligible beside this unit is judged by its absolute error.
    """
    program, claimed = lowered.program, Status(raw.status)
    feasibility, optimality = max(FEASIBILITY, 10 * tolerance), max(OPTIMALITY, 10 * tolerance)
    x, z = usable(raw.x, program.size), usable(raw.z, len(program.h))
    empty = Solution(problem=lowered.problem, status=Status.FAILED, claimed=claimed, lowered=lowered)
    if claimed == Status.INFEASIBLE:
        if z is None or (reach := radius(program, z)) < 1 / optimality:
            return _unproven(empty, raw.z is None)
        if (exact := proof(program, z, deadline)) is not None:
            return Verdict(replace(empty, status=claimed, z=exact), True)
        message = (
            "The solver claimed infeasible, but its certificate only excludes points up to "
            f"{min(reach, 1e14):.0e} times the size that the data suggest. That is no proof: a larger point "
            "may be feasible."
        )
        return Verdict(replace(empty, z=z, message=message), False)
    if claimed == Status.UNBOUNDED:
        if x is None:
            return _unproven(empty, raw.x is None)
        if proves_unbounded(program, x, deadline):
            return Verdict(replace(empty, status=claimed), True)
        message = (
            "The solver claimed unbounded, but its ray does not hold to rounding. That is no proof: there "
            "may be an optimum far out."
        )
        return Verdict(replace(empty, message=message), False)
    empty = replace(empty, status=claimed if claimed == Status.LIMIT else Status.FAILED, message=raw.message)
    if x is None:
        return Verdict(empty, False)
    point, objective = lowered.point(x), lowered.problem.objective
    atoms = [] if objective is None else atoms_in(objective.affine)
    if outside := [atom.name for atom in atoms if not np.isfinite(atom.at(point)).all()]:
        message = f"{outside[0]} is not finite at the solver's point. The constraints may leave it no other."
        return Verdict(replace(empty, message=message), False)
    checks = check_all(lowered, point, feasibility)
    found = replace(empty, point=point, checks=checks, z=z, message="", interior=raw.interior)
    status = claimed if claimed == Status.LIMIT else Status.INACCURATE
    if not found.verified:
        worst = max((item for item in checks if not item.holds), key=lambda item: item.violation)
        message = describe_violation(worst)
        if worst.violation > _USABLE:
            return Verdict(replace(empty, message=f"{message} {raw.message}".strip()), False)
        found = replace(found, message=message)
    if not program.c.any():
        if not found.verified:
            return Verdict(replace(found, status=status), False)
        found = replace(found, z=np.zeros(len(program.h)), bound=found.objective)
        return Verdict(
            replace(found, status=Status.FEASIBLE if found.objective is None else Status.OPTIMAL), True
        )
    if z is None:
        message = found.message or "The solver gave no dual point, so optimality was not verified."
        return Verdict(replace(found, status=status, message=message), False)

    gap = measure_gap(program, x, z)
    error = lowered.unit * gap.error
    value = lowered.sign * lowered.unit * (program.c @ x) + lowered.offset
    size = max(abs(value), 1e-14 * min(unit, 1.0))
    if objective is not None and atoms:
        true = evaluate(objective.affine, point).item()  # The program's value only bounds the atoms.
        error, size = error + abs(true - value), max(size, np.sum(least_size(objective.affine)))
    known = error <= optimality * size
    rounding = 1e-14 * (lowered.unit * abs(program.c) @ abs(x) + abs(lowered.offset))
    negligible = max(feasibility * min(unit, 1.0), min(1e-11 * unit, 1e-5))
    zero = not known and abs(value) <= 100 * error and error <= negligible
    dual_holds = gap.residual <= optimality
    bound = lowered.sign * lowered.unit * gap.bound + lowered.offset if dual_holds else None
    found = replace(found, bound=bound, gap=error / (unit if zero else size))
    if claimed == Status.OPTIMAL and found.verified and dual_holds and (known or zero):
        # A zero may be a small number, which another run at its own scale would find.
        return Verdict(replace(found, status=Status.OPTIMAL), bool(known or error <= rounding))
    message = f"The objective's relative error is {found.gap:.1e} and the dual residual {gap.residual:.1e}."
    return Verdict(replace(found, status=status, message=found.message or message), False)


def check_all(
    lowered: Lowered, point: Point, tolerance: float, *, strictly: bool = True
) -> tuple[Check, ...]:
    """Each of the problem's constraints at a point; a KYP constraint by the worst of its LMIs.

    Unless it is checked `strictly`, a huge point is excused its rounding.
    """
    priced, growth = bool(lowered.program.c.any()), lowered.growth(point)

    def measured(at: int) -> Check:
        typical = growth * lowered.typical_size(at)  # A point may be as large as its objective shows.
        natural = lowered.natural_size(at)
        natural = natural if priced else np.minimum(natural, typical)
        return check(
            lowered.nodes[at], point, natural, tolerance, priced=priced, typical=typical if strictly else None
        )

    return tuple(
        worst_of(owner, list(map(measured, positions))) for owner, positions in lowered.owners.items()
    )


def describe_violation(item: Check) -> str:
    if item.slack >= 0:
        return f"The point is so large that rounding hides whether {item.constraint} holds."
    return f"The point violates {item.constraint} by {-item.slack:.1e} ({item.violation:.1e} relative)."


def usable(vector: np.ndarray | None, size: int) -> np.ndarray | None:
    """A backend's vector, if it has the right length and numbers that can be squared."""
    if vector is None:
        return None
    vector = np.asarray(vector, dtype=float).ravel()
    return vector if len(vector) == size and (abs(vector) < 1e100).all() else None


def _unproven(empty: Solution, missing: bool) -> Verdict:
    reason = "gave no certificate" if missing else "its certificate does not hold"
    return Verdict(replace(empty, message=f"The solver claimed {empty.claimed}, but {reason}."), False)
