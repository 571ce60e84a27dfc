"""A convex solve: run each candidate backend, verify, rescale if that helps, and keep the best answer."""

import time
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from lmiform.errors import SolveError
from lmiform.ir import Problem
from lmiform.ir.curvature import atoms_in
from lmiform.lowering import Interior, Lowered, lower
from lmiform.runtime import Deadline
from lmiform.solving.backend import Backend, RawResult
from lmiform.solving.determinants import determinants, growth_problem
from lmiform.solving.scale_sensitivity import has_partial_certificate, is_doubtful
from lmiform.solving.solution import Attempt, Solution
from lmiform.solving.status import Status
from lmiform.solving.verification import FEASIBILITY, OPTIMALITY
from lmiform.solving.verified_status import Verdict, check_all, describe_violation, judge, usable

_RUNS = 3
"""The most runs of one backend: the first, then each on a scaling taken from the point before."""
CONCLUSIVE = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE, Status.UNBOUNDED)


def solve_convex(lowered: Lowered, backend: Backend, deadline: Deadline) -> Solution:
    """The answer, after a second opinion under other scalings if it may owe something to this one."""
    deadline = _shortened(deadline, backend.time_limit)
    first = _solve(lowered, backend, deadline)
    unsettled = first.status in (Status.FAILED, Status.INACCURATE) and not deadline.expired
    if unsettled and (plain := lowered.plain()) is not lowered:
        other = _solve(plain, backend, deadline)
        first = replace(min(first, other, key=_fault), attempts=first.attempts + other.attempts)
    if (
        first.status in (Status.FAILED, Status.INACCURATE, Status.LIMIT)
        and determinants(lowered.problem)
        and not deadline.expired
    ):
        first = _unless_determinant_grows(first, lowered, backend, deadline)
    if deadline.expired or not is_doubtful(first, lowered):
        return first
    if first.status != Status.OPTIMAL:
        return _reconsidered(first, lowered, backend, deadline)
    assert first.lowered is not None and first.point is not None
    other = _solve(first.lowered.rescaled(first.point), backend, deadline)
    best = other if other.status == Status.OPTIMAL else first
    return replace(best, attempts=first.attempts + other.attempts)


def single_run(
    lowered: Lowered,
    backend: Backend,
    deadline: Deadline,
    after: Solution | None = None,
    tolerance: float = 0.0,
) -> Solution | None:
    """The verified outcome of the first run that `solve_convex` would make; None if it would make none.

    It aims for no better than `tolerance`, and sets out from an iterate of the run `after` if it can.
    """
    if lowered.contradiction or lowered.has_free_ray or not lowered.program.size:
        return None
    start = None
    if after and after.interior and after.lowered and after.lowered.presolved is lowered.presolved:
        start = after.interior._replace(z=after.interior.z * (after.lowered.unit / lowered.unit))
    for candidate in islice(backend.candidates(lowered.program), 1):
        candidate = _with(candidate, "tolerance", max(candidate.tolerance, tolerance))
        with suppress(SolveError):  # A full solve meets the refusal again, and tries the others.
            verdict, attempt = next(
                _runs(lowered, candidate, _shortened(deadline, backend.time_limit), start)
            )
            return replace(verdict.solution, backend=candidate.name, attempts=(attempt,))
    return None


def _reconsidered(first: Solution, lowered: Lowered, backend: Backend, deadline: Deadline) -> Solution:
    """Solve again with the data's units undone, and then in the units of each doubtful certificate."""
    attempts, scaled = first.attempts, lowered.balanced()
    checks = () if first.point is None else check_all(scaled, first.point, max(OPTIMALITY, backend.tolerance))
    if broken := [item.constraint for item in checks if not item.holds]:
        message = f"The point violates {broken[0]} in rows that are small beside the others."
        first = replace(first, status=Status.INACCURATE, checks=checks, message=message)
    for turn in range(_RUNS):
        other = _solve(scaled, backend, deadline)
        if turn and other.status == Status.INFEASIBLE:
            other = _unproven(other)
        attempts += other.attempts
        if (other.verified or other.status in CONCLUSIVE) and not is_doubtful(other, scaled):
            return replace(other, attempts=attempts)
        if not turn and not has_partial_certificate(other):
            other = first
        if deadline.expired or not has_partial_certificate(other):
            break
        assert other.lowered is not None and other.z is not None
        scaled = other.lowered.rescaled_to_dual(other.z)
    return replace(first, attempts=attempts)


