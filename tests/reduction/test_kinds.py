"""Kinds of problem and methods as plug-ins see them, and the conformance calls."""

from dataclasses import dataclass

import numpy as np
import pytest

import lmiform as lf
from lmiform import registry
from support import random_system, rescaled, response


@dataclass(frozen=True)
class Table:
    """A matrix, whose order is its rank: a problem with no dynamics at all."""

    left: np.ndarray
    right: np.ndarray

    @property
    def order(self):
        return self.left.shape[1]


class LowRank(lf.Kind):
    name, takes, default_method, norms, variables = "low-rank", Table, "svd", ("spectral",), ("left", "right")

    def prepare(self):
        self.matrix = self.system.left @ self.system.right
        self.size = np.linalg.norm(self.matrix, 2)

    def violation(self, model):
        return None

    def measure(self, model):
        return np.linalg.norm(self.matrix - model.left @ model.right, 2)

    def lower_bound(self, order):
        return np.append(np.linalg.svd(self.matrix)[1], 0)[order]


class Svd(lf.Method):
    name, kinds, norms = "svd", frozenset({"low-rank"}), ("spectral",)

    def reduce(self, task):
        U, values, Vt = np.linalg.svd(task.target.left @ task.target.right)
        return Table(U[:, : task.order] * values[: task.order], Vt[: task.order])


TABLE = Table(np.diag([8.0, 4, 2, 1]), np.eye(4))


@pytest.fixture(autouse=True)
def plug_ins(monkeypatch):
    registry.names("kind")
    monkeypatch.setattr(
        registry, "_entries", {name: dict(found) for name, found in registry._entries.items()}
    )
    lf.register("kind", "low-rank", LowRank)
    lf.register("method", "svd", Svd)


def test_a_kind_gets_everything_from_the_driver():
    result = lf.reduce(TABLE, order=2, time_limit=30)
    assert (result.error, result.lower_bound, result.relative_error) == pytest.approx((2, 2, 0.25))
    assert (result.kind, result.method, result.norm) == ("low-rank", "svd", "spectral")
    assert [each.error for each in lf.sweep(TABLE, [3, 1])] == pytest.approx([1, 4])
    assert lf.reduce(TABLE, tolerance=0.13, relative=True).order == 3
    assert lf.check_kind("low-rank", [TABLE]).passed[-4:] == [
        "meets_a_tolerance",
        "saves",
        "reports",
        "can_be_sent",
    ]
    rows = lf.benchmark(TABLE, [1], methods=["svd", "balanced-truncation"], norm="spectral", workers=1)
    assert [(row["status"], row["error"]) for row in rows] == [("ok", pytest.approx(4)), ("skipped", None)]


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (TABLE, {"order": 2, "method": "ankelhed-c"}, "kind 'low-rank'. No method|kind 'low-rank'. These"),
        (TABLE, {"order": 2, "match_dc": True}, "cannot honour match_dc"),
        (TABLE, {"order": (1, 1)}, "takes one whole number"),
        (random_system(0), {"order": 2, "method": "svd", "norm": "hinf"}, "kind 'model'. These methods can"),
    ],
)
def test_what_does_not_fit_is_refused(system, options, message):
    with pytest.raises(lf.InputError, match=message):
        lf.reduce(system, **options)


def test_a_file_that_does_not_name_its_kind(tmp_path):
    np.savez(tmp_path / "table.npz", left=TABLE.left, right=TABLE.right)
    assert lf.load(tmp_path / "table.npz", kind="low-rank").order == 4
    np.savez(tmp_path / "half.npz", left=TABLE.left)
    with pytest.raises(lf.InputError, match="read from left, right, and the file has left"):
        lf.load(tmp_path / "half.npz", kind="low-rank")


class Spy(lf.Method):
    name = "spy"

    def reduce(self, task):
        self.task, G = task, task.system
        return lf.StateSpace.constant(G.D, G.dt)


class OwnStates(Spy):
    realization = "given"


