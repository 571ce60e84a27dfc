"""The rank strategies and the methods built on them, as Markdown tables.

    python benchmarks/rank.py [planted] [h2] [ebihara] [hinf] [real] [large]

With no argument, all but `real` and `large`, which take minutes and read the SLICOT models from the folder
that LMIFORM_DATA names.
"""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import lmiform as lf
from lmiform.systems.examples.prescribed import with_hankel_singular_values

STRATEGIES = ["convex-iteration", "alternating-projection", "log-det", "trace", "drop-rank"]
H2_PAPER = [
    ("h2-two-modes", 1, 0.0985086),
    ("h2-discrete", 2, 0.089119),
    ("autm", 4, 0.13494),
    ("autm", 5, 0.078078),
    ("autm", 6, 0.052709),
]
# The optimal level of Ebihara's LMIs at orders 1, 2, ..., from an independent implementation.
LEVELS = {
    "ankelhed-1": [0.10523, 0.0993],
    "ankelhed-2": [0.03253, 0.02024, 0.01979, 0.00517],
    "ankelhed-3": [2.17311, 1.13702, 0.29019, 0.10571, 0.10014],
}
# The least H∞ errors that direct optimization of the model had found.
BEST_KNOWN = [
    ("ankelhed-2", 1, 0.0324044),
    ("ankelhed-2", 2, 0.0201937),
    ("ankelhed-3", 1, 1.99004),
    ("ankelhed-3", 2, 1.00046),
    ("ankelhed-3", 3, 0.284383),
    ("autm", 4, 0.536506),
]
EBIHARA = ("ebihara-two-step", "ebihara-one-step")


def table(title: str, columns: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n### {title}\n\n| {columns} |\n{'|---' * (columns.count('|') + 1)}|")
    for row in rows:
        cells = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def planted_rows(share: float) -> Iterator[tuple]:
    """Random equations that a matrix of low rank meets, `share` times as many as it has free entries."""
    for strategy in STRATEGIES:
        found = false = solves = 0
        clock = time.perf_counter()
        for seed in range(20):
            random = np.random.default_rng(seed)
            n, r = int(random.integers(6, 13)), int(random.integers(1, 4))
            U, Z = random.normal(size=(n, r)), lf.Symmetric("Z", n)
            F = random.normal(size=(int(share * (n * r - r * (r - 1) // 2)), n * n))
            b = F @ (U @ U.T).ravel()
            solution = lf.solve(lf.Problem([F @ Z.ravel() == b, lf.rank(Z) <= r]), strategy=strategy)
            solves += len(solution.history)
            if solution.status == "feasible":
                values = np.linalg.eigvalsh(solution[Z])
                holds = abs(F @ solution[Z].ravel() - b).max() <= 1e-6 * abs(b).max()
                holds = holds and abs(values[:-r]).max() <= 1e-6 * values[-1]
                found, false = found + holds, false + (not holds)
        yield share, strategy, found, false, solves, f"{time.perf_counter() - clock:.1f}"


def planted() -> None:
    columns = "Equations a free entry | Strategy | Found of 20 | False claims | Convex solves | Seconds"
    table(
        "Planted solutions of low rank", columns, (row for share in (1.5, 1.1) for row in planted_rows(share))
    )


def h2() -> None:
    def row(name: str, order: int, paper: float) -> tuple:
        G = lf.example(name)
        result, size = lf.reduce(G, order, method="h2-rank"), lf.norm(G, "h2")
        starts = (trial.error / size for trial in result.tried[:2])
        return name, order, *starts, result.relative_error, paper, f"{result.seconds:.1f}"

    columns = "Model | Order | Best modes | After the LMI step | h2-rank | Paper | Seconds"
    table("Relative H2 errors by alternating projections", columns, (row(*case) for case in H2_PAPER))


def ebihara() -> None:
    cases = [
        (name, lf.example(name), order, level)
        for name, levels in LEVELS.items()
        for order, level in enumerate(levels, 1)
    ]
    for count in (2, 3, 4):
        G = with_hankel_singular_values([0.1] * count, order=10)
        cases.append((f"10 states, σ = 0.1 {count} times", G, 10 - count, 0.1))
    rows = (
        (name, order, level, *(lf.reduce(G, order, method=method).gamma for method in EBIHARA))
        for name, G, order, level in cases
    )
    table("Levels of Ebihara's LMIs", "Model | Order | Expected | Two-step | One-step", rows)


def hinf() -> None:
    def row(name: str, order: int, best: float) -> tuple:
        methods = ("ebihara-two-step", "hinf-descent", "hinf-rank")
        results = [lf.reduce(lf.example(name), order, method=method) for method in methods]
        return name, order, *(result.error for result in results), best, f"{results[-1].seconds:.1f}"

    columns = "Model | Order | Start | hinf-descent | hinf-rank | Best known | Seconds of hinf-rank"
    table("H∞ errors", columns, (row(*case) for case in BEST_KNOWN))
    G = lf.example("ankelhed-3")
    results = (
        lf.reduce(G, 2, method="hinf-rank", strategy=name) for name in [*STRATEGIES, "cone-complementarity"]
    )
    rows = ((result.strategy, result.error, f"{result.seconds:.1f}") for result in results)
    table("hinf-rank on ankelhed-3 at order 2", "Strategy | Error | Seconds", rows)


def slicot(name: str) -> lf.StateSpace:
    if "LMIFORM_DATA" not in os.environ:
        sys.exit("Set LMIFORM_DATA to the folder that holds slicot/.")
    return lf.load(Path(os.environ["LMIFORM_DATA"], "slicot", f"{name}.mat"))


def real() -> None:
    def row(name: str, norm: str) -> tuple:
        G, clock = slicot(name), time.process_time()
        result = lf.reduce(G, 10, method=f"{norm}-rank")
        seconds = time.process_time() - clock
        return (
            name,
            result.method,
            f"{result.error / lf.reduce(G, 10, norm=norm).error:.4f}",
            f"{seconds:.1f}",
        )

    rows = (row(name, norm) for norm in ("hinf", "h2") for name in ("build", "CDplayer", "iss", "beam"))
    table("Order 10 with no time limit", "Model | Method | Error over the default's | CPU seconds", rows)


def large() -> None:
    def row(name: str, method: str) -> tuple:
        result = lf.reduce(slicot(name), 10, method=method)
        return name, method, result.error, result.baseline_error, result.lower_bound, f"{result.seconds:.0f}"

    rows = (
        row(name, method) for name in ("build", "CDplayer", "iss") for method in (*EBIHARA, "hinf-descent")
    )
    table(
        "Absolute errors at order 10",
        "Model | Method | Error | Balanced truncation | Lower bound | Seconds",
        rows,
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (planted, h2, ebihara, hinf, real, large)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {unknown.pop()!r}. The parts are: {', '.join(parts)}.")
    for name in sys.argv[1:] or list(parts)[:-2]:
        parts[name]()
