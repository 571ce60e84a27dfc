from dataclasses import dataclass

import numpy as np
import pytest

import lmiform as lf
from hunting import rank_problems
from lmiform.solving import RawResult

A = np.array([[-1.0, 4.0], [0.0, -3.0]])
P = lf.Symmetric("P", 2)


def growth(rate):
    """Feasible from the largest real part of an eigenvalue of A upwards."""
    return lf.Problem([A.T @ P + P @ A << 2 * rate * P, P >> np.eye(2)])


def test_the_bracket_holds_the_spectral_abscissa():
    found = lf.bisect(growth, -5, 5, tolerance=1e-3)
    assert found.status == "optimal"
    assert -1.001 <= found.bound <= -1 <= found.level <= -0.999
    value = found.solution[P]
    assert np.linalg.eigvalsh(A.T @ value + value @ A - 2 * found.level * value).max() < 1e-6


@pytest.mark.parametrize("achieved", [False, True])
def test_the_greatest_level_is_the_decay_rate(achieved):
    A = np.array([[-1.0, 2.0], [-3.0, -4.0]])

    def decay(rate):
        return lf.Problem([A.T @ P + P @ A << -2 * rate * P, P >> np.eye(2)])

    def rate_of(solution):
        return -np.linalg.eigvals(np.linalg.solve(solution[P], solution[A.T @ P + P @ A])).real.max() / 2

    found = lf.bisect(decay, 0, 10, maximize=True, tolerance=1e-3, achieved=rate_of if achieved else None)
    assert found.status == "optimal"
    assert 2.497 <= found.level <= 2.5 + 1e-6 and 2.5 <= found.bound <= 2.503
    assert found.history[0] == (0, "feasible")
    hopeless = lf.bisect(decay, 3, 10, maximize=True)
    assert (hopeless.status, hopeless.level, hopeless.bound) == ("infeasible", None, 3)


def test_a_certificate_that_owes_all_to_rounding_is_no_bound():
    """A triple eigenvalue at 0, which a change by rounding moves to 8e-6."""
    family, verdict, detail = rank_problems.case(3, 2483)
    assert (family, "for 0, companion of 3" in detail) == ("decay rate", True)
    assert verdict in ("right", "undecided"), detail


def test_a_fine_bracket_keeps_its_bound():
    found = lf.bisect(growth, -5, 5.3, tolerance=1e-6)
    assert found.status == "optimal"
    assert -1 - 2e-6 <= found.bound <= -1


def test_an_infeasible_top_ends_the_search():
    found = lf.bisect(growth, -5, -2)
    assert (found.status, found.level, found.bound, len(found.history)) == ("infeasible", None, -2, 1)


def test_the_low_end_is_no_bound_until_proven():
    found = lf.bisect(growth, 1, 2, tolerance=1e-2)
    assert (found.status, found.bound) == ("feasible", None)
    assert found.level == pytest.approx(1, rel=2e-2)


def test_a_failed_solve_proves_nothing():
    @dataclass(frozen=True, kw_only=True)
    class Mute(lf.Backend):
        def solve(self, program):
            raw = lf.registry.resolve("backend", "clarabel", lf.Backend).solve(program)
            return RawResult(lf.Status.FAILED) if raw.status == "infeasible" else raw

    found = lf.bisect(growth, -5, 5, tolerance=1e-2, backend=Mute())
    assert (found.status, found.bound) == ("feasible", None)
    assert found.level == pytest.approx(-1, rel=2e-2)
    assert lf.bisect(growth, -5, -2, backend=Mute()).status == "stalled"


def test_a_measured_level_skips_steps():
    x = lf.Scalar("x")

    def problem(level):
        return lf.Problem([x >= 2, x <= level], minimize=x)

    plain, measured = lf.bisect(problem, 0, 1e6), lf.bisect(problem, 0, 1e6, achieved=lambda s: s[x])
    assert measured.level == pytest.approx(2, rel=1e-6)
    assert len(measured.history) < len(plain.history) - 10


def test_time_runs_out():
    found = lf.bisect(growth, -5, 5, time_limit=1e-9)
    assert (found.status, found.bound, len(found.history)) == ("limit", None, 1)


@pytest.mark.parametrize(
    "arguments",
    [(growth, 1, 1), (growth, 0, np.inf), (growth, "0", 1), (None, 0, 1), (lambda level: 3, 0, 1)],
)
def test_bad_input(arguments):
    with pytest.raises(lf.InputError):
        lf.bisect(*arguments)
