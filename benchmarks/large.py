"""Large sparse models reduced to order 20: time, peak memory, and the error on fresh frequencies.

    python benchmarks/large.py [CASE ...]

The MNA_5 cases need LMIFORM_DATA. Each case runs in a process of its own, so the memory is its own.
"""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lmiform as lf

ORDER = 20
CASES = ("mna5-one-port", "mna5-nine-ports", "heat-plate")


def model_of(case: str) -> tuple[lf.StateSpace, tuple[float, float] | None, np.ndarray]:
    """The model, its band, and the fresh frequencies to check it at."""
    rng = np.random.default_rng(1)
    if case == "heat-plate":
        return lf.example("heat-plate:100000"), None, 10 ** rng.uniform(0, 6, 30)
    with warnings.catch_warnings(action="ignore", category=lf.LmiformWarning):
        G = lf.load(Path(os.environ["LMIFORM_DATA"]) / "slicot" / "MNA_5.mat")
    fresh = np.append(10 ** rng.uniform(-3, 2, 300), rng.uniform(1e-3, 1e2, 700))
    return G[0, 0] if case == "mna5-one-port" else G, (1e-3, 1e2), fresh


def direct_response(G: lf.StateSpace, omega: float) -> np.ndarray:
    """By SciPy alone, with a step of refinement: the heat plate's error is near rounding."""
    M = sp.csc_array(1j * omega * (sp.eye_array(G.order) if G.E is None else G.E) - G.A)
    factors = splu(M)
    X = factors.solve(G.B.astype(complex))
    return G.C @ (X + factors.solve(G.B - M @ X)) + G.D


def run(case: str) -> str:
    G, band, omega = model_of(case)
    start, cpu = time.perf_counter(), time.process_time()
    result = lf.reduce(G, ORDER, band=band)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    errors = np.array([direct_response(G, w) for w in omega]) - result.model.response(omega)
    fresh = np.linalg.norm(errors, 2, axis=(1, 2)).max()
    cells = (
        case,
        f"{G.order:,}",
        len(result.samples),
        f"{seconds:.0f}",
        f"{cpu:.0f}",
        f"{peak:.0f}",
        f"{result.error:.4g}",
        f"{fresh:.4g} ({len(omega)})",
        f"{result.lower_bound:.4g}",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    cases = sys.argv[1:] or CASES
    if unknown := set(cases) - set(CASES):
        sys.exit(f"Unknown case {unknown.pop()!r}. The cases are: {', '.join(CASES)}.")
    print(
        "| Model | States | Samples | Seconds | CPU seconds | Peak MB | Reported error "
        "| Error on fresh frequencies (count) | Lower bound |\n|---" + "|--:" * 8 + "|"
    )
    for case in cases:
        if case.startswith("mna5") and "LMIFORM_DATA" not in os.environ:
            print(f"Skipped {case}: set LMIFORM_DATA to the folder with slicot/.", file=sys.stderr)
            continue
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(run, case).result(), flush=True)


if __name__ == "__main__":
    main()
