"""Second-order reductions beside the best of pyMOR's six second-order balanced truncations.

    LMIFORM_DATA=/path/to/data python benchmarks/second_order.py [CASE ...]

A case is a model, or a model and a number of degrees of freedom, as in triple-chain:5. All errors are H∞ and
are taken by one sweep, which shares no code with `reduce`. pyMOR's models need not be symmetric.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from pymor.core.logger import set_log_levels
from pymor.models.iosys import SecondOrderModel
from pymor.reductors import sobt
from scipy.optimize import minimize_scalar

import lmiform as lf

FREEDOMS = {
    "triple-chain": [5, 10],
    "triple-chain-velocity": [5],
    "LF10": [2, 3],
    "build": [5],
    "beam": [5],
    "iss": [8],
}
REDUCTORS = ("SOBTp", "SOBTv", "SOBTpv", "SOBTvp", "SOBTfv", "SOBT")


def dense(matrix: np.ndarray) -> np.ndarray:
    return matrix.toarray() if sp.issparse(matrix) else np.array(matrix)


def model_of(name: str) -> lf.SecondOrder:
    folder = Path(os.environ["LMIFORM_DATA"])
    if name in ("build", "beam", "iss"):  # They are stored with the state (q, q').
        G = lf.load(folder / "slicot" / f"{name}.mat")
        A, n = dense(G.A), G.order // 2
        return lf.SecondOrder(None, -A[n:, n:], -A[n:, :n], G.B[n:], G.C[:, :n], G.C[:, n:])
    S = lf.load(folder / "second-order" / ("LF10.mat" if name == "LF10" else "triplechain_light_301.mat"))
    return lf.SecondOrder(S.mass, S.damping, S.stiffness, S.forces, None, S.Cp) if "velocity" in name else S


class Sweep:
    """The peak of an error, from modal sums on a fine grid and direct solves around its highest points."""

    def __init__(self, S: lf.SecondOrder) -> None:
        self.system, self.modes = S, self._modes(S)

    @staticmethod
    def _modes(S: lf.SecondOrder) -> tuple[np.ndarray, ...]:
        E = np.eye(S.order) if S.E is None else dense(S.E)
        poles, V = la.eig(la.solve(E, dense(S.A)))
        return poles, S.C @ V, np.linalg.solve(E @ V, S.B)

    def error(self, model: lf.SecondOrder) -> float:
        modes = self._modes(model)
        if modes[0].real.max() >= 0:
            return np.inf
        poles = np.append(self.modes[0], modes[0])
        across = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-3, 3, 13))
        omega = np.union1d(across, np.geomspace(abs(poles).min() / 1e3, abs(poles).max() * 1e2, 3000))
        full, small = (C / (1j * omega[:, None, None] - p) @ B for p, C, B in (self.modes, modes))
        gains = np.linalg.norm(full - small, 2, axis=(1, 2))
        tops = np.flatnonzero((gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1)))

        def loss(w: float) -> float:
            return -np.linalg.norm(self._direct(self.system, w) - self._direct(model, w), 2)

        brackets = [
            omega[np.clip([k - 1, k + 1], 0, len(omega) - 1)] for k in tops[np.argsort(-gains[tops])[:4]]
        ]
        options = {"maxiter": 8, "xatol": 0}
        return -min(minimize_scalar(loss, bounds=ends, options=options).fun for ends in brackets)

    @staticmethod
    def _direct(S: lf.SecondOrder, w: float) -> np.ndarray:
        Q = dense(S.stiffness) + 1j * w * dense(S.damping) - w * w * dense(S.mass)
        return (S.Cp + 1j * w * S.Cv) @ np.linalg.solve(Q, S.forces)


def best_of_pymor(theirs: SecondOrderModel, freedoms: int, sweep: Sweep) -> tuple[float, str]:
    found = []
    for name in REDUCTORS:
        small = getattr(sobt, f"{name}Reductor")(theirs).reduce(freedoms)
        matrices = [getattr(small, part) for part in ("M", "E", "K", "B", "Cp", "Cv")]
        found.append((sweep.error(lf.SecondOrder(*(getattr(X, "matrix", None) for X in matrices))), name))
    return min(found)


def main() -> None:
    cases = [(*case.split(":"),) for case in sys.argv[1:] or FREEDOMS]
    if "LMIFORM_DATA" not in os.environ or any(name not in FREEDOMS for name, *_ in cases):
        sys.exit(f"Set LMIFORM_DATA, and name cases among: {', '.join(FREEDOMS)}.")
    set_log_levels({"pymor": "ERROR"})
    print(
        "| Model | Degrees of freedom | pyMOR's best | CPU s | Default | CPU s | Ratio | Reported "
        "| Lower bound |\n|---" + "|--:" * 8 + "|"
    )
    for name, *asked in cases:
        S = model_of(name)
        sweep = Sweep(S)
        theirs = SecondOrderModel.from_matrices(
            *map(dense, (S.mass, S.damping, S.stiffness, S.forces, S.Cp, S.Cv))
        )
        for freedoms in map(int, asked or FREEDOMS[name]):
            began = time.process_time()
            peer, reductor = best_of_pymor(theirs, freedoms, sweep)
            middle = time.process_time()
            result = lf.reduce(S, 2 * freedoms, preserve="second-order")
            seconds, error = time.process_time() - middle, sweep.error(result.model)
            print(
                f"| {name} | {freedoms} of {S.order // 2} | {peer:.4g} ({reductor}) | {middle - began:.1f} "
                f"| {error:.4g} | {seconds:.1f} | {error / peer:.2f} | {result.error:.4g} "
                f"| {result.lower_bound:.4g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
