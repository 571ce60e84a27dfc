"""Large sparse models by the default method: time, peak memory, and the error on fresh frequencies.

    python benchmarks/large.py [--no-peer] [CASE ...]

Where pyMOR's balanced truncation applies it runs too, and is measured on the same frequencies. All cases
but the heat plate and the solid need LMIFORM_DATA. Each run has its own process, and so its own memory.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lmiform as lf
from memory import peak_megabytes


class Case(NamedTuple):
    model: Callable[[], lf.StateSpace]
    order: int
    #: The fresh frequencies: their lowest, their highest and their count.
    fresh: tuple[float, float, int]
    band: tuple[float, float] | None = None
    peer: bool = False


class Run(NamedTuple):
    model: lf.StateSpace
    seconds: float
    cpu: float
    megabytes: float
    #: The reported error, the lower bound and the number of samples.
    figures: tuple[Any, ...] = ()


def stored(name: str) -> Callable[[], lf.StateSpace]:
    def load() -> lf.StateSpace:
        with warnings.catch_warnings(action="ignore", category=lf.LmiformWarning):
            return lf.load(Path(os.environ["LMIFORM_DATA"]) / name)

    return load


def solid(side: int = 28) -> lf.StateSpace:
    """Heat in a cube, from one face to its mean temperature and that of its middle."""
    line = side**2 * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side))
    nodes = np.arange(side**3)
    outputs = [np.full(side**3, side**-3.0), nodes == (side**3 + side**2 + side) // 2]
    return lf.StateSpace(sp.kronsum(sp.kronsum(line, line), line), side**2 * (nodes < side**2), outputs)


MNA_5 = stored("slicot/MNA_5.mat")
CASES = {
    "rail-5177": Case(stored("large/rail_5177.mat"), 20, (1e-7, 1e2, 60), peer=True),
    "rail-20209": Case(stored("large/rail_20209.mat"), 60, (1e-7, 1e2, 60), peer=True),
    "rail-79841": Case(stored("large/rail_79841.mat"), 60, (1e-7, 1e2, 10)),
    "bips98": Case(stored("large/bips98_606.mat"), 30, (1e-3, 1e3, 300)),
    "navier-stokes": Case(stored("large/navier_stokes_re500.mat"), 20, (1e-1, 1e2, 100)),
    "triple-chain": Case(stored("second-order/triplechain_light_1501.mat"), 40, (1e-3, 1e1, 2000)),
    "mna5-one-port": Case(lambda: MNA_5()[0, 0], 20, (1e-3, 1e2, 1000), (1e-3, 1e2)),
    "mna5-nine-ports": Case(MNA_5, 20, (1e-3, 1e2, 1000), (1e-3, 1e2)),
    "heat-plate": Case(lambda: lf.example("heat-plate:100000"), 20, (1, 1e6, 10)),
    "solid": Case(solid, 10, (1, 1e5, 3)),
}


def ours(G: lf.StateSpace, case: Case) -> tuple[lf.StateSpace, tuple[Any, ...]]:
    result = lf.reduce(G, case.order, band=case.band)
    return result.model, (result.error, result.lower_bound, len(result.samples))


def peer(G: lf.StateSpace, case: Case) -> tuple[lf.StateSpace, tuple[Any, ...]]:
    from pymor.reductors.bt import BTReductor

    A, B, C, D, E = BTReductor(G.to_pymor()).reduce(case.order).to_matrices()
    return lf.StateSpace(A, B, C, D, E), ()


def timed(reducer: Callable[..., Any], name: str) -> Run:
    """pyMOR is not charged for its imports."""
    if reducer is peer:
        import_module("pymor.reductors.bt")
        import_module("pymor.core.logger").set_log_levels({"pymor": "ERROR"})
    G = CASES[name].model()
    start, cpu = time.perf_counter(), time.process_time()
    model, figures = reducer(G, CASES[name])
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    peak = peak_megabytes()
    return Run(model, seconds, cpu, peak, figures)


def direct_response(G: lf.StateSpace, omega: float) -> np.ndarray:
    """By SciPy alone, with a step of refinement: the heat plate's error is near rounding."""
    M = sp.csc_array(1j * omega * (sp.eye_array(G.order) if G.E is None else G.E) - G.A)
    factors = splu(M)
    X = factors.solve(G.B.astype(complex))
    return G.C @ (X + factors.solve(G.B - M @ X)) + G.D


def rows(name: str, with_peer: bool) -> list[tuple[Any, ...]]:
    case, runs = CASES[name], {}
    for label, reducer in {"auto": ours, "pyMOR's truncation": peer}.items():
        if reducer is ours or (case.peer and with_peer):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                runs[label] = pool.submit(timed, reducer, name).result()
    G, (low, high, count), rng = case.model(), case.fresh, np.random.default_rng(1)
    omega = low * (high / low) ** ((np.arange(count) + rng.random(count)) / count)
    response, table = np.array([direct_response(G, w) for w in omega]), []
    for label, run in runs.items():
        fresh = np.linalg.norm(response - run.model.response(omega), 2, axis=(1, 2)).max()
        error, bound, samples = run.figures or (None,) * 3
        figures = (f"{value:.4g}" if value is not None else "" for value in (error, fresh, bound))
        unstable = int(np.sum(run.model.poles().real > 0))
        costs = (f"{run.seconds:.1f}", f"{run.cpu:.1f}", f"{run.megabytes:.0f}")
        table.append((name, f"{G.order:,}", case.order, label, samples or "", *costs, *figures, unstable))
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--no-peer", action="store_true", help="leave pyMOR out")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"Unknown case {unknown.pop()!r}. The cases are: {', '.join(CASES)}.")
    print(
        "| Model | States | Order | Method | Samples | Seconds | CPU seconds | Peak MB | Reported error "
        "| Error on fresh frequencies | Lower bound | Unstable poles |\n|---|--:|--:|---" + "|--:" * 8 + "|"
    )
    for name in options.cases or CASES:
        if name not in ("heat-plate", "solid") and "LMIFORM_DATA" not in os.environ:
            print(f"Skipped {name}: set LMIFORM_DATA to the folder of the public models.", file=sys.stderr)
            continue
        for row in rows(name, not options.no_peer):
            print("| " + " | ".join(map(str, row)) + " |", flush=True)


if __name__ == "__main__":
    main()
