import re

import numpy as np
import pytest

import lmiform as lf
from lmiform.analysis.balancing import Balanced, balance
from lmiform.reduction import driver
from lmiform.reduction.consistency import Figures
from lmiform.systems.transforms import truncate
from lmiform_problems.models import kind as dense
from support import random_system, rescaled, response, swept_peak

G = random_system(1, states=6)
BT = "balanced-truncation"


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({"error": np.nan}, "finite"),
        ({"error": np.inf}, "finite"),
        ({"size": np.nan}, "finite"),
        ({"levels": (None, np.nan)}, "finite"),
        ({"error": 1e-4, "lossless": True}, "should lose nothing"),
        ({"error": 0.2, "tolerance": 0.1}, "misses the tolerance"),
        ({"error": 1e-8, "tolerance": 1e-9, "lossless": True}, "misses the tolerance"),
        ({"error": 1e-13, "tolerance": 0.0}, "misses the tolerance"),
        ({"error": 36.5}, "36.5 times the system's norm"),
        ({"error": 36.5, "excused": 30.0}, "times the system's norm"),
    ],
)
def test_contradictions_raise(figures, message):
    sound = {"error": 0.5, "size": 1.0, "rounding": 1e-12}
    Figures(**sound).check()
    with pytest.raises(lf.SolveError, match=message):
        Figures(**sound | figures).check()


@pytest.mark.parametrize("options", [{"order": 6}, {"tolerance": 1e-9}, {"order": 6, "norm": "h2"}])
def test_a_minimal_realization_that_has_lost_states_is_refused(monkeypatch, options):
    def lossy(system):
        balanced, hsv, _ = balance(system)
        return Balanced(truncate(balanced, 2), hsv[:2], hsv[2:])

    monkeypatch.setattr(dense, "balance", lossy)
    with pytest.raises(lf.SolveError, match="should lose nothing"):
        lf.reduce(G, method=BT, **options)


def test_a_search_that_misses_its_tolerance_is_refused(monkeypatch):
    monkeypatch.setattr(driver, "smallest_order", lambda reducer, _: reducer.at_order(1))
    with pytest.raises(lf.SolveError, match="misses the tolerance"):
        lf.reduce(G, tolerance=1e-3, relative=True, method=BT)


class Loud(lf.Method):
    samples = True

    def reduce(self, task):
        return lf.StateSpace.constant(np.full((task.target.outputs, task.target.inputs), 1e3))


def test_a_model_far_worse_than_zero_is_refused():
    omega = np.geomspace(0.1, 10, 20)
    for system in (G, lf.FrequencyData(omega, response(G, omega))):
        with pytest.raises(lf.SolveError, match="times the system's norm"):
            lf.reduce(system, 2, method=Loud())


def test_truncation_may_exceed_the_norm():
    den = np.poly([-1, -2 + 1j, -2 - 1j])
    result = lf.reduce(lf.StateSpace.from_tf(den * [1, -1, 1, -1], den), 0, method=BT)
    assert result.relative_error == pytest.approx(2)


def test_a_dc_gain_may_force_an_error_far_above_the_norm_in_a_band():
    result = lf.reduce(lf.StateSpace(-1, 1, 1), 0, band=(1e3, 1e4), match_dc=True)
    assert result.relative_error == pytest.approx(1e3, rel=1e-3)


@pytest.mark.parametrize("norm", ["hinf", "h2", "hankel"])
@pytest.mark.parametrize(("time", "gain"), [(1, 1), (1e9, 1e-12)])
@pytest.mark.parametrize("share", [0, 1e-12])
def test_a_system_that_is_zero_but_for_rounding_is_not_refused(norm, time, gain, share):
    T = np.linalg.qr(np.random.default_rng(0).normal(size=G.A.shape))[0]
    twin = lf.StateSpace(T.T @ G.A @ T, T.T @ G.B, (1 + share) * G.C @ T, G.D)
    result = lf.reduce(rescaled(G - twin, time=time, gain=gain), 12, norm=norm)
    assert result.error < 1e-10 * gain * (np.sqrt(time) if norm == "h2" else 1)


def test_a_band_in_which_the_gain_is_rounding_is_not_refused():
    lag = lf.StateSpace(np.eye(8, k=-1) - np.eye(8), np.eye(8, 1), np.eye(1, 8, 7))
    assert lf.reduce(lag, 8, band=(1e4, 1e5)).error < 1e-13


@pytest.mark.parametrize(("method", "sampled"), [("auto", False), ("auto", True), ("shmr", True)])
def test_a_costly_constraint_is_noted_with_both_errors(method, sampled):
    loud, omega = lf.StateSpace(np.diag([-1, -3, -50]), [1, 1, 1], [2, 3, 0.1]), np.geomspace(0.01, 100, 40)
    system = lf.FrequencyData(omega, response(loud, omega)) if sampled else loud
    result = lf.reduce(system, 1, method=method, preserve="bounded-real")
    (note,) = [note for note in result.notes if "without it" in note]
    constrained, free = map(float, re.findall(r"\d[\d.e-]*\d|\d", note))
    assert constrained == pytest.approx(swept_peak(loud) - 1, rel=0.01)
    assert 0.5 < free / lf.hankel_singular_values(loud)[1] < 2.1


def test_a_constraint_that_costs_little_is_not_noted():
    passive = lf.StateSpace(np.diag([-1, -3, -50]), [1, 1, 1], [2, 3, 0.1], 1)
    assert not lf.reduce(passive, 1, preserve="passivity").notes


def test_a_factorization_that_fails_in_a_method_is_a_solve_error():
    class Singular(lf.Method):
        def reduce(self, task):
            return np.linalg.inv(np.zeros((2, 2)))

    with pytest.raises(lf.SolveError, match="'Singular' broke down: Singular matrix"):
        lf.reduce(lf.example("autm"), 2, method=Singular)
