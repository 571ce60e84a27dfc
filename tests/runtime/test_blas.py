"""BLAS threads: all that there are for large work, and as they were afterwards."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest

from lmiform.runtime import available_threads, blas, blas_threads


class Shared:
    """A library with one count for the process."""

    def __init__(self, count, layer):
        self.num_threads, self.threading_layer = count, layer

    def set_num_threads(self, count):
        self.num_threads = count


class Local(Shared, threading.local):
    """A library with a count for each thread."""


@pytest.fixture
def libraries(monkeypatch):
    found = [Shared(8, "pthreads"), Shared(1, "disabled"), Shared(4, "intel"), Local(6, "openmp")]
    monkeypatch.setattr(blas, "_libraries", lambda: found)
    return lambda: [library.num_threads for library in found]


def test_limits_nest_and_never_exceed_what_a_library_had(libraries):
    assert available_threads() == 8
    with pytest.raises(KeyError), blas_threads(1):
        with blas_threads(5):
            assert (libraries(), available_threads()) == ([5, 1, 4, 5], 5)
        assert (libraries(), available_threads()) == ([1, 1, 1, 1], 1)
        raise KeyError
    assert libraries() == [8, 1, 4, 6]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_overlapping_limits_hold_until_the_last_ends_and_leave_every_thread_as_it_was(libraries, order):
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b, ThreadPoolExecutor(1) as c:
        threads, limits = (a, b, c), [blas_threads(1) for _ in order]
        for thread, limit in zip(threads, limits, strict=True):
            assert thread.submit(available_threads).result() == 8
            thread.submit(limit.__enter__).result()
        for index in order:
            assert threads[index].submit(libraries).result() == [1, 1, 1, 1]
            threads[index].submit(limits[index].__exit__, None, None, None).result()
        assert [thread.submit(libraries).result() for thread in threads] == [[8, 1, 4, 6]] * 3


SCRIPT = """
import threading, warnings
from concurrent.futures import ThreadPoolExecutor
import control, cvxopt, numpy as np, threadpoolctl
import lmiform as lf
from lmiform_backends.solvers.structured import cholesky

def counts():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]

with threadpoolctl.threadpool_limits(2):
    warnings.simplefilter("error")
    before, seen, factorize = counts(), [], cholesky.lapack.spotrf
    cholesky.lapack.spotrf = lambda *a, **k: seen.append(counts()) or factorize(*a, **k)
    cholesky._LARGE = 1
    t = lf.Scalar("t")
    assert lf.solve(lf.Problem([t * np.eye(2) >> np.ones((2, 2))], minimize=t)).status == "optimal"
    assert seen[0] == before, (seen[0], before)

inside, go = [threading.Event(), threading.Event()], [threading.Event(), threading.Event()]

class Waiting(lf.Method):
    def reduce(self, task):
        inside[task.order].set()
        go[task.order].wait()
        return lf.StateSpace.constant(task.system.D)

before, calls = counts(), []
with ThreadPoolExecutor(2) as pool:
    for order in (0, 1):
        calls.append(pool.submit(lf.reduce, lf.example("autm"), order, method=Waiting))
        inside[order].wait(60)
    during = []
    for order in (0, 1):
        during += counts()
        go[order].set()
        calls[order].exception()
    assert set(during) == {1} and counts() == before, (during, counts(), before)
"""


def test_real_libraries_after_importing_control_and_after_overlapping_reductions():
    pytest.importorskip("control")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