def _unproven(solution: Solution) -> Solution:
    """An `infeasible` in the units of an earlier certificate, which can make a graded one look clean."""
    last = tuple(replace(item, status=Status.FAILED) for item in solution.attempts[-1:])
    return replace(solution, status=Status.FAILED, attempts=solution.attempts[:-1] + last)


def _shortened(deadline: Deadline, seconds: float | None) -> Deadline:
    return deadline if seconds is None else Deadline(min(seconds, deadline.remaining or np.inf))


def _solve(lowered: Lowered, backend: Backend, deadline: Deadline) -> Solution:
    if lowered.contradiction:
        if (elimination := lowered.presolved.elimination) is not None and not elimination.exact:
            message = "The equalities are too nearly dependent to tell whether they can be met."
            return Solution(problem=lowered.problem, status=Status.FAILED, message=message)
        return Solution(problem=lowered.problem, status=Status.INFEASIBLE, message=lowered.contradiction)
    solution = _search(lowered, backend, deadline) if lowered.program.size else _determined(lowered)
    if lowered.has_free_ray and solution.verified:
        message = "The objective improves in a direction that no constraint limits."
        return _without_point(solution, Status.UNBOUNDED, message)
    if lowered.has_free_ray and solution.has_point:
        return _without_point(solution, Status.FAILED, "The problem is either infeasible or unbounded.")
    if solution.status == Status.UNBOUNDED:
        # A ray shows that there is no optimum. The problem is unbounded only if it has a point, too.
        plain = _any_point(lowered, backend, deadline)
        solution = replace(solution, attempts=solution.attempts + plain.attempts)
        if plain.status == Status.INFEASIBLE:
            return replace(plain, problem=lowered.problem, attempts=solution.attempts)
        if not plain.verified:
            status = Status.LIMIT if plain.status == Status.LIMIT else Status.FAILED
            return replace(solution, status=status, message="The problem is infeasible or unbounded.")
    return solution


def _any_point(lowered: Lowered, backend: Backend, deadline: Deadline) -> Solution:
    """A search for a point that meets the constraints, and at which the objective is finite."""
    objective = lowered.problem.objective
    domain = 0 * objective if objective is not None and atoms_in(objective.affine) else None
    search = Problem(lowered.problem.constraints, minimize=domain)
    return solve_convex(lower(search, reuse=lowered), backend, deadline)


def _unless_determinant_grows(
    first: Solution, lowered: Lowered, backend: Backend, deadline: Deadline
) -> Solution:
    """`unbounded` if a ray raises a `log_det` in the objective and worsens none of the rest."""
    start = _any_point(lowered, backend, deadline)
    attempts = first.attempts + start.attempts
    if start.verified:
        ray = solve_convex(lower(growth_problem(lowered.problem, start)), backend, deadline)
        attempts += ray.attempts
        if ray.status == Status.UNBOUNDED:
            first = _without_point(
                first, Status.UNBOUNDED, "A determinant in the objective grows without limit."
            )
    return replace(first, attempts=attempts)


def _determined(lowered: Lowered) -> Solution:
    """The answer when lowering leaves no variable."""
    point = lowered.point(np.zeros(0))
    checks = check_all(lowered, point, FEASIBILITY)
    if broken := [item for item in checks if not item.holds]:
        for item in check_all(lowered, point, FEASIBILITY, strictly=False):
            if not item.holds:
                message = f"{item.constraint} fails whatever values the variables take."
                return Solution(problem=lowered.problem, status=Status.INFEASIBLE, message=message)
        message = describe_violation(broken[0])
        return Solution(
            problem=lowered.problem, status=Status.INACCURATE, message=message, point=point, checks=checks
        )
    status = Status.FEASIBLE if lowered.problem.objective is None else Status.OPTIMAL
    z = np.zeros(len(lowered.program.h))
    solution = Solution(
        problem=lowered.problem, status=status, point=point, checks=checks, lowered=lowered, z=z
    )
    return replace(solution, bound=solution.objective)


