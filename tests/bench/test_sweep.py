import json
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pytest

import lmiform as lf
from lmiform.bench import read_rows
from lmiform.cli import main

BT = "balanced-truncation"


def pick(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def test_one_row_for_each_order_and_method_with_the_figures_of_reduce(capsys):
    assert main(f"bench example:autm --orders 4,5 --methods {BT},ankelhed-c --json".split()) == 0
    rows = json.loads(capsys.readouterr().out)
    assert pick(rows, "order", "method") == [(k, method) for k in (4, 5) for method in (BT, "ankelhed-c")]
    for row in rows:
        result = lf.reduce(lf.example("autm"), row["order"], method=row["method"])
        for name in ("error", "relative_error", "lower_bound", "gamma"):
            assert row[name] == pytest.approx(getattr(result, name), rel=1e-6)
        assert (row["status"], row["norm"], row["seed"]) == ("ok", "hinf", 0) and row["seconds"] > 0
        assert row["versions"]["numpy"] == np.__version__


def test_the_grid_has_no_pointless_repeats():
    class Direct(lf.Method):
        def reduce(self, task):
            X = lf.Symmetric("X", 2)
            lf.solve(lf.Problem([X >> np.ones((2, 2))], minimize=lf.trace(X)), backend=task.backend)
            return lf.StateSpace.constant(task.system.D)

    class Absent(lf.Backend):
        name = "absent"

        def unavailable(self):
            return "no licence"

        def solve(self, program):
            raise AssertionError

    rows = lf.benchmark(
        "example:ankelhed-1",
        1,
        methods=[BT, BT, Direct, "h2-rank", "hinf-rank"],
        strategies=["trace", "drop-rank"],
        backends=[Absent(), "cvxopt"],
        seed=3,
        workers=1,
    )
    assert pick(rows, "method", "strategy", "backend", "status") == [
        (BT, None, None, "ok"),
        ("Direct", None, "absent", "skipped"),
        ("Direct", None, "cvxopt", "ok"),
        ("h2-rank", None, None, "skipped"),
        ("hinf-rank", "trace", "absent", "skipped"),
        ("hinf-rank", "trace", "cvxopt", "ok"),
        ("hinf-rank", "drop-rank", "absent", "skipped"),
        ("hinf-rank", "drop-rank", "cvxopt", "ok"),
    ]
    assert "no licence" in rows[1]["reason"] and "h2 norm" in rows[3]["reason"]
    assert rows[5]["seed"] == 3 and "cvxopt" in rows[5]["versions"]
    rows = lf.benchmark("example:ankelhed-1", 1, methods=[BT, "ankelhed-c"], backends=Absent, workers=1)
    assert pick(rows, "backend", "status") == [(None, "ok"), ("absent", "skipped")]


def test_models_of_every_kind_in_the_norm_that_the_methods_share(tmp_path):
    G = lf.example("h2-two-modes")
    lf.save(tmp_path / "G.npz", G)
    omega = np.geomspace(0.1, 10, 9)
    unstable = lf.StateSpace(np.diag([1.0, 2, -1]), np.ones(3), np.ones(3))
    models = [tmp_path / "G.npz", (G.A, G.B, G.C, G.D), lf.FrequencyData(omega, G.response(omega)), unstable]

    class Quadratic(lf.Method):
        norms = ("h2",)

        def reduce(self, task):
            raise lf.SolveError("No luck.")

    rows = lf.benchmark(models, [1], methods=[BT, Quadratic], backends=["cvxopt", "clarabel"], workers=1)
    assert [row["status"] for row in rows] == ["ok", "failed"] * 2 + ["skipped"] * 4
    assert rows[0]["error"] == rows[2]["error"] == pytest.approx(lf.reduce(G, 1, method=BT, norm="h2").error)
    assert rows[1]["reason"] == "No luck." and "too low" in rows[6]["reason"]


@pytest.mark.slow
def test_a_hang_or_a_crash_costs_one_row_and_leaves_no_process(lab):
    sweep = lab.start(f"bench example:autm --orders 3 --methods crash,gated,{BT} --time-limit 1 --workers 1")
    rows = json.loads(sweep.communicate()[0])
    assert sweep.returncode == 0 and [row["status"] for row in rows[:2]] == ["crashed", "timeout"]
    assert "status 7" in rows[0]["reason"] and "last words" in rows[0]["reason"]
    assert rows[2]["error"] > 0
    lab.ended(lab.hung())


def test_a_method_that_heeds_its_deadline_keeps_its_model():
    class Patient(lf.Method):
        def reduce(self, task):
            while not task.deadline.expired:
                threading.Event().wait(0.01)
            return lf.StateSpace.constant(task.system.D)

    (row,) = lf.benchmark("example:autm", 0, methods=Patient, time_limit=0.2)
    assert row["status"] == "limit" and row["error"] == pytest.approx(lf.norm(lf.example("autm"), "hinf"))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_sweep_resumes_with_nothing_lost_or_repeated(lab, tmp_path, how):
    command = "bench example:autm --orders 1-4 --methods gated --rows rows.jsonl --workers 1"
    sweep = lab.start(command)
    lab.hung()
    family, before = lab.family(sweep.pid), read_rows("rows.jsonl")
    with pytest.raises(lf.InputError, match="Another sweep"):
        lf.benchmark("example:autm", 1, methods=BT, rows="rows.jsonl")
    sweep.send_signal(getattr(signal, how))
    printed = sweep.communicate()[0]
    lab.ended(family)
    assert how == "SIGKILL" or (sweep.returncode, json.loads(printed)) == (130, before)
    with open("rows.jsonl", "a") as file:
        file.write('{"model": "example:autm", "ord')
    rows = json.loads(lab.start(command).communicate()[0])
    assert len(before) == 2 and rows[:2] == before and rows == read_rows("rows.jsonl")
    assert pick(rows, "order", "status") == [(order, "ok") for order in (1, 2, 3, 4)]
    assert lab.log() == [1, 2, 3, 3, 4]


def test_a_change_is_not_mistaken_for_a_finished_row(tmp_path):
    @dataclass(frozen=True)
    class Refuser(lf.Method):
        norms = ("h2",)  # Its rows are saved without a worker having to start.
        effort: int = 1

        def reduce(self, task):
            raise AssertionError

    G, path = lf.example("autm"), tmp_path / "rows.jsonl"

    def key(model=G, effort=1, **options):
        rows = lf.benchmark(
            {"G": model}, 2, methods={"m": Refuser(effort)}, norm="hinf", rows=path, **options
        )
        return rows[0]["key"]

    changes = [{}, {"model": G[0, 0]}, {"effort": 2}, {"seed": 1}, {"time_limit": 5}, {"band": (0, np.inf)}]
    keys = [key(**change) for change in changes]
    assert [key(**change, workers=3) for change in changes] == keys
    assert len(set(keys)) == len(read_rows(path)) == len(changes)


SCRIPT = """
import json, time
import numpy as np, threadpoolctl
import lmiform as lf

print("top")
SCALE = {scale}

class Mine(lf.Method):
    def reduce(self, task):
        import slow
        print("noise")
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        lf.solve(lf.Problem([lf.Scalar("x") >= 1]), backend="alias")
        note = f"{{threads}} {{np.random.rand()}} {{slow.SECONDS}}"
        return lf.Candidate(lf.StateSpace.constant(task.system.D + SCALE), notes=(note,))

system = time.time()  # Not what task.system means, so no part of the key.
lf.register("method", "mine", Mine)
lf.register("backend", "alias", "lmiform_backends.solvers.cvxopt:Cvxopt")
print(json.dumps(lf.benchmark("example:ankelhed-1", [1], methods="mine", rows="rows.jsonl", seed=5)))
"""
#: Moves the clock on by an hour while it is imported.
SLOW = (
    "import time\nSECONDS, clock = 3600, time.perf_counter\ntime.perf_counter = lambda: clock() + SECONDS\n"
)


@pytest.mark.slow
def test_a_script_without_a_main_guard(tmp_path):
    def run(scale):
        (tmp_path / "script.py").write_text(SCRIPT.format(scale=scale))
        done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
        top, rows = done.stdout.splitlines()
        assert (top, done.stderr) == ("top", "")
        return json.loads(rows)[0]

    (tmp_path / "slow.py").write_text(SLOW)
    first = run(0)
    assert f"1 {np.random.RandomState(5).rand()} 3600" in first["notes"] and first["seconds"] < 3600
    assert run(0) == first
    assert run(1)["error"] != first["error"]


class Locked(lf.Method):
    def __init__(self):
        self.lock = threading.Lock()

    def reduce(self, task):
        raise AssertionError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": []}, "at least one model"),
        ({"models": "missing.mat"}, "missing.mat"),
        ({"orders": [2.5]}, "whole numbers"),
        ({"orders": range(10**12)}, "more than 100,000 runs"),
        ({"methods": "ankelhed"}, "Did you mean"),
        ({"methods": Locked}, "cannot be sent"),
        ({"norm": "h3"}, "Unknown norm"),
        ({"band": (2, 1)}, "band"),
        ({"time_limit": 0}, "positive"),
        ({"workers": 0}, "workers"),
        ({"seed": -1}, "seed"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message):
    with pytest.raises(lf.InputError, match=message):
        lf.benchmark(**{"models": "example:autm", "orders": [2], "methods": BT} | options)
