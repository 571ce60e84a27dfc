"""The structured backend against general solvers, on Ankelhed's algorithm C.

Each model is balanced and truncated to n states, and the LMIs for order n/5 are solved by each contestant
in a process of its own. lmiform is timed from the declaration to the verified answer, a peer from the
declaration to its unverified one; imports are left out, and on one thread the time is CPU time. A peer
*solves* a case if it returns lmiform's verified optimum to 1e-5. Needs the `peers` extra, and LMIFORM_DATA
set to the folder with slicot/.

    python benchmarks/solvers.py
    python benchmarks/solvers.py --models iss --states 60 100 --solvers structured
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from memory import peak_megabytes

SOLVERS = ["structured", "cvxpy-sdpa", "cvxpy-clarabel", "picos-cvxopt", "picos-qics"]
AGREEMENT = 1e-5
clock = time.process_time if os.environ.get("OMP_NUM_THREADS") == "1" else time.perf_counter


def with_lmiform(A: np.ndarray, B: np.ndarray, C: np.ndarray, k: int, solver: str) -> dict[str, Any]:
    from lmiform.lowering import lower
    from lmiform.solving import solve
    from lmiform_problems.models.ankelhed import algorithm_c

    start = clock()
    solution = solve(algorithm_c(A, B, C, k)[0], backend=solver)
    solved = clock()
    lower(algorithm_c(A, B, C, k)[0])
    times = {"seconds": solved - start, "compile": clock() - solved}
    return {"value": solution.objective, "status": solution.status, **times}


def with_cvxpy(A: np.ndarray, B: np.ndarray, C: np.ndarray, k: int, solver: str) -> dict[str, Any]:
    import cvxpy as cp

    start = clock()
    n, m = B.shape
    Qk, Xk, q = (cp.Variable((size, size), symmetric=True) for size in (k, k, n - k))
    level, zero = cp.Variable(), np.zeros((k, n - k))
    Q, X = cp.bmat([[Qk, zero], [zero.T, q]]), cp.bmat([[Xk, zero], [zero.T, q]])
    constraints = [
        Q @ A + A.T @ Q + C.T @ C << 0,
        cp.bmat([[X @ A + A.T @ X, X @ B], [B.T @ X, -level * np.eye(m)]]) << 0,
        Qk >> Xk,
    ]
    problem = cp.Problem(cp.Minimize(level), constraints)
    declared = clock() - start
    problem.solve(solver=solver.upper())
    times = {"seconds": clock() - start, "compile": declared + problem.compilation_time}
    return {"value": None if level.value is None else float(level.value), "status": problem.status, **times}


def with_picos(A: np.ndarray, B: np.ndarray, C: np.ndarray, k: int, solver: str) -> dict[str, Any]:
    import picos

    start = clock()
    n, m = B.shape
    Qk, Xk, q = (picos.SymmetricVariable(*pair) for pair in (("Qk", k), ("Xk", k), ("q", n - k)))
    level, zero = picos.RealVariable("level"), picos.Constant(np.zeros((k, n - k)))
    Q, X = picos.block([[Qk, zero], [zero.T, q]]), picos.block([[Xk, zero], [zero.T, q]])
    F, G, H = map(picos.Constant, (A, B, C))
    problem = picos.Problem()
    problem.minimize = level
    problem += Q * F + F.T * Q + H.T * H << 0
    problem += picos.block([[X * F + F.T * X, X * G], [G.T * X, -level * picos.I(m)]]) << 0
    problem += Qk >> Xk
    status = problem.solve(solver=solver, primals=None).claimedStatus
    return {"value": level.value, "status": status, "seconds": clock() - start}


def work(solver: str, folder: Path) -> None:
    """One contestant on the case in `folder`, after a tiny one that loads everything it imports."""
    front, _, name = solver.rpartition("-")
    run = {"": with_lmiform, "cvxpy": with_cvxpy, "picos": with_picos}[front]
    B = np.array([[1.0], [0.8], [0.5], [0.2]])
    sigma = np.array([1.0, 0.5, 0.2, 0.1])
    run(-B @ B.T / np.add.outer(sigma, sigma), B, B.T, 2, name)
    case = np.load(folder / "case.npz")
    result = run(case["A"], case["B"], case["C"], len(case["A"]) // 5, name)
    peak = peak_megabytes()
    (folder / f"{solver}.json").write_text(json.dumps({**result, "megabytes": peak}))


def multistart(solver: str, folder: Path, limit: float, threads: int) -> dict[str, Any]:
    pools = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS", "NUMBA_NUM_THREADS")
    command = [sys.executable, __file__, "--work", solver, str(folder)]
    environment = os.environ | dict.fromkeys(pools, str(threads))
    try:
        process = subprocess.run(command, capture_output=True, text=True, timeout=limit, env=environment)
    except subprocess.TimeoutExpired:
        return {"status": f"stopped at {limit:g} s"}
    if process.returncode:
        return {"status": f"failed: {(process.stderr.strip().splitlines() or ['killed'])[-1][:50]}"}
    return json.loads((folder / f"{solver}.json").read_text())


def difference(result: dict[str, Any], ours: dict[str, Any]) -> float | None:
    if result.get("value") is None or ours.get("status") != "optimal":
        return None
    return abs(result["value"] / ours["value"] - 1)


def verdict(results: dict[str, dict[str, Any]]) -> str:
    """How much faster the structured backend was than the fastest peer."""
    ours = results.get("structured", {})
    peers = {name: result for name, result in results.items() if name != "structured"}
    if ours.get("status") != "optimal" or not peers:
        return "no comparison"
    apart = {name: difference(result, ours) for name, result in peers.items()}
    solved = [name for name, gap in apart.items() if gap is not None and gap <= AGREEMENT]
    answered = [name for name, gap in apart.items() if gap is not None]

    def lead(names: list[str]) -> str:
        best = min(names, key=lambda name: peers[name]["seconds"], default=None)
        return "none" if best is None else f"{peers[best]['seconds'] / ours['seconds']:.1f}× ({best})"

    return f"speed-up on the fastest peer with the same optimum: {lead(solved)}; with any: {lead(answered)}"


def row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", nargs="+", default=["iss", "CDplayer", "beam"])
    parser.add_argument("--states", nargs="+", type=int, default=[20, 40, 60])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each process")
    parser.add_argument("--threads", type=int, default=1, help="for every contestant")
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        work(options.work[0], Path(options.work[1]))
        return
    if "LMIFORM_DATA" not in os.environ:
        parser.error("set LMIFORM_DATA to the folder with slicot/")
    from lmiform.analysis.balancing import balance
    from lmiform.io import load

    folder = Path(os.environ["LMIFORM_DATA"], "slicot")
    models = {name: balance(load(folder / f"{name}.mat")).system for name in options.models}
    titles = [
        "model",
        "states",
        "solver",
        "status",
        "seconds",
        "compile, s",
        "MB",
        "γ²",
        "relative difference",
    ]
    row(*titles)
    row(*["---"] * len(titles))
    verdicts = []
    for n, (name, G) in ((n, model) for n in options.states for model in models.items()):
        results: dict[str, dict[str, Any]] = {}
        with tempfile.TemporaryDirectory() as scratch:
            np.savez(Path(scratch, "case.npz"), A=G.A[:n, :n], B=G.B[:n], C=G.C[:, :n])
            for solver in sorted(options.solvers, key=SOLVERS.index):
                result = results[solver] = multistart(
                    solver, Path(scratch), options.time_limit, options.threads
                )
                result["apart"] = difference(result, results.get("structured", {}))
                styles = {
                    "seconds": ".2f",
                    "compile": ".3f",
                    "megabytes": ".0f",
                    "value": ".7e",
                    "apart": ".0e",
                }
                cells = [
                    "" if result.get(key) is None else format(result[key], styles[key]) for key in styles
                ]
                row(name, min(n, G.order), solver, result["status"], *cells)
        verdicts.append(f"- {name}, {n} states: {verdict(results)}")
    print("", *verdicts, sep="\n")


if __name__ == "__main__":
    main()
