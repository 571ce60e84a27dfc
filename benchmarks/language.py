"""`auto` beside CVXPY with Clarabel, on sparse LMIs, on many small blocks and on parameter sweeps.

Each problem is written once, in words that both libraries know. The time is CPU time on one thread, from the
declaration to the last answer, which lmiform verifies and CVXPY does not. Needs the `peers` extra.

    python benchmarks/language.py
    python benchmarks/language.py --cases banded-600 --backend clarabel --repeats 3
"""

import argparse
import os
import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1"))

import cvxpy as cp
import numpy as np
from scipy import sparse

import lmiform as lf

Declared = tuple[Any, list[Any], list[dict[Any, Any]]]
"""What to minimize, the constraints, and the values of the parameters for each solve."""

OURS = SimpleNamespace(
    scalar=lambda: lf.Scalar("t"),
    vector=lambda n: lf.Matrix("x", n, 1)[:, 0],
    matrix=lambda m, n: lf.Matrix("G", m, n),
    symmetric=lambda n: lf.Symmetric("P", n),
    diagonal=lambda n: lf.Diagonal("D", n),
    parameter=lambda *shape: lf.Parameter("p", *shape),
    block=lf.block,
    trace=lf.trace,
    norm=lf.norm,
    sum_squares=lambda x: lf.norm(x) ** 2,
    log_det=lf.log_det,
)
THEIRS = SimpleNamespace(
    scalar=cp.Variable,
    vector=cp.Variable,
    matrix=lambda m, n: cp.Variable((m, n)),
    symmetric=lambda n: cp.Variable((n, n), symmetric=True),
    diagonal=lambda n: cp.diag(cp.Variable(n)),
    parameter=lambda *shape: cp.Parameter(shape, nonneg=not shape),
    block=cp.bmat,
    trace=cp.trace,
    norm=cp.norm,
    sum_squares=cp.sum_squares,
    log_det=cp.log_det,
)
SWEEP = 100


def stable(n: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(count, n, n)) / np.sqrt(n) / 2 - 1.5 * np.eye(n)


def diagonal_lyapunov(A: Any, words: Any) -> Declared:
    P = words.diagonal(A.shape[0])
    return words.trace(P), [A.T @ P + P @ A << -np.eye(A.shape[0])], [{}]


def banded(n: int, words: Any) -> Declared:
    return diagonal_lyapunov(sparse.diags_array([0.8, -2.1, 1.2], offsets=[-1, 0, 1], shape=(n, n)), words)


def grid(side: int, words: Any) -> Declared:
    line = sparse.diags_array([0.8, -2.1, 1.2], offsets=[-1, 0, 1], shape=(side, side))
    return diagonal_lyapunov(sparse.kronsum(line, line), words)


