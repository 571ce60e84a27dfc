"""An H∞ norm as a KYP problem, on the structured backend and on the general solvers.

Each run has a process of its own and one thread, and is timed in CPU seconds from the declaration to the
verified answer. "Eig" is that time over one `scipy.linalg.eig` of A, and "error" is against `lmiform.norm`.
A model is a number of states, for a random stable system, or the name of a file in LMIFORM_DATA/slicot.

    python benchmarks/kyp.py
    python benchmarks/kyp.py --models iss beam CDplayer --backends structured
    python benchmarks/kyp.py --models 300 --ports 3 --forms kyp discrete band
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.linalg as la

import lmiform as lf
from lmiform.numerics import dense
from memory import peak_megabytes

FORMS = ["kyp", "hand", "discrete", "band"]
#: Above so many states a general solver takes minutes or gigabytes.
REACH = {"structured": np.inf, "cvxopt": 60, "clarabel": 60}


def model(name: str, ports: int) -> tuple[np.ndarray, ...]:
    if not name.isdigit():
        G = lf.load(Path(os.environ["LMIFORM_DATA"], "slicot", f"{name}.mat"))
        return dense(G.A), dense(G.B), dense(G.C)
    n, draw = int(name), np.random.default_rng(0).normal
    A = draw(size=(n, n)) / np.sqrt(n)
    return A - (la.eigvals(A).real.max() + 0.1) * np.eye(n), draw(size=(n, ports)), draw(size=(ports, n))


def norm(A: np.ndarray, B: np.ndarray, C: np.ndarray, form: str, backend: str) -> tuple[str, float]:
    """The status and the norm. By hand it is the bounded-real lemma as textbooks write it, with P ⪰ 0."""
    level, (p, m) = lf.Scalar("level"), (len(C), B.shape[1])
    if form == "hand":
        P = lf.Symmetric("P", len(A))
        rows = [[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -level * np.eye(m), 0], [C, 0, -level * np.eye(p)]]
        constraints = [lf.block(rows) << 0, P >> 0]
    else:
        M, band = lf.block_diag(C.T @ C, -level * np.eye(m)), (0, 10) if form == "band" else None
        constraints = [lf.kyp(A, B, M, discrete=form == "discrete", band=band)]
    solution = lf.solve(lf.Problem(constraints, minimize=level), backend=backend)
    return solution.status, (solution.objective or np.nan) ** (1 if form == "hand" else 0.5)


def work(name: str, ports: str, form: str, backend: str) -> None:
    norm(*model("3", 1), "kyp", backend)
    A, B, C = model(name, int(ports))
    A = la.expm(A) if form == "discrete" else A
    start = time.process_time()
    la.eig(A)
    eig, start = time.process_time() - start, time.process_time()
    status, value = norm(A, B, C, form, backend)
    seconds = time.process_time() - start
    peak = peak_megabytes()
    error = abs(value / lf.norm(lf.StateSpace(A, B, C, dt=1 if form == "discrete" else None)) - 1)
    print(
        json.dumps([len(A), status, f"{seconds:.2f}", f"{seconds / eig:.0f}", f"{peak:.0f}", f"{error:.0e}"])
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", nargs="+", default=["30", "60", "300", "600"])
    parser.add_argument("--ports", type=int, default=1, help="inputs and outputs of a random system")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS[:2])
    parser.add_argument("--backends", nargs="+", choices=REACH, default=list(REACH))
    parser.add_argument("--work", nargs=4, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        work(*options.work)
        return
    pools = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
    print(
        "| Model | Form | Backend | States | Status | Seconds | Eig | MB | Error |",
        "|---" * 9 + "|",
        sep="\n",
    )
    for name in options.models:
        states = len(model(name, options.ports)[0])
        for form in options.forms:
            for backend in (backend for backend in options.backends if states <= REACH[backend]):
                command = [sys.executable, __file__, "--work", name, str(options.ports), form, backend]
                run = subprocess.run(command, capture_output=True, text=True, env=os.environ | pools)
                cells = ["", run.stderr.strip()[-60:]] if run.returncode else json.loads(run.stdout)
                print(f"| {' | '.join(map(str, [name, form, backend, *cells]))} |", flush=True)


if __name__ == "__main__":
    main()
