"""Child processes: what crosses the pipes, and what is left when things go wrong."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import lmiform as lf
from lmiform.runtime.processes.pool import Crash, OutOfTime, Pool


@pytest.fixture
def pool():
    pool = Pool()
    yield pool
    pool.stop_idle()


def never():
    return False


def test_a_child_is_kept_and_its_printing_is_shown_only_when_asked(pool, capfd):
    def noisy(report):
        os.write(1, b"\x80\x04 raw\n" * 20_000)
        print("模型", sys.stdin.read(), end="", file=sys.stderr)
        report(1)
        report(2)
        return os.getpid()

    reports = []
    first = pool.call(noisy, never, reports.append)
    assert (reports, capfd.readouterr()) == ([1, 2], ("", ""))
    assert pool.call(noisy, never, echo=True) == first != os.getpid()
    assert capfd.readouterr().out == "\ufffd\x04 raw\n" * 20_000 + "模型 "


def test_errors_come_back_even_if_they_cannot_be_pickled(pool):
    def odd(report):
        class Odd(Exception):
            pass

        raise Odd("its own words")

    with pytest.raises(ZeroDivisionError):
        pool.call(lambda report: 1 / 0, never)
    with pytest.raises(lf.SolveError, match="Odd: its own words"):
        pool.call(odd, never)
    with pytest.raises(TypeError, match="pickle"):
        pool.call(lambda report: threading.Lock(), never)
    with pytest.raises(lf.InputError, match="plain data"):
        pool.call(threading.Lock().acquire, never)
    assert pool.call(lambda report: 3, never) == 3


def test_a_child_that_exits_or_overruns_does_not_take_the_caller_along(pool):
    def flood(report):
        report(os.getpid())
        while True:
            print("still here")

    with pytest.raises(Crash, match="status 7. Its last output: last words"):
        pool.call(lambda report: print("last words", end="") or os._exit(7), never)
    pids = []
    with pytest.raises(OutOfTime):
        pool.call(flood, lambda: bool(pids), pids.append)
    assert not psutil.pid_exists(pids[0])
    assert pool.call(lambda report: 3, never) == 3


def test_threads_get_a_child_each(pool):
    with ThreadPoolExecutor(2) as threads:
        answers = threads.map(lambda value: pool.call(lambda report: -value, never), range(20))
    assert list(answers) == [-value for value in range(20)]


FORKING = """
import ctypes, os, sys, threading
from lmiform.runtime.processes.pool import Pool

pool, busy = Pool(), threading.Event()

def stuck(report):
    report(os.getpid())
    ctypes.PyDLL(None).sleep(200)

def started(pid):
    print(pid, flush=True)
    busy.set()

threading.Thread(target=pool.call, args=(stuck, bool, started), daemon=True).start()
busy.wait()
idle = pool.call(lambda report: os.getpid(), bool)
if os.fork() == 0:
    print(idle, pool.call(lambda report: os.getpid(), bool), flush=True)
sys.stdin.read()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="uses fork")
def test_a_killed_parent_leaves_no_child_though_its_fork_lives_on():
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", FORKING], stdin=pipe, stdout=pipe) as parent:
        busy, (idle, of_the_fork) = int(parent.stdout.readline()), map(int, parent.stdout.readline().split())
        children = [psutil.Process(busy), psutil.Process(idle)]
        parent.kill()
        for _ in range(600):
            children = psutil.wait_procs(children, timeout=0.1)[1]
            if all(child.status() == psutil.STATUS_ZOMBIE for child in children):
                break
        else:
            pytest.fail("a child outlived its parent")
        assert of_the_fork != idle and psutil.Process(of_the_fork).status() != psutil.STATUS_ZOMBIE


CUSTOMIZED = """
import numpy as np
import lmiform as lf

t = lf.Scalar("t")
solution = lf.solve(lf.Problem([t * np.eye(2) >> np.ones((2, 2))], minimize=t), backend="picos")
(row,) = lf.benchmark("example:autm", 2, methods="balanced-truncation")
print(solution.status, row["status"])
"""


@pytest.mark.slow
def test_a_sitecustomize_that_prints_and_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome')\nprint('no end of line: ', end='')\n")
    (tmp_path / "script.py").write_text(CUSTOMIZED)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True, timeout=200
    )
    assert (done.stdout, done.stderr) == ("Welcome\nno end of line: optimal ok\n", "")