def largest_cut(n: int, words: Any) -> Declared:
    """The dual of the relaxation, on a ring with n/4 random chords."""
    ends = np.random.default_rng(0).integers(n, size=(2, n // 4))
    W, D = np.roll(np.eye(n), 1, axis=0), words.diagonal(n)
    W[ends[0], ends[1]] = 1
    W += W.T
    return words.trace(D), [D >> np.diag(W.sum(axis=0)) - W], [{}]


def polytope(n: int, count: int, words: Any) -> Declared:
    """A bound on the H2 norm, with one Lyapunov matrix a vertex and two slack matrices for all."""
    level, F, G, constraints = words.scalar(), words.matrix(n, n), words.matrix(n, n), []
    for A in stable(n, count):
        P = words.symmetric(n)
        corner = P - F + A.T @ G.T
        lmi = words.block([[F @ A + A.T @ F.T + np.eye(n), corner], [corner.T, -G - G.T]])
        constraints += [lmi << 0, P >> 0, words.trace(P) <= level]
    return level, constraints, [{}]


def vertices(n: int, count: int, words: Any, *, common: bool = False) -> Declared:
    """The worst H2 norm among the vertices."""
    level, P, constraints = words.scalar(), words.symmetric(n), []
    for A in stable(n, count):
        P = P if common else words.symmetric(n)
        constraints += [A.T @ P + P @ A << -np.eye(n), words.trace(P) <= level]
    return level, constraints, [{}]


def periodic(n: int, count: int, words: Any) -> Declared:
    P = [words.symmetric(n) for _ in range(count)]
    steps = enumerate(stable(n, count) / 3)
    return sum(map(words.trace, P)), [A.T @ P[k] @ A - P[k - 1] << -np.eye(n) for k, A in steps], [{}]


def denoising(n: int, words: Any) -> Declared:
    x, signal = words.vector(n), np.sign(np.sin(np.arange(n) / 50)) + np.random.default_rng(0).normal(size=n)
    return words.norm(x - signal) + 0.1 * words.norm(x[1:] - x[:-1], 1), [], [{}]


def lyapunov_sweep(n: int, words: Any) -> Declared:
    A, P = words.parameter(n, n), words.symmetric(n)
    return words.trace(P), [A.T @ P + P @ A << -np.eye(n), P >> 0], [{A: M} for M in stable(n, SWEEP)]


def feedback_sweep(n: int, words: Any) -> Declared:
    """State feedback at each of many decay rates."""
    A, B = stable(n, 1)[0] + 1.5 * np.eye(n), np.random.default_rng(1).normal(size=(n, n // 2))
    rate, X, Y = words.parameter(), words.symmetric(n), words.matrix(n // 2, n)
    F = A @ X + B @ Y + rate * X
    values = [{rate: value} for value in np.linspace(0.1, 1, SWEEP)]
    return words.norm(Y, "fro") + words.trace(X), [F + F.T << 0, X >> np.eye(n)], values


def lasso_sweep(n: int, words: Any) -> Declared:
    generator, x, weight = np.random.default_rng(0), words.vector(n), words.parameter()
    residual = generator.normal(size=(2 * n, n)) @ x - generator.normal(size=2 * n)
    values = [{weight: value} for value in np.geomspace(0.1, 10, SWEEP)]
    return words.sum_squares(residual) + weight * words.norm(x, 1), [], values


def ellipsoid_sweep(n: int, words: Any) -> Declared:
    """The largest ellipsoid in a polytope whose faces move."""
    generator, X, centre = np.random.default_rng(0), words.symmetric(n), words.vector(n)
    faces, b = np.vstack([np.eye(n), -np.eye(n), generator.normal(size=(n, n))]), words.parameter(3 * n)
    inside = [words.norm(X @ a) + a @ centre <= b[i] for i, a in enumerate(faces)]
    return -words.log_det(X), inside, [{b: generator.uniform(2, 3, 3 * n)} for _ in range(SWEEP)]


CASES: dict[str, Callable[[Any], Declared]] = {
    **{f"banded-{n}": partial(banded, n) for n in (150, 600, 1500)},
    "grid-20x20": partial(grid, 20),
    "cut-300": partial(largest_cut, 300),
    "denoising-2000": partial(denoising, 2000),
    "polytope-4x256": partial(polytope, 4, 256),
    **{f"vertices-{n}x{count}": partial(vertices, n, count) for n, count in ((4, 256), (8, 256), (14, 16))},
    "common-8x256": partial(vertices, 8, 256, common=True),
    "periodic-6x100": partial(periodic, 6, 100),
    **{f"sweep-lyapunov-{n}": partial(lyapunov_sweep, n) for n in (3, 6, 12)},
    "sweep-feedback-6": partial(feedback_sweep, 6),
    "sweep-lasso-20": partial(lasso_sweep, 20),
    "sweep-ellipsoid-3": partial(ellipsoid_sweep, 3),
}


def with_lmiform(case: Callable[[Any], Declared], backend: str) -> tuple[list[Any], str]:
    cost, constraints, sweep = case(OURS)
    problem = lf.Problem(constraints, minimize=cost)
    solutions = [lf.solve(problem.at(values) if values else problem, backend=backend) for values in sweep]
    outcomes = sorted({f"{solution.status} by {solution.backend}" for solution in solutions})
    return [solution.objective for solution in solutions], ", ".join(outcomes)


def with_cvxpy(case: Callable[[Any], Declared]) -> list[float]:
    cost, constraints, sweep = case(THEIRS)
    problem, found = cp.Problem(cp.Minimize(cost), constraints), []
    for values in sweep:
        for parameter, value in values.items():
            parameter.value = value
        found.append(problem.solve(solver="CLARABEL"))
    return found


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    times = []
    for _ in range(repeats):
        start, result = time.process_time(), work()
        times.append(time.process_time() - start)
    return result, min(times)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--repeats", type=int, default=1, help="the least time of so many runs counts")
    options = parser.parse_args()
    for backend in ("clarabel", options.backend):  # Imports are left out of the times.
        with_lmiform(partial(banded, 30), backend)
    with_cvxpy(partial(banded, 30))
    print(
        "| case | lmiform, s | CVXPY, s | ratio | outcome | relative difference |",
        "| --- " * 6 + "|",
        sep="\n",
    )
    for name in options.cases:
        (ours, outcome), seconds = timed(partial(with_lmiform, CASES[name], options.backend), options.repeats)
        theirs, peer = timed(partial(with_cvxpy, CASES[name]), options.repeats)
        apart = abs(np.array(ours, dtype=float) / theirs - 1).max()
        print(
            f"| {name} | {seconds:.2f} | {peer:.2f} | {seconds / peer:.1f} | {outcome} | {apart:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
