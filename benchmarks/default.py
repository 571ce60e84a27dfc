"""The default `reduce` beside pyMOR's balanced truncation and IRKA, for error and time.

    LMIFORM_DATA=/path/to/data python benchmarks/default.py [hinf] [h2] [bounds] [random]

pyMOR's time includes the H∞ norm of its error, since `reduce` measures its own. `bounds` sets the error
against the lower bound on further kinds of problem.
`random` checks 200 seeded models against independent norms and under rescaling.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import lmiform as lf
from lmiform.analysis.splitting import well_scaled

HINF = {
    "ankelhed-1": [1],
    "ankelhed-2": [1, 2, 3],
    "ankelhed-3": [1, 2, 3, 4],
    "autm": [4, 5, 6],
    "build": [6, 10, 20],
    "CDplayer": [6, 10, 20],
    "iss": [6, 10, 20],
    "beam": [6, 10, 20],
    "pde": [3],
    "tline22": [8, 13, 18],
}
H2 = {name: HINF[name] for name in ("autm", "build", "CDplayer", "iss", "beam")}


@cache
def model(name: str) -> lf.StateSpace:
    if name.startswith(("ankelhed", "autm")):
        return lf.example(name)
    G = lf.load(Path(os.environ["LMIFORM_DATA"]) / "slicot" / f"{name.removesuffix('22')}.mat")
    return G[1, 1] if name == "tline22" else G


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def pymor_error(G: lf.StateSpace, order: int, norm: str, *, irka: bool = False) -> tuple[float, float]:
    """The error of pyMOR's model, measured by lmiform, and pyMOR's time to reduce and to take that norm."""
    from pymor.core.logger import set_log_levels
    from pymor.reductors.bt import BTReductor
    from pymor.reductors.h2 import IRKAReductor

    set_log_levels({"pymor": "ERROR"})
    full = well_scaled(G).to_pymor()
    reduced, seconds = timed(lambda: (IRKAReductor if irka else BTReductor)(full).reduce(order))
    if norm == "hinf":
        seconds += timed((full - reduced).hinf_norm)[1]
    return lf.norm(G - lf.StateSpace(*reduced.to_matrices()[:5]), norm), seconds


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def hinf_table() -> None:
    header("Model", "Order", "Error", "/ σ(k+1)", "/ lower bound", "s", "Truncation / σ(k+1)", "pyMOR s")
    ratios = []
    for name, orders in HINF.items():
        G = model(name)
        for order in orders:
            result, seconds = timed(partial(lf.reduce, G, order))
            (error, their_seconds), sigma = pymor_error(G, order, "hinf"), lf.hankel_singular_values(G)[order]
            ratios.append((result.error / sigma, result.error / result.lower_bound, error / sigma))
            ours, bound, theirs = (f"{ratio:.3f}" for ratio in ratios[-1])
            row(
                name,
                order,
                f"{result.error:.6g}",
                ours,
                bound,
                f"{seconds:.1f}",
                theirs,
                f"{their_seconds:.2f}",
            )
    ours, bound, theirs = (f"{mean:.4f}" for mean in np.exp(np.log(ratios).mean(axis=0)))
    row("geometric mean", "", "", ours, bound, "", theirs, "")


def h2_table() -> None:
    header("Model", "Order", "Relative error", "Lower bound", "s", "Truncation", "s", "IRKA", "s")
    for name, orders in H2.items():
        G = model(name)
        size = lf.norm(G, "h2")
        for order in orders:
            result, seconds = timed(partial(lf.reduce, G, order, norm="h2"))
            peers = [pymor_error(G, order, "h2", irka=irka) for irka in (False, True)]
            cells = [text for error, spent in peers for text in (f"{error / size:.4g}", f"{spent:.2f}")]
            bound = f"{result.lower_bound / size:.4g}"
            row(name, order, f"{result.relative_error:.6g}", bound, f"{seconds:.1f}", *cells)


def bounds_table() -> None:
    def stored(name: str, **options: Any) -> Any:
        return lf.load(Path(os.environ["LMIFORM_DATA"]) / name, **options)

    player, building = model("CDplayer"), model("build")
    amplifier = stored("touchstone/190ghz_tx_measured.S2P")
    lags = lf.StateSpace(np.diag([-1e2, -1e3]), np.diag([1e2, 1e3]), [[1, 0.5], [0, 1]], 0.1 * np.eye(2))
    cases: list[tuple[str, Any, int, dict[str, Any]]] = [
        ("190ghz_tx_measured.S2P, S21", amplifier[1, 0], 8, {}),
        ("190ghz_tx_measured.S2P", amplifier, 20, {}),
        ("ring slot measured.s1p", stored("touchstone/ring slot measured.s1p"), 4, {}),
        ("CDplayer", player, 14, {}),
        ("CDplayer, with matrix weights on both sides", player, 8, {"weight": lags, "input_weight": lags}),
        ("CDplayer, from 1e2 to 1e4 rad/s", player, 8, {"band": (1e2, 1e4)}),
        ("build, with a low-pass weight", building, 14, {"weight": lf.StateSpace(-10, 10, 1)}),
        ("build, with `match_dc`", building, 9, {"match_dc": True}),
        ("heat-disc", stored("slicot/heat-disc.mat", dt=1.0), 4, {}),
        ("rail_5177", stored("large/rail_5177.mat"), 10, {}),
        ("Agilent_E5071B.s4p", stored("touchstone/Agilent_E5071B.s4p"), 40, {}),
        ("PowerSI_example.S8P", stored("touchstone/PowerSI_example.S8P"), 31, {}),
    ]
    header("Case", "Order", "Error", "/ lower bound", "s")
    for name, system, order, options in cases:
        result, seconds = timed(partial(lf.reduce, system, order, **options))
        row(name, order, f"{result.error:.4g}", f"{result.error / result.lower_bound:.3f}", f"{seconds:.1f}")


def random_table() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from support import KINDS, random_system, rescaled, swept_peak

    closed_form = ("balanced-truncation", "singular-perturbation", "hankel-approximation")
    figures: dict[str, list[tuple[float, ...]]] = {kind: [] for kind in KINDS}
    for seed in range(200):
        kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
        G = random_system(seed, kind)
        order = int(rng.integers(0, min(G.order - 4 * (kind == "non-minimal"), 9)))
        result = lf.reduce(G, order)
        best = min(lf.reduce(G, order, method=name, norm="hinf").error for name in closed_form)
        scaled = rescaled(G, 10 ** rng.uniform(-6, 6, G.order), *10 ** rng.uniform(-9, 9, 2))
        figures[kind].append(
            (
                not result.model.is_stable() or any("dropped" in note for note in result.notes),
                result.error / best,
                abs(swept_peak(G, result.model) / result.error - 1),
                abs(lf.reduce(scaled, order).relative_error / result.relative_error - 1),
            )
        )
    header(
        "Kind",
        "Models",
        "Unstable, or bound refuted",
        "Worst / best closed form",
        "Norm mismatch",
        "Rescaled",
    )
    for kind, rows in figures.items():
        _, ratio, mismatch, change = np.max(rows, axis=0)
        row(
            kind, len(rows), sum(item[0] for item in rows), f"{ratio:.6f}", f"{mismatch:.0e}", f"{change:.2%}"
        )


if __name__ == "__main__":
    lf.reduce(lf.example("autm"), 3)  # Imports are not timed.
    pymor_error(lf.example("autm"), 3, "hinf")
    for table in sys.argv[1:] or ["hinf", "h2"]:
        {"hinf": hinf_table, "h2": h2_table, "bounds": bounds_table, "random": random_table}[table]()
