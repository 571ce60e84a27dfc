"""Reduction from frequency samples, as Markdown tables.

    LMIFORM_DATA=<folder with slicot/ and touchstone/> python benchmarks/samples.py [SECTION ...]

The sections are tline, all-pass, measured and passive; by default all run.
"""

import os
import sys
import time
import warnings
from functools import reduce
from operator import matmul
from pathlib import Path

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

import lmiform as lf

METHODS = ("shmr", "qco", "shmr-iterative")
#: Sootla's table I for algorithm 1, in multiples of σ(k+1).
PAPER = {8: 1.04, 13: 1.10, 18: 1.35}
ALL_PASS = {"G1": (0.11, 0.13, 0.14, 3.1, 3.11, 3.14), "G2": (0.11, 0.13, 0.14, 1.57, 1.57, 1.57)}
#: File, output, input and order.
MEASURED = (
    ("ring slot measured.s1p", 0, 0, 4),
    ("190ghz_tx_measured.S2P", 1, 0, 8),
    ("Agilent_E5071B.s4p", 1, 0, 20),
    ("Agilent_E5071B.s4p", 0, 0, 24),
)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def timed(system: lf.StateSpace | lf.FrequencyData, **options: object) -> tuple[lf.Result, str]:
    start = time.perf_counter()
    result = lf.reduce(system, **options)
    return result, f"{time.perf_counter() - start:.1f} s"


def samples_of(network: skrf.Network) -> lf.FrequencyData:
    return lf.FrequencyData(2 * np.pi * network.f, network.s)


def tline(data: Path) -> None:
    G = lf.load(data / "slicot" / "tline.mat")[1, 1]
    hsv = lf.hankel_singular_values(G)
    title = "tline, output 2 from input 2: H∞ errors over all frequencies, in multiples of σ(k+1)."
    heading(title, "Order", "Paper", *METHODS, "Hankel approximation", "Lower bound")
    for order, paper in PAPER.items():
        runs = [timed(G, order=order, method=method) for method in METHODS]
        hankel = lf.reduce(G, order=order, method="hankel-approximation", norm="hinf").error
        bound = max(result.lower_bound for result, _ in runs)
        cells = [f"{result.error / hsv[order]:.3f} ({seconds})" for result, seconds in runs]
        row(order, f"{paper:.2f}", *cells, f"{hankel / hsv[order]:.3f}", f"{bound / hsv[order]:.3f}")


def all_pass(data: Path) -> None:
    heading(
        "All-pass systems of order 12 from 200 samples: H∞ errors over all frequencies.", "System", *METHODS
    )
    for name, angles in ALL_PASS.items():
        factors = [np.array([1, -2 * 0.96 * np.cos(angle), 0.96**2]) for angle in angles]
        G = reduce(matmul, [lf.StateSpace.from_tf(q[::-1], q, dt=1) for q in factors])
        omega = np.linspace(0, np.pi, 200)
        runs = [timed(lf.FrequencyData(omega, G.response(omega), dt=1), order=12, method=m) for m in METHODS]
        row(name, *(f"{lf.norm(G - result.model, 'hinf'):.1e} ({seconds})" for result, seconds in runs))


def vector_fitting(network: skrf.Network, order: int) -> float:
    """The least largest error of scikit-rf's fit of a 1-port, over 0, 2 and 4 real starting poles."""
    errors = []
    for real in (0, 2, 4):
        fit = VectorFitting(network)
        with warnings.catch_warnings(action="ignore"):
            fit.vector_fit(n_poles_real=real, n_poles_cmplx=(order - real) // 2, enforce_dc=False)
        errors.append(abs(fit.get_model_response(0, 0, network.f) - network.s[:, 0, 0]).max())
    return min(errors)


def measured(data: Path) -> None:
    title = "Measured S-parameters: the largest error over the samples, and its share of vector fitting's."
    heading(title, "File", "Entry", "Order", "Vector fitting (3 starts)", "auto", "shmr", "Lower bound")
    for name, output, input_, order in MEASURED:
        whole = skrf.Network(str(data / "touchstone" / name))
        network = skrf.Network(frequency=whole.frequency, s=whole.s[:, output, input_])
        start = time.perf_counter()
        peer = vector_fitting(network, order)
        cells = [f"{peer:.4g} ({time.perf_counter() - start:.1f} s)"]
        runs = [timed(samples_of(network), order=order, method=method) for method in ("auto", "shmr")]
        cells += [f"{result.error:.4g}, {result.error / peer:.2f} ({seconds})" for result, seconds in runs]
        bound = max(result.lower_bound for result, _ in runs)
        row(name, f"S{output + 1}{input_ + 1}", order, *cells, f"{bound:.4g}, {bound / peer:.2f}")


def passive(data: Path) -> None:
    samples = samples_of(skrf.Network(str(data / "touchstone" / "ring slot.s2p")))
    heading("ring slot.s2p as a bounded-real 2-port.", "Order", "Method", "Error", "H∞ norm", "Time")
    for order in (4, 6):
        for method in ("auto", "shmr"):
            result, seconds = timed(samples, order=order, method=method, preserve="bounded-real")
            row(order, method, f"{result.error:.3g}", f"{lf.norm(result.model, 'hinf'):.10f}", seconds)


SECTIONS = {"tline": tline, "all-pass": all_pass, "measured": measured, "passive": passive}

if __name__ == "__main__":
    if "LMIFORM_DATA" not in os.environ or not set(sys.argv[1:]) <= set(SECTIONS):
        sys.exit(__doc__)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section](Path(os.environ["LMIFORM_DATA"]))
