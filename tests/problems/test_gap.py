"""The ν-gap, against its definition on a sweep."""

import numpy as np
import pytest
import scipy.linalg as la

import lmiform as lf
from lmiform.descent import ErrorNorm, Grid
from lmiform.systems import to_discrete
from lmiform_problems.gap.descent import Tangent
from lmiform_problems.gap.graph import Graph
from lmiform_problems.gap.methods import GapSearch

QUICK = GapSearch(effort=0.05)
TIMES = pytest.mark.parametrize("dt", [None, 0.1])


def swept_gap(G, H):
    """Vinnicombe's formula, with the winding number from the phase. No pole may be on the axis."""
    omega = np.append(0, np.geomspace(1e-4, 1e6, 6000))
    omega = omega if G.dt is None else 2 * np.arctan(omega) / G.dt
    first, second = G.response(omega), H.response(omega)

    def root(M):
        values, V = np.linalg.eigh(np.eye(M.shape[1]) + M)
        return V / np.sqrt(values)[:, None] @ V.mT.conj()

    def unstable(model):
        return np.sum(model.poles().real > 0 if G.dt is None else np.abs(model.poles()) > 1)

    phase = np.unwrap(np.angle(np.linalg.det(np.eye(G.inputs) + second.mT.conj() @ first)))
    if round((phase[-1] - phase[0]) / np.pi) != unstable(G) - unstable(H):
        return 1.0
    distance = root(second @ second.mT.conj()) @ (first - second) @ root(first.mT.conj() @ first)
    return np.linalg.norm(distance, 2, axis=(1, 2)).max()


@TIMES
@pytest.mark.parametrize("ports", [(1, 1), (2, 3)])
def test_the_error_is_the_gap_and_near_its_bound(dt, ports):
    rng = np.random.default_rng(3)
    A = rng.normal(size=(7, 7)) - 1.5 * np.eye(7)
    G = to_discrete(lf.StateSpace(A, rng.normal(size=(7, ports[1])), rng.normal(size=(ports[0], 7))), dt)
    assert not G.is_stable()
    result = lf.reduce(G, order=4, method=QUICK)
    assert result.error == pytest.approx(swept_gap(G, result.model), rel=1e-3)
    assert result.lower_bound <= result.error < 1.2 * result.lower_bound
    assert result.error < lf.reduce(G, order=4, method="nu-gap-truncation").error


def test_an_unstable_pole_may_go():
    """Slow poles on either side of the axis look like one integrator to a loop that crosses over at 10."""
    G = lf.StateSpace.from_zpk([-0.02, -0.01], [0.01, 0.03, -0.05], 10)
    result = lf.reduce(G, tolerance=0.01, norm="nu-gap")
    assert (result.order, result.norm) == (1, "nu-gap")
    assert result.error == pytest.approx(swept_gap(G, result.model), rel=1e-3)


def test_clustered_unstable_poles_are_factored():
    G = lf.StateSpace.from_zpk([], np.linspace(0.5, 0.65, 8), 1)
    frames = Graph(G).frames(np.geomspace(0.01, 100, 50))
    assert np.allclose(frames @ frames.mT.conj(), np.eye(2), atol=1e-5)


def test_the_best_constant_for_an_integrator():
    """On the Riemann sphere 1/s runs along a great circle, and the gain 1 is its pole."""
    result = lf.reduce(lf.StateSpace.from_tf([1], [1, 0]), order=0, norm="nu-gap")
    assert (result.error, result.lower_bound) == pytest.approx((np.sqrt(0.5),) * 2, rel=1e-6)


def test_a_model_that_is_near_at_every_frequency_may_fail_the_winding_condition():
    G, near = lf.StateSpace.from_tf([0.01], [1, -1]), lf.StateSpace.from_tf([-0.01], [1, 1])

    class Given(lf.Method):
        name, kinds, norms = "given", frozenset({"nu-gap"}), ("nu-gap",)

        def reduce(self, task):
            return near

    assert Graph(G).gap(near).value == swept_gap(G, near) == 1
    with pytest.raises(lf.SolveError, match="winding condition"):
        lf.reduce(G + lf.StateSpace.from_tf([0.01], [1, 5]), order=1, method=Given())


def test_the_derivatives_of_the_tangents():
    rng, omega = np.random.default_rng(0), np.geomspace(0.1, 10, 9)
    frames = np.array([la.qr(rng.normal(size=(5, 5)) + 1j * rng.normal(size=(5, 5)))[0] for _ in omega])
    point = Tangent(rng.normal(size=(4, 5)), 2, np.nonzero(np.ones((4, 5))), omega, frames)
    objective = ErrorNorm(Grid(omega, np.zeros((9, 2, 3)), np.ones(9)), 4, 5.0)
    step = 1e-6 * rng.normal(size=20)
    gradient, hessian = objective.derivatives(point)
    ends = [point.moved(step), point.moved(-step)]
    assert objective.value(ends[0]) - objective.value(ends[1]) == pytest.approx(2 * gradient @ step, rel=1e-5)
    change = objective.derivatives(ends[0])[0] - objective.derivatives(ends[1])[0]
    assert np.linalg.norm(change - 2 * hessian @ step) < 1e-4 * np.linalg.norm(change)


@pytest.mark.slow
def test_the_kind_conforms():
    report = lf.check_kind("nu-gap", [lf.StateSpace.from_zpk([-3], [1, -2, -10], 30)])
    assert report, report


def test_what_has_no_gap_is_refused():
    with pytest.raises(lf.InputError, match="nu-gap"):
        lf.reduce(lf.FrequencyData([1, 2], [1j, 1]), order=0, norm="nu-gap")
    with pytest.raises(lf.InputError, match="cannot honour band"):
        lf.reduce(lf.example("autm"), order=2, norm="nu-gap", band=(1, 2))
