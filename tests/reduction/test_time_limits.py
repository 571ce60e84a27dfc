"""Time limits, on a clock that only chosen steps advance. benchmarks/time_limits.py uses the real one."""

import os
import time
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import scipy.sparse as sp

import lmiform as lf
from lmiform.analysis import levelset
from lmiform.descent import Descent
from lmiform.descent.gauss_newton import GaussNewton
from lmiform.descent.objective import ErrorNorm
from lmiform.reduction import task
from lmiform.runtime.budget import Budget, balance_seconds
from lmiform.sampling import sampler as sampling, truncation, vectorfit
from lmiform.solving.status import Status
from lmiform_problems.models import kind as dense
from support import random_system, response, swept_peak

G = random_system(5, "light", states=16)[0, 0]
BT = "balanced-truncation"


class Clock:
    def __init__(self, monkeypatch):
        self.now, self._patch = 0.0, monkeypatch.setattr
        self._patch(time, "monotonic", lambda: self.now)
        self.slow_down(1.0)

    def slow_down(self, factor):
        self._patch(Budget, "forecast", lambda _, nominal: factor * nominal)

    def charge(self, owner, name, seconds):
        """Each call of the function takes these seconds, which may depend on its arguments."""
        function = getattr(owner, name)

        def charged(*arguments, **options):
            self.now += seconds(*arguments) if callable(seconds) else seconds
            return function(*arguments, **options)

        self._patch(owner, name, charged)

    def holds(self, limit):
        return self.now <= limit + max(0.2 * limit, 2)


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def stopped(result):
    return any("stopped early" in note for note in result.notes)


def test_time_that_is_kept_ends_a_search_and_comes_back(clock):
    budget = Budget(100)
    with budget.keeping(50):
        clock.now = 60
        assert not budget.expired and budget.remaining < 10
        assert not budget.proceed(10) and budget.expired
    assert budget.cut_short and not budget.expired and budget.remaining == 40
    budget.require(50, "this")
    with pytest.raises(lf.SolveError, match="time limit of 100 s: that would take about 61 s more"):
        budget.require(61, "that")


def test_without_a_limit_nothing_is_timed_or_refused(monkeypatch):
    monkeypatch.setattr(Budget, "_slowness", None)
    budget = Budget()
    with budget.keeping(1e9, share=0.5):
        budget.require(budget.forecast(1e9), "anything")
        assert budget.proceed(1e9) and budget.remaining is None
    assert not budget.cut_short


@pytest.mark.parametrize("options", [{}, {"norm": "h2"}, {"method": "shmr"}])
def test_a_limit_that_is_not_reached_changes_nothing(clock, options):
    small, omega = random_system(0, states=5)[0, 0], np.geomspace(0.1, 10, 30)
    system = small if "norm" in options else lf.FrequencyData(omega, response(small, omega))
    limited, free = (lf.reduce(system, 1, time_limit=limit, **options) for limit in (100, None))
    assert (limited.error, limited.notes) == (free.error, free.notes)


@pytest.mark.parametrize("step", [0.3, 1.9])
def test_a_descent_begins_no_step_that_would_end_late(clock, step):
    clock.charge(ErrorNorm, "derivatives", step)
    result = lf.reduce(G, 6, time_limit=2)
    assert clock.holds(2) and stopped(result)
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=1e-6)


def test_the_search_leaves_time_to_measure_its_model(clock, monkeypatch):
    clock.charge(ErrorNorm, "derivatives", 0.5)
    clock.charge(dense.DenseModels, "measure", 4.0)
    monkeypatch.setattr(dense.DenseModels, "measuring_seconds", lambda *_: 4.0)
    result = lf.reduce(G, 6, time_limit=15)
    assert clock.holds(15) and stopped(result)
    assert result.baseline_error is None and "refined" in result.origin


@pytest.mark.parametrize("method", ["auto", BT, "ankelhed-c"])
def test_a_model_too_large_to_prepare_is_refused_at_once(clock, method):
    clock.slow_down(1e5)
    clock.charge(dense, "split", 100)
    with pytest.raises(lf.SolveError, match="time limit of 5 s: preparing 16 states"):
        lf.reduce(G, 4, method=method, time_limit=5)
    assert clock.now == 0


