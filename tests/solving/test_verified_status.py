"""No claim of a solver stands unless it is verified."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest

from lmiform.errors import SolveError
from lmiform.ir import Problem, Scalar, Symmetric, strict, trace
from lmiform.lowering import lower
from lmiform.solving import Backend, RawResult, Status, solve
from lmiform.solving.verified_status import check_all
from lmiform_backends.solvers.structured import Structured

P, I = Symmetric("P", 2), np.eye(2)
PROBLEM = Problem([P >> np.array([[2, 1], [1, 2]]), trace(P) <= 100], minimize=trace(P))


@dataclass(frozen=True, kw_only=True)
class Liar(Backend):
    name = "liar"
    change: Callable

    def solve(self, program):
        return self.change(Structured().solve(program))


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda raw: raw, "optimal"),
        (lambda raw: replace(raw, x=raw.x * 1.001), "inaccurate"),
        (lambda raw: replace(raw, x=raw.x * 1.001, z=raw.z * 1.001), "inaccurate"),
        (lambda raw: replace(raw, x=raw.x * 0.9999), "inaccurate"),
        (lambda raw: replace(raw, z=None), "inaccurate"),
        (lambda raw: replace(raw, status=Status.INACCURATE), "inaccurate"),
        (lambda raw: replace(raw, x=raw.x / 2), "failed"),
        (lambda raw: replace(raw, x=raw.x * np.nan), "failed"),
        (lambda raw: replace(raw, x=raw.x[1:]), "failed"),
        (lambda raw: replace(raw, status=Status.INFEASIBLE), "failed"),
        (lambda raw: replace(raw, status=Status.UNBOUNDED), "failed"),
        (lambda raw: RawResult(Status.INFEASIBLE), "failed"),
    ],
)
def test_a_false_claim_does_not_stand(change, status):
    solution = solve(PROBLEM, backend=Liar(change=change))
    assert solution.status == status
    assert solution.has_point == (status != "failed")
    assert solution.bound is None or solution.bound <= 4 + 1e-12
    assert {attempt.backend for attempt in solution.attempts} == {"liar"}


def test_a_chooser_goes_on_until_an_answer_is_verified():
    def refuse(raw):
        raise SolveError("too large")

    class Chooser(Liar):
        def candidates(self, program):
            return [Liar(change=refuse), Liar(change=lambda raw: RawResult(Status.INFEASIBLE)), Structured()]

    solution = solve(PROBLEM, backend=Chooser(change=None))
    assert [(item.claimed, item.status) for item in solution.attempts] == [
        ("failed", "failed"),
        ("infeasible", "failed"),
        ("optimal", "optimal"),
    ]
    assert solution.backend == "structured"
    with pytest.raises(SolveError, match="too large"):
        solve(PROBLEM, backend=Liar(change=refuse))


def holds(problem, value):
    point = {P.unknown: value[P.unknown.pattern]}
    return all(item.holds for item in check_all(lower(problem), point, 1e-7))


def test_a_point_that_is_huge_in_one_direction_buys_no_tolerance():
    T = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    for pole in (0.01, -0.01):
        A = T @ np.diag([pole, -1]) @ T.T
        assert holds(Problem([A.T @ P + P @ A << 0, P >> I]), T @ np.diag([1, 1e6]) @ T.T) == (pole < 0)


@pytest.mark.parametrize("pole", [0.01, -0.01])
@pytest.mark.parametrize("excuse", ["rescaling", "objective", "equality"])
def test_no_size_that_a_solver_can_inflate_buys_tolerance(excuse, pole):
    T, Q, t = np.array([[1, 1], [-1, 1]]) / np.sqrt(2), Symmetric("Q", 2), Scalar("t")
    A, huge = T @ np.diag([pole, -1]) @ T.T, T @ np.diag([2, 1e11 if pole > 0 else 1e8]) @ T.T
    values = {P: huge, Q: T @ np.diag([0.04, 2 * huge.trace() - 4]) @ T.T, t: np.ones((1, 1))}
    constraints = [A.T @ P + P @ A + Q == 0, Q >> 0] if excuse == "equality" else [A.T @ P + P @ A << 0]
    lowered = lower(Problem([*constraints, P >> I, t >= 1], minimize=t if excuse == "objective" else None))
    if excuse == "rescaling":
        z = lowered.program.from_blocks(
            np.full(block.constant.shape, float(block.kind == "linear")) for block in lowered.program.blocks
        )
        lowered = lowered.rescaled_to_dual(z)
        assert lowered.natural_size(0).min() > 1e9
    point = {variable.unknown: value[variable.unknown.pattern] for variable, value in values.items()}
    assert all(item.holds for item in check_all(lowered, point, 1e-7)) == (pole < 0)


def test_a_ray_is_no_proof_of_unboundedness_without_a_verified_point():
    def miss(raw):
        return raw if raw.status == Status.UNBOUNDED else replace(raw, x=np.full(1, 0.9999))

    t = Scalar("t")
    assert solve(Problem(t >= 1, maximize=t), backend=Liar(change=miss)).status == "failed"


@pytest.mark.parametrize("pole", [-1e-10, -1e-11, -1e-12, -1e-13])
def test_a_point_that_equalities_fix_is_not_infeasible_for_its_rounding(pole):
    T = np.array([[3, 4], [-4, 3]]) / 5
    A = T @ np.diag([pole, -1]) @ T.T
    assert solve(Problem([A.T @ P + P @ A == -I, P >> 0])).status != "infeasible"


def test_a_margin_below_the_tolerance_still_counts():
    problem = Problem([strict(P >> 0, margin=1e-10), trace(P) <= 1], minimize=trace(P))
    assert not holds(problem, np.diag([1, 0]))
    assert holds(problem, np.diag([0.5, 1e-10]))


def test_a_backend_that_cannot_run_says_why():
    class Absent(Structured):
        requires = {"no_such_solver": "pip install it"}  # noqa: RUF012

    with pytest.raises(SolveError, match="pip install it"):
        solve(PROBLEM, backend=Absent())


def test_a_solution_prints_its_facts_and_escapes_names():
    x = Scalar("<x>")
    assert repr(solve(PROBLEM)).startswith("status     optimal\nobjective")
    assert "&lt;x&gt;" in solve(Problem([x == 1, strict(x * I >> I)]))._repr_html_()
