"""How closely time limits hold: each call must end within a fifth of its limit, or two seconds, past it.

    python benchmarks/time_limits.py [WORD ...]

Runs the cases whose names contain one of the words, or all of them. Most need LMIFORM_DATA. The times are
wall times, so use an idle machine. The exit status is 1 if a call was late.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as la

import lmiform as lf

Source = Callable[[], Any]


def file(name: str, ports: Any = None) -> Source:
    def load() -> Any:
        with warnings.catch_warnings(action="ignore", category=lf.LmiformWarning):
            system = lf.load(Path(os.environ["LMIFORM_DATA"]) / name)
        return system if ports is None else system[ports]

    return load


def dense(states: int, ports: int = 2, damping: float = 0.3) -> lf.StateSpace:
    """Resonances over two decades in full matrices. With light damping nearly every state counts."""
    rng = np.random.default_rng(0)
    rates = 10 ** rng.uniform(-1, 1, states // 2)
    A = la.block_diag(*(rate * np.array([[-damping, 1], [-1, -damping]]) for rate in rates))
    T = np.linalg.qr(rng.normal(size=A.shape))[0]
    return lf.StateSpace(T @ A @ T.T, rng.normal(size=(states, ports)), rng.normal(size=(ports, states)))


def many_samples(count: int) -> lf.FrequencyData:
    omega = np.linspace(0.05, 12, count)
    return lf.FrequencyData(omega, dense(100, damping=0.01).response(omega))


def kyp_problem(states: int) -> lf.Problem:
    """The squared H∞ norm of a dense model."""
    G, level = dense(states), lf.Scalar("level")
    M = lf.block_diag(G.C.T @ G.C, -level * np.eye(G.inputs))
    return lf.Problem([lf.kyp(G.A, G.B, M)], minimize=level)


POWER = file("touchstone/PowerSI_example.S8P")
FILTER = file("touchstone/se_fdf.s2p")
CHANNEL = file("touchstone/C2C_PCB_SYSVIA_12dB_thru.s4p")
ISS, BEAM = file("slicot/iss.mat"), file("slicot/beam.mat")
RAIL = file("large/rail_20209.mat")
BOUNDED = {"preserve": "bounded-real"}
LMI_METHODS = "ankelhed-a ankelhed-c ebihara-two-step ebihara-one-step hinf-rank hinf-descent h2-rank"

#: The input, the function, the time limit and the other arguments.
CASES: dict[str, tuple[Source, Callable[..., Any], float, dict[str, Any]]] = {
    "samples-power-184": (POWER, lf.reduce, 5, {"order": 184}),
    "samples-power-184-bounded": (POWER, lf.reduce, 5, {"order": 184, **BOUNDED}),
    "samples-power-400-bounded": (POWER, lf.reduce, 3, {"order": 400, **BOUNDED}),
    "samples-power-24-shmr": (POWER, lf.reduce, 5, {"order": 24, "method": "shmr"}),
    "samples-power-tolerance": (POWER, lf.reduce, 3, {"tolerance": 0.003}),
    "samples-filter-106-bounded": (FILTER, lf.reduce, 3, {"order": 106, **BOUNDED}),
    "samples-filter-40-qco": (FILTER, lf.reduce, 3, {"order": 40, "method": "qco", **BOUNDED}),
    "samples-channel-200": (CHANNEL, lf.reduce, 5, {"order": 200}),
    "samples-channel-60-h2": (CHANNEL, lf.reduce, 3, {"order": 60, "norm": "h2"}),
    "samples-channel-sweep": (CHANNEL, lf.sweep, 5, {"orders": range(4, 44, 4)}),
    "samples-100000": (partial(many_samples, 100_000), lf.reduce, 3, {"order": 60}),
    "dense-iss-60": (ISS, lf.reduce, 2, {"order": 60}),
    "dense-iss-100-h2": (ISS, lf.reduce, 2, {"order": 100, "norm": "h2"}),
    "dense-iss-band": (ISS, lf.reduce, 2, {"order": 30, "band": (1, 30), "match_dc": True}),
    "dense-iss-tolerance": (ISS, lf.reduce, 3, {"tolerance": 1e-3, "relative": True}),
    "dense-iss-sweep": (ISS, lf.sweep, 5, {"orders": range(2, 22, 2)}),
    "dense-iss-long-sweep": (ISS, lf.sweep, 2, {"orders": range(1, 200)}),
    "dense-iss-shmr": (ISS, lf.reduce, 3, {"order": 20, "method": "shmr"}),
    "dense-beam-passive": (BEAM, lf.reduce, 2, {"order": 60, "norm": "h2", "preserve": "passivity"}),
    **{
        f"method-{name}": (ISS, lf.reduce, 2, {"order": 12, "method": name})
        for name in [*LMI_METHODS.split(), "hankel-approximation"]
    },
    "states-1000": (partial(dense, 1000), lf.reduce, 8, {"order": 20}),
    "states-1000-short": (partial(dense, 1000), lf.reduce, 1, {"order": 20}),
    "states-1000-light": (partial(dense, 1000, damping=0.003), lf.reduce, 15, {"order": 20}),
    "states-1000-light-long": (partial(dense, 1000, damping=0.003), lf.reduce, 60, {"order": 20}),
    "states-1000-h2": (partial(dense, 1000, damping=0.02), lf.reduce, 15, {"order": 20, "norm": "h2"}),
    "states-3000": (partial(dense, 3000), lf.reduce, 10, {"order": 20}),
    "sparse-rail-5177": (file("large/rail_5177.mat"), lf.reduce, 3, {"order": 30}),
    "sparse-rail-20209": (RAIL, lf.reduce, 5, {"order": 30}),
    "sparse-rail-tolerance": (RAIL, lf.reduce, 10, {"tolerance": 1e-4, "relative": True}),
    "sparse-rail-79841": (file("large/rail_79841.mat"), lf.reduce, 3, {"order": 30}),
    "sparse-mna5": (file("slicot/MNA_5.mat"), lf.reduce, 10, {"order": 40, "band": (1e-3, 1e2)}),
    "sparse-mna5-port": (file("slicot/MNA_5.mat", (0, 0)), lf.reduce, 5, {"order": 20, "band": (1e-3, 1e2)}),
    "sparse-plate": (partial(lf.example, "heat-plate:100000"), lf.reduce, 20, {"order": 10}),
    "solve-kyp-900": (partial(kyp_problem, 900), lf.solve, 30, {}),
}


def run(name: str) -> bool:
    """Print one case's line, and say whether it was on time."""
    source, function, limit, options = CASES[name]
    given = source()
    start = time.monotonic()
    try:
        answer = function(given, time_limit=limit, **options)
    except lf.SolveError as error:
        outcome = f"SolveError: {error}"
    else:
        last = answer[-1] if isinstance(answer, list) else answer
        outcome = f"order {last.order}, error {last.error:.4g}" if function is not lf.solve else last.status
    seconds = time.monotonic() - start
    on_time = seconds <= limit + max(0.2 * limit, 2)
    print(f"{name:<28}{limit:>6g}{seconds:>8.1f}  {'' if on_time else 'LATE':<6}{outcome}", flush=True)
    return on_time


def main(words: list[str]) -> int:
    print(f"{'case':<28}{'limit':>6}{'seconds':>8}")
    chosen = [name for name in CASES if not words or any(word in name for word in words)]
    return int(not all([run(name) for name in chosen]))  # noqa: C419  (every case is run)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