@pytest.mark.parametrize("kind", ["plain", "discrete"])
def test_a_method_is_told_its_units(kind):
    G, spy, omega = rescaled(random_system(1, kind), time=1e4, gain=1e-7), Spy(), np.array([3e3, 2e4])
    lf.reduce(G, order=1, method=spy)
    units = spy.task.units
    assert units.dt == G.dt
    inner = response(spy.task.system, units.frequencies_in(omega))
    assert units.gain * inner == pytest.approx(response(G, omega), rel=1e-8, abs=0)


def test_a_method_can_have_the_users_own_realization():
    G, spy = random_system(1, "non-minimal"), OwnStates()
    lf.reduce(lf.StateSpace(2 * G.A, 2 * G.B, G.C, G.D, 2 * np.eye(G.order)), order=G.order - 1, method=spy)
    assert (spy.task.system.A == G.A).all()
    assert (spy.task.system.B == G.B).all()
    assert spy.task.units.error == 1
    assert (lf.reduce(G, order=G.order, method=spy).model.A == G.A).all()
    for system, options, message in [
        (random_system(1, "discrete"), {}, "continuous time only"),
        (lf.StateSpace(np.diag([1.0, -1]), [1, 1], [1, 1]), {}, "must be stable"),
        (G, {"refine": True}, "refinement would not"),
    ]:
        with pytest.raises(lf.InputError, match=message):
            lf.reduce(system, order=1, method=spy, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["balanced-truncation", "singular-perturbation", "hankel-approximation", "ankelhed-c", "auto"]
)
def test_built_in_methods_conform(name):
    report = lf.check_method(name)
    assert report, report


@pytest.mark.slow
def test_built_in_kinds_conform():
    G, omega = lf.example("ankelhed-2"), np.geomspace(0.01, 100, 40)
    for name, system in {"model": G, "samples": lf.FrequencyData(omega, response(G, omega))}.items():
        report = lf.check_kind(name, [system], skip={"reports": "tested with the reports"})
        assert report, report


def test_the_checks_find_faults():
    class Careless(lf.Method):
        name = "careless"

        def reduce(self, task):
            print("working")
            G, self.calls = task.system, getattr(self, "calls", 0) + 1
            return lf.Candidate(lf.StateSpace.constant(G.D + 0.1 * self.calls), gamma=1e-9)

    class Hopeful(LowRank):
        def lower_bound(self, order):
            return 5.0

    assert {"keeps_its_levels", "repeats", "is_silent"} <= lf.check_method(Careless()).failed.keys()
    lf.register("kind", "low-rank", Hopeful)
    assert "bounds_hold" in lf.check_kind("low-rank", [TABLE]).failed


class Split(lf.StateSpace):
    pass


class Halves(lf.Kind):
    name, takes, default_method, options = "halves", Split, "first", frozenset({"match_dc"})
    variables = ("A", "B", "C")

    def parts(self, system):
        return system.order, 0


class First(lf.Method):
    name, kinds, options = "first", frozenset({"halves"}), frozenset({"match_dc"})

    def reduce(self, task):
        G, k = task.target, task.order
        return Split(G.A[:k, :k], G.B[:k], G.C[:, :k])


def test_the_driver_holds_a_plug_in_to_what_was_asked(tmp_path, monkeypatch):
    lf.register("kind", "halves", Halves)
    lf.register("method", "first", First)
    G = Split(-np.diag([1.0, 2, 3]), np.ones(3), np.ones(3))
    with pytest.raises(lf.SolveError, match="misses the DC gain"):
        lf.reduce(G, 2, match_dc=True)
    monkeypatch.setattr(Halves, "parts", lambda _, system: (2, 1) if system is G else (0, system.order))
    with pytest.raises(lf.SolveError, match=r"parts of \(0, 2\) states"):
        lf.reduce(G, (2, 0))
    np.savez(tmp_path / "sampled.npz", A=G.A, B=G.B, C=G.C, dt=0.1)
    with pytest.raises(lf.InputError, match="It has dt"):
        lf.load(tmp_path / "sampled.npz", kind="halves")
    with pytest.raises(lf.InputError, match="continuous time only"):
        lf.reduce(random_system(1, "discrete"), tolerance=1e-3, method=OwnStates())
