"""Controllers of low order on the four-disk benchmark, and on the COMPleib plants with up to 60 states.

    LMIFORM_DATA=/path/to/data python benchmarks/controllers.py [fourdisk] [compleib] [strategies]
        [--plants NAME ...] [--strategies NAME ...] [--seconds 1] [--rows FILE]

`compleib` runs the default method at orders 0 and 1, and `strategies` runs `loop-rank` under each strategy.
Every closed loop is rebuilt here, and its stability and norm are checked by a frequency sweep. The exit
status is 1 if a check fails.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.optimize import minimize_scalar

import lmiform as lf
from lmiform import registry

FOLDER = Path(os.environ.get("LMIFORM_DATA", "")) / "control"
MOST_STATES, ORDERS = 60, (0, 1)
#: A strategy's time limit grows in proportion to the states past this many.
FEW_STATES = 12
#: A norm is confirmed within this share. Smaller norms than `ZERO` are what is left when large terms cancel,
#: and are compared with that.
AGREEMENT, ZERO = 1e-6, 1e-3

Row = dict[str, Any]


def closed_loop(loop: lf.Loop, K: lf.StateSpace) -> lf.StateSpace:
    """By the textbook's formula. These plants have no D22."""
    P, m, p = loop.plant, loop.controls, loop.measurements
    B1, B2, C1, C2, D12, D21 = P.B[:, :-m], P.B[:, -m:], P.C[:-p], P.C[-p:], P.D[:-p, -m:], P.D[-p:, :-m]
    return lf.StateSpace(
        np.block([[P.A + B2 @ K.D @ C2, B2 @ K.C], [K.B @ C2, K.A]]),
        np.vstack([B1 + B2 @ K.D @ D21, K.B @ D21]),
        np.hstack([C1 + D12 @ K.D @ C2, D12 @ K.C]),
        P.D[:-p, :-m] + D12 @ K.D @ D21,
    )


def swept(loop: lf.Loop, K: lf.StateSpace) -> float:
    """The error by plain solves; infinite if the loop is not stable."""
    closed = closed_loop(loop, K)
    if not closed.is_stable():
        return np.inf
    if loop.keep == "response" and loop.controller is not None:
        closed -= closed_loop(loop, loop.controller)
    A, B, C, D, poles = closed.A, closed.B, closed.C, closed.D, closed.poles()

    def gain(omega: float) -> float:
        return float(np.linalg.norm(C @ np.linalg.solve(1j * omega * np.eye(len(A)) - A, B) + D, 2))

    upper = poles[poles.imag > 0]
    near = np.abs(upper.imag[:, None] + upper.real[:, None] * np.linspace(-3, 3, 13)).ravel()
    grid = np.unique([0, *near, *np.geomspace(abs(poles).min() / 100, 1e4 * abs(poles).max(), 500)])
    values = np.array([gain(omega) for omega in grid])
    tops = [
        i for i in range(1, len(grid) - 1) if values[i] >= max(*values[i - 1 : i + 2], 0.9 * values.max())
    ]
    refined = [
        -minimize_scalar(
            lambda t, i=i: -gain(grid[i - 1] + t * (grid[i + 1] - grid[i - 1])), bounds=(0, 1)
        ).fun
        for i in tops[:40]
    ]
    return max(values.max(), np.linalg.norm(D, 2), *refined)


class Runs:
    """Makes each run that the file of rows does not hold yet, and prints its line."""

    def __init__(self, path: Path | None) -> None:
        lines = path.read_text(encoding="utf-8").splitlines() if path and path.exists() else []
        self.path, self.saved, self.unconfirmed = path, dict(map(json.loads, lines)), 0

    def table(self, cases: Iterable[tuple[str, lf.Loop, int, dict[str, Any]]]) -> list[Row]:
        print("| Loop | Order | Error | Lower bound | Mismatch | CPU s |\n|---|---|---|---|---|---|")
        return [self.row(*case) for case in cases]

    def row(self, name: str, loop: lf.Loop, order: int, options: dict[str, Any]) -> Row:
        if (key := f"{name} {order} {options}") not in self.saved:
            self.saved[key] = {"name": name, "order": order, **options, **measured(loop, order, options)}
            if self.path:
                with self.path.open("a", encoding="utf-8") as file:
                    print(json.dumps([key, self.saved[key]]), file=file)
        row, label = self.saved[key], ", ".join([name, *filter(None, [options.get("strategy")])])
        figures = f"{row.get('refusal')} | |"
        if "error" in row:
            self.unconfirmed += not row["mismatch"] <= AGREEMENT
            bound = "" if row["bound"] is None else f"{row['bound']:.5g}"
            figures = f"{row['error']:.6g} | {bound} | {row['mismatch']:.0e}"
        print(f"| {label} | {order} | {figures} | {row['seconds']:.1f} |", flush=True)
        return row