def test_work_that_may_not_end_in_time_is_done_in_a_child_that_can_be_killed():
    assert Budget(1e3).complete(os.getpid, 0, 1, "this") == os.getpid()
    assert Budget(1e3).complete(os.getpid, 0, 1e4, "this") != os.getpid()
    budget = Budget(1e3)
    with budget.keeping(share=1), pytest.raises(lf.SolveError, match="sleeping had not ended"):
        budget.complete(lambda: time.sleep(600), 0, 1e4, "sleeping")


def test_a_solver_that_gives_up_before_the_limit_leaves_balanced_truncation(clock, monkeypatch):
    monkeypatch.setattr(task, "solve", lambda problem, **_: lf.Solution(problem=problem, status=Status.LIMIT))
    clock.charge(task, "solve", 6)
    result = lf.reduce(G, 4, method="ankelhed-c", time_limit=10)
    assert result.origin == BT and stopped(result)


def test_a_sweep_shares_its_time(clock):
    searched = set()
    clock.charge(ErrorNorm, "derivatives", lambda _, sections: searched.add(sections.layout.order) or 0.2)
    results = lf.sweep(G, [2, 4, 6, 8], time_limit=4)
    assert clock.holds(4) and any(map(stopped, results))
    assert searched == {2, 4, 6, 8}


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lf.sweep, {"orders": range(15)}, "of the 15 orders were done"),
        (lf.reduce, {"tolerance": 1e-9}, "the least error by then"),
    ],
)
def test_orders_that_cannot_all_be_done_end_in_time(clock, monkeypatch, function, options, message):
    clock.charge(dense.DenseModels, "measure", 0.6)
    monkeypatch.setattr(dense.DenseModels, "measuring_seconds", lambda *_: 0.6)
    monkeypatch.setattr(dense.DenseModels, "bounds", None)
    with pytest.raises(lf.SolveError, match=message):
        function(G, method=BT, time_limit=3, **options)
    assert clock.holds(3)


def test_vector_fitting_stops_in_time(clock):
    omega = np.geomspace(0.1, 10, 200)
    noise = np.random.default_rng(0).normal(size=(200, 1, 1))
    clock.charge(vectorfit, "_relocated", 1.0)
    result = lf.reduce(lf.FrequencyData(omega, response(G, omega) + noise), 8, time_limit=1)
    assert clock.holds(1) and stopped(result)


def test_a_multiport_is_fitted_in_time(clock, data):
    samples = lf.load(data / "touchstone" / "PowerSI_example.S8P")
    clock.charge(truncation, "spectral_states", lambda model: balance_seconds(model.order))
    clock.charge(vectorfit, "_relocated", 0.5)
    clock.charge(Descent, "_look", 0.5)
    clock.charge(levelset, "_locate", 0.3)
    clock.charge(GaussNewton, "__init__", 1.0)
    result = lf.reduce(samples, 184, preserve="bounded-real", time_limit=5)
    assert clock.holds(5) and result.order <= 184
    # Whatever the constraint costs, the figure of a good fit is in the result.
    costs = [float(note.split()[-1][:-1]) for note in result.notes if "without it" in note]
    assert min([result.error, *costs]) < 0.02


class OneAtATime(Executor):
    """Runs a task when its answer is asked for, so the clock counts the samples that are waited for."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(None)
        future.result = lambda: function(*arguments)
        return future


@pytest.mark.parametrize(("limit", "answered"), [(2, False), (6, True), (15, True)])
def test_slow_samples_of_a_large_model(clock, limit, answered):
    A = sp.block_diag([G.A, -sp.eye_array(2000)], format="csc")
    large = lf.StateSpace(A, np.pad(G.B, ((0, 2000), (0, 0))), np.pad(G.C, ((0, 0), (0, 2000))), G.D)
    clock.charge(sampling, "sample_pencil", 0.5)
    options = {"method": BT, "time_limit": limit, "executor": OneAtATime()}
    if answered:
        assert any("Allow more time" in note for note in lf.reduce(large, 4, **options).notes)
    else:
        with pytest.raises(lf.SolveError, match="sampling the model would take"):
            lf.reduce(large, 4, **options)
    assert clock.holds(limit)
