"""KYP constraints against a frequency sweep."""

import numpy as np
import pytest

from lmiform.ir import Problem, Scalar, block_diag, kyp
from lmiform.solving import solve

BANDS = [(False, band) for band in (None, (0, 0.5), (1.5, 2.5), (4, np.inf))]
BANDS += [(True, band) for band in (None, (0, 0.5), (1, 2), (2.5, np.pi))]


@pytest.mark.parametrize("n", [3, 9])
@pytest.mark.parametrize(("discrete", "band"), BANDS)
def test_the_least_level_is_the_peak_gain_on_the_band(n, discrete, band):
    draw = np.random.default_rng(n).normal
    A, B, CD = draw(size=(n, n)) / np.sqrt(n), draw(size=(n, 2)), draw(size=(2, n + 2))
    low, high = band or (0, np.pi if discrete else np.inf)
    omega = np.tan(np.linspace(np.arctan(low), np.arctan(high), 20001))
    omega = np.linspace(low, high, 20001) if discrete else omega
    s = np.exp(1j * omega) if discrete else 1j * omega
    response = CD[:, :n] @ np.linalg.solve(s[:, None, None] * np.eye(n) - A, B) + CD[:, n:]
    level = Scalar("level")
    bound = kyp(
        A, B, CD.T @ CD - block_diag(np.zeros((n, n)), level * np.eye(2)), discrete=discrete, band=band
    )
    solution = solve(Problem(bound, minimize=level))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(np.linalg.norm(response, 2, axis=(1, 2)).max() ** 2, rel=1e-4)
    assert np.trace(solution.dual(bound)[n:, n:]) == pytest.approx(1, rel=1e-6)


def test_with_no_states_the_constraint_is_on_the_multiplier_alone():
    t = Scalar("t")
    problem = Problem(kyp(np.zeros((0, 0)), np.zeros((0, 2)), np.diag([1, 2]) - t * np.eye(2)), minimize=t)
    assert solve(problem).objective == pytest.approx(2)