def _search(lowered: Lowered, backend: Backend, deadline: Deadline) -> Solution:
    start = time.perf_counter()
    attempts: list[Attempt] = []
    found: list[Solution] = []
    refusals = []
    for candidate in backend.candidates(lowered.program):
        allowed = deadline
        if any(solution.has_point for solution in found):  # A better point is worth only so much time.
            allowed = _shortened(deadline, max(5.0, 3 * (time.perf_counter() - start)))
        try:
            for verdict, attempt in _runs(lowered, candidate, allowed):
                if _refuted(verdict.solution, found):
                    attempts.append(
                        replace(attempt, status=Status.FAILED, message="An earlier run refutes this.")
                    )
                    break
                attempts.append(attempt)
                found.append(replace(verdict.solution, backend=candidate.name))
                if verdict.settled:
                    return replace(found[-1], attempts=tuple(attempts))
        except SolveError as refusal:
            refusals.append(refusal)
            attempts.append(Attempt(candidate.name, Status.FAILED, Status.FAILED, 0.0, None, str(refusal)))
        if deadline.expired or any(s.status in CONCLUSIVE or has_partial_certificate(s) for s in found):
            break
    if not found:
        raise refusals[0] if refusals else SolveError(f"The backend {backend.name!r} has no solver to run.")
    best = min(found, key=_fault)
    if deadline.expired and best.status not in CONCLUSIVE:
        best = replace(best, status=Status.LIMIT)
    return replace(best, attempts=tuple(attempts))


def _with(backend: Backend, option: str, value: float | None) -> Backend:
    changed = copy(backend)  # Not `replace`: a user's backend may have an __init__ of its own.
    object.__setattr__(changed, option, value)
    return changed


def _runs(
    lowered: Lowered, backend: Backend, deadline: Deadline, warm: Interior | None = None
) -> Iterator[tuple[Verdict, Attempt]]:
    previous, unit = None, lowered.unit
    for _ in range(_RUNS):
        start = time.perf_counter()
        program = replace(lowered.program, start=warm) if warm and previous is None else lowered.program
        raw = _with(backend, "time_limit", deadline.remaining or backend.time_limit).solve(program)
        if not isinstance(raw, RawResult):
            raise SolveError(
                f"The backend {backend.name!r} must return a RawResult; got {type(raw).__name__}."
            )
        verdict = judge(lowered, raw, backend.tolerance, unit, deadline)
        solution, seconds = verdict.solution, time.perf_counter() - start
        message = solution.message or raw.message
        attempt = Attempt(backend.name, Status(raw.status), solution.status, seconds, raw.iterations, message)
        yield verdict, attempt
        x = usable(raw.x, lowered.program.size)
        if x is None or deadline.expired or raw.status in (Status.LIMIT, Status.UNBOUNDED):
            return
        if has_partial_certificate(solution):
            return
        if previous is not None and _fault(solution) >= _fault(previous) and _gap(previous) < 1e-2:
            return
        had_ray = lowered.has_free_ray
        previous, lowered = solution, lowered.rescaled(lowered.point(x))
        if (
            lowered.has_free_ray and not had_ray
        ):  # Its program has no objective, so any point would be optimal.
            return


def _refuted(solution: Solution, earlier: list[Solution]) -> bool:
    """Whether a certificate, which holds only to a tolerance, contradicts a verified point or bound."""
    if solution.status == Status.INFEASIBLE:
        return any(other.verified for other in earlier)
    return solution.status == Status.UNBOUNDED and any(other.bound is not None for other in earlier)


def _fault(solution: Solution) -> tuple[bool, bool, bool, bool, float]:
    """The key by which the best answer sorts first."""
    error = max(0.0 if solution.verified else solution.violation, _gap(solution))
    return (
        solution.status not in CONCLUSIVE,
        not solution.has_point,
        not has_partial_certificate(solution),
        not solution.verified and error > 1e-5,
        error,
    )


def _gap(solution: Solution) -> float:
    if solution.gap is not None:
        return solution.gap
    return 0.0 if solution.problem.objective is None or solution.status in CONCLUSIVE else 1.0


def _without_point(solution: Solution, status: Status, message: str) -> Solution:
    return replace(
        solution, status=status, message=message, point=None, checks=(), z=None, bound=None, gap=None
    )
