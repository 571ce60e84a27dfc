"""Large families by the default method: time, peak memory, and the error at fresh members.

    python benchmarks/families.py [--no-peer] [CASE ...]

On the thermal block pyMOR's reduced basis runs too, and is measured at the same members and frequencies.
The cases need LMIFORM_DATA. Each run has its own process, and so its own memory.
"""

import argparse
import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lmiform as lf
from large import Run, direct_response
from memory import peak_megabytes


class Case(NamedTuple):
    file: str
    #: The options of `load`.
    reading: dict[str, Any]
    orders: tuple[int, ...]
    #: The fresh members beside the vertices, and the lowest, the highest and the count of their frequencies.
    members: int
    frequencies: tuple[float, float, int]
    peer: bool = False

    def family(self) -> lf.Family:
        return lf.load(Path(os.environ["LMIFORM_DATA"], "parametric", self.file), **self.reading)


CASES = {
    "anemometer": Case(
        "anemometer_1p.mat", {"variables": "A0=A1,A1=A2-A1", "box": (0, 1)}, (6, 10), 6, (1e1, 1e6, 9)
    ),
    "microthruster": Case(
        "microthruster.mat",
        {"variables": "A1=-Atop,A2=-Abottom,A3=-Aside", "box": (1, 1e4)},
        (10,),
        32,
        (1e-4, 1e5, 19),
    ),
    "thermal-block": Case("thermal_block.mat", {"box": (0.1, 10)}, (6, 10), 24, (1e-1, 1e4, 11), peer=True),
}


def members(family: lf.Family, count: int, seed: int) -> np.ndarray:
    """The vertices and random parameters, on a log scale where the ranges are positive."""
    (low, high), shares = family.box.T, np.random.default_rng(seed).random((count, len(family.box)))
    inner = low * (high / low) ** shares if low.all() else low + shares * (high - low)
    return np.vstack([list(product(*family.box)), inner])


def ours(family: lf.Family, case: Case, order: int) -> tuple[list[lf.Family], tuple[Any, ...]]:
    result = lf.reduce(family, order)
    return [result.model], (result.error, result.lower_bound)


def peer(family: lf.Family, case: Case, order: int) -> tuple[list[lf.Family], tuple[Any, ...]]:
    """Galerkin projections on a POD of states at 46 members and 6 frequencies, in three inner products."""
    from pymor.algorithms.pod import pod
    from pymor.models.iosys import LTIModel
    from pymor.operators.constructions import LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator as Operator
    from pymor.parameters.functionals import ProjectionParameterFunctional
    from pymor.reductors.basic import LTIPGReductor

    count = len(family.box)
    factors = [1.0, *(ProjectionParameterFunctional("p", count, i) for i in range(count))]
    A = LincombOperator([Operator(M) for M in family.A], factors)
    full = LTIModel(A, Operator(family.B[0]), Operator(family.C[0]), E=Operator(family.E[0]))
    states = full.solution_space.empty()
    for p, omega in product(members(family, 30, 2), [0, *np.geomspace(*case.frequencies[:2], 7)[1:-1]]):
        X = (1j * omega * full.E - A).apply_inverse(full.B.as_range_array(), mu=full.parameters.parse(p))
        states.append(X.real)
        states.append(X.imag)
    stiffness, models = -family.at(np.ones(count)).A, []
    for M in (None, family.E[0], stiffness):
        V = pod(states, modes=order, product=None if M is None else Operator((M + M.T) / 2))[0]
        small = LTIPGReductor(full, V, V).reduce()
        terms = [term.matrix for term in small.A.operators]
        models.append(lf.Family(terms, small.B.matrix, small.C.matrix, E=small.E.matrix, box=family.box))
    return models, ()


def timed(reducer: Callable[..., Any], name: str, order: int) -> Run:
    """pyMOR is not charged for its imports."""
    if reducer is peer:
        import_module("pymor.basic").set_log_levels({"pymor": "ERROR"})
    family = CASES[name].family()
    start, cpu = time.perf_counter(), time.process_time()
    model, figures = reducer(family, CASES[name], order)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    peak = peak_megabytes()
    return Run(model, seconds, cpu, peak, figures)


def fresh_responses(family: lf.Family, case: Case) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each member its parameters, its frequencies (zero and random ones), and its response by SciPy."""
    (low, high, count), rng, found = case.frequencies, np.random.default_rng(1), []
    for p in members(family, case.members, 1):
        omega = np.append(0, low * (high / low) ** ((np.arange(count) + rng.random(count)) / count))
        found.append((p, omega, np.array([direct_response(family.at(p), w) for w in omega])))
    return found


def largest_error(model: lf.Family, responses: list[tuple[np.ndarray, ...]]) -> float:
    errors = (response - model.at(p).response(omega) for p, omega, response in responses)
    return max(np.linalg.norm(error, 2, axis=(1, 2)).max() for error in errors)


def rows(name: str, with_peer: bool) -> list[tuple[Any, ...]]:
    case, runs = CASES[name], {}
    for order, (label, reducer) in product(
        case.orders, {"auto": ours, "pyMOR's reduced basis": peer}.items()
    ):
        if reducer is ours or (case.peer and with_peer):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                runs[order, label] = pool.submit(timed, reducer, name, order).result()
    family, table = case.family(), []
    responses = fresh_responses(family, case)
    for (order, label), run in runs.items():
        fresh = min(largest_error(model, responses) for model in run.model)
        figures = (
            (f"{run.figures[0]:.4g}", f"{fresh:.4g}", f"{run.figures[1]:.4g}")
            if run.figures
            else ("", f"{fresh:.4g}", "")
        )
        costs = (f"{run.seconds:.0f}", f"{run.cpu:.0f}", f"{run.megabytes:.0f}")
        table.append((name, f"{family.order:,}", len(family.box), order, label, *costs, *figures))
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--no-peer", action="store_true", help="leave pyMOR out")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"Unknown case {unknown.pop()!r}. The cases are: {', '.join(CASES)}.")
    if "LMIFORM_DATA" not in os.environ:
        parser.error("Set LMIFORM_DATA to the folder of the public models.")
    print(
        "| Model | States | Parameters | Order | Method | Seconds | CPU seconds | Peak MB | Reported error "
        "| Error at fresh members | Lower bound |\n|---|--:|--:|--:|---" + "|--:" * 6 + "|"
    )
    for name in options.cases or CASES:
        for row in rows(name, not options.no_peer):
            print("| " + " | ".join(map(str, row)) + " |", flush=True)


if __name__ == "__main__":
    main()
