"""`unbounded` needs a ray that holds to rounding."""

import numpy as np
import pytest

import lmiform as lf
from lmiform.lowering import lower
from lmiform.runtime import Deadline
from lmiform.solving.rays import proves_unbounded
from lmiform_backends.solvers.structured import Structured

Q = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
P, x = lf.Symmetric("P", 3), lf.Matrix("x", 3, 1).ravel()


def problem(kind, least):
    """Its optimum grows as the least eigenvalue of W falls, and is infinite when that is zero."""
    W = Q * [1, 0.1, least] @ Q.T
    if kind == "cone":
        return lf.Problem([lf.norm(W @ x) <= 1, Q[:, 2] @ x >= 0], maximize=Q[:, 2] @ x + x[0] / 9)
    return lf.Problem([P >> 0, lf.trace(W @ P) <= 1], maximize=getattr(lf, kind)(P))


@pytest.mark.parametrize("least", [1e-10, 1e-12])
@pytest.mark.parametrize("kind", ["trace", "log_det", "cone"])
def test_an_optimum_far_out_is_not_unbounded(kind, least):
    solution = lf.solve(problem(kind, least))
    assert solution.status in ("optimal", "inaccurate", "failed")
    if kind == "trace" and solution.status == "optimal":
        assert solution.objective == pytest.approx(1 / least, rel=1e-3)


@pytest.mark.parametrize("kind", ["trace", "log_det", "cone"])
def test_a_ray_on_a_rotated_face_is_unbounded(kind):
    assert lf.solve(problem(kind, 0.0)).status == "unbounded"


@pytest.mark.parametrize("least", [0.0, 1e-10])
@pytest.mark.parametrize("kind", ["trace", "cone"])
def test_a_rough_ray_is_refined_only_if_there_is_an_exact_one(kind, least):
    program = lower(problem(kind, least)).program
    ray = Structured().solve(program).x
    rough = ray / abs(ray).max() + 1e-6 * np.random.default_rng(1).normal(size=len(ray))
    assert proves_unbounded(program, rough, Deadline(None)) == (least == 0)