def measured(loop: lf.Loop, order: int, options: dict[str, Any]) -> Row:
    began = time.process_time()
    try:
        result = lf.reduce(loop, order, **options)
    except lf.LmiformError as error:
        return {"refusal": str(error), "seconds": time.process_time() - began}
    seconds, true = time.process_time() - began, swept(loop, result.model)
    mismatch = abs(true - result.error) / max(result.error, ZERO)
    return {"error": result.error, "bound": result.lower_bound, "mismatch": mismatch, "seconds": seconds}


def fourdisk(runs: Runs, _: argparse.Namespace) -> None:
    given, lqg = lf.load(FOLDER / "fourdisk_hinf.mat", kind="loop"), loadmat(FOLDER / "fourdisk_lqg_q100.mat")
    G, K = (lf.StateSpace(*(lqg[name + suffix] for name in "ABC")) for suffix in ("", "k"))
    loops = [
        (
            "H∞ design, performance",
            lf.Loop(given.plant, given.controller, keep="performance"),
            range(7, 0, -1),
        ),
        ("H∞ design, response", given, (6, 4, 2)),
        ("LQG design, response", lf.Loop.feedback(G, -K), (6, 3, 2)),
    ]
    runs.table((name, loop, order, {}) for name, loop, orders in loops for order in orders)


def plants(names: list[str] | None) -> dict[str, lf.Loop]:
    names = names or sorted(path.stem for path in FOLDER.glob("compleib/*.mat"))
    loops = {name: lf.load(FOLDER / "compleib" / f"{name}.mat", kind="loop") for name in names}
    return {name: loop for name, loop in loops.items() if loop.plant.order <= MOST_STATES}


def stabilized(rows: list[Row]) -> list[int]:
    return [sum("error" in row and row["order"] == order for row in rows) for order in ORDERS]


def compleib(runs: Runs, options: argparse.Namespace) -> None:
    loops = plants(options.plants)
    static, dynamic = stabilized(runs.table((name, loops[name], k, {}) for name in loops for k in ORDERS))
    print(f"\nOf {len(loops)} plants, {static} were stabilized at order 0 and {dynamic} at order 1.\n")


def strategies(runs: Runs, options: argparse.Namespace) -> None:
    """Each error is divided by the least that any strategy reached."""
    loops, names = plants(options.plants), options.strategies or registry.names("strategy")
    limits = {name: options.seconds * max(loop.plant.order / FEW_STATES, 1) for name, loop in loops.items()}
    rows = runs.table(
        (name, loop, order, {"method": "loop-rank", "strategy": strategy, "time_limit": limits[name]})
        for name, loop in loops.items()
        for order in ORDERS
        for strategy in names
    )
    errors = {
        (row["strategy"], row["name"], row["order"]): max(row["error"], ZERO / 1e3)
        for row in rows
        if "error" in row
    }
    print("\n| Strategy | Stable at order 0 | At order 1 | Out of time | Within 1% | Median | Mean | CPU s |")
    print("|---" * 8 + "|")
    for strategy in names:
        own = [row for row in rows if row["strategy"] == strategy]
        ratios = [
            error / min(errors.get((other, *case), np.inf) for other in names)
            for (name, *case), error in errors.items()
            if name == strategy
        ]
        late = sum("Allow more time" in row.get("refusal", "") for row in own)
        counts = [*stabilized(own), late, sum(ratio <= 1.01 for ratio in ratios)]
        means = [f"{average(ratios):.3g}" if ratios else "" for average in (median, geometric_mean)]
        seconds = f"{sum(row['seconds'] for row in own):.0f}"
        print(f"| {' | '.join([strategy, *map(str, counts), *means, seconds])} |")


PARTS = {"fourdisk": fourdisk, "compleib": compleib, "strategies": strategies}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    add("--plants", nargs="+", metavar="NAME", help="COMPleib plants, such as AC3 (default: all)")
    add("--strategies", nargs="+", metavar="NAME", choices=registry.names("strategy"), help="default: all")
    add("--seconds", type=float, default=1.0, help=f"a strategy's time limit, for each {FEW_STATES} states")
    add("--rows", type=Path, metavar="FILE", help="keep each run here, and skip those that it holds")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    runs = Runs(options.rows)
    for part in options.parts or PARTS:
        PARTS[part](runs, options)
    print(f"\n{runs.unconfirmed} loops were unstable, or had another norm than the one reported.")
    return int(runs.unconfirmed > 0)


if __name__ == "__main__":
    sys.exit(main())
