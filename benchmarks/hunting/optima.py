"""Problems whose least H∞ error is known in closed form, against which every lower bound is held.

Take a model of order k, and add ε times an all-pass function of degree above 2k to its first channel and a
smaller one to another. The least error at order k is ε: a better model would differ from the first, in that
channel, by a function of degree 2k that has more than 2k unstable zeros, by Rouché's theorem. This holds
under a weight too, if the all-pass function is divided by it. In a band or on samples, ε is still attained.
"""

from typing import Any, NamedTuple

import numpy as np

import lmiform as lf
from hunting import verdicts
from hunting.exact import Array
from hunting.given import decades, pick
from hunting.verdicts import Request, Wrong, at_most

Matrices = tuple[Array, Array, Array, Array]


class Planted(NamedTuple):
    label: str
    system: Any
    order: int
    goal: dict[str, Any]
    #: An error that a model of this order has. Without a band or samples, none has less.
    optimum: float
    floor: float


def draw(rng: np.random.Generator) -> Planted:
    order, outputs, inputs = int(rng.integers(7)), *(int(n) for n in rng.integers(1, 4, 2))
    spread, size = rng.uniform(0.3, 2.5), decades(rng, -5, 0)
    scope = pick(rng, {"plain": 2, "weight": 2, "input_weight": 2, "band": 2, "samples": 3})
    A, B, C, _ = _all_pass(rng, order, spread)
    best = (A, B * rng.normal(size=(order, inputs)), C * rng.normal(size=(outputs, order)), 0.0)
    parts = [_all_pass(rng, 2 * order + int(rng.integers(1, 4)), spread)]
    parts += [_all_pass(rng, int(rng.integers(1, 4)), spread)] * (min(outputs, inputs) > 1)
    zero, pole = decades(rng, -1, 1), decades(rng, -1, 1)
    if scope.endswith("weight"):
        parts = [_series(part, _lead(pole, zero)) for part in parts]
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for n in (outputs, inputs))
    total = (*best[:3], rng.normal(size=(outputs, inputs)))
    for place, (A, B, C, D) in enumerate(parts):
        column, row = size * (rng.random() if place else 1) * left[:, [place]], right[[place]]
        total = _sum(total, (A, B @ row, column @ C, column @ D @ row))

    dt, rate, gain = pick(rng, {None: 2, 0.1: 1}), decades(rng, -4, 4), decades(rng, -6, 6)
    G = _timed(total, dt, rate, gain)

    def frequencies(omega: Array) -> Array:
        return 2 * np.arctan(omega) / dt if dt else rate * omega

    goal: dict[str, Any] = {"norm": "hinf"}
    if scope.endswith("weight"):
        goal[scope] = _timed(_lead(zero, pole), dt, rate, 1.0)
    elif scope == "band":
        goal["band"] = tuple(frequencies(np.array([decades(rng, -3, 0), decades(rng, 0.2, 3)])))
    elif scope == "samples":
        omega = frequencies(np.geomspace(10**-spread / 5, 5 * 10**spread, int(rng.integers(20, 300))))
        points = np.exp(1j * omega * dt) if dt else 1j * omega
        G = lf.FrequencyData(
            omega, [G.C @ np.linalg.solve(s * np.eye(G.order) - G.A, G.B) + G.D for s in points], dt
        )
    label = f"{scope}, {outputs} by {inputs}, dt={dt}, optimum {size:.2g}"
    return Planted(label, G, order, goal, gain * size, 1e-9 * gain)


def check(planted: Planted, rng: np.random.Generator) -> None:
    quick = "hankel-approximation" if len(planted.goal) == 1 else "enns-truncation"
    by_formula = isinstance(planted.system, lf.StateSpace) and "band" not in planted.goal
    request = Request(planted.order, pick(rng, {"auto": 1, quick: 3 * by_formula}), planted.goal)
    try:
        result = request.run(planted.system)
    except lf.SolveError as error:
        if request.method == "enns-truncation":  # It promises no stable model.
            raise verdicts.Undecided(str(error)) from error
        raise
    verdicts.check_kept_bound(request, result)
    for bound in (result.lower_bound, result.certificate and result.certificate.bound):
        at_most(f"{request}: lower bound over the optimum", bound or 0.0, planted.optimum, planted.floor)
    if by_formula and result.error < planted.optimum * (1 - verdicts.DIGITS) - planted.floor:
        raise Wrong(f"{request}: error {result.error:.10g} is below the optimum {planted.optimum:.10g}")


def _all_pass(rng: np.random.Generator, degree: int, spread: float) -> Matrices:
    """A cascade of sections, with natural frequencies within `spread` decades of one."""
    total = (np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    while (missing := degree - len(total[0])) > 0:
        rate, damping = decades(rng, -spread, spread), decades(rng, -2, 0)
        pair = missing > 1 and rng.random() < 0.7
        A = rate * np.array([[-2 * damping, 1], [-1, 0]] if pair else [[-1]])
        B = np.sqrt(-2 * np.diag(A))[:, None]
        total = _series(total, (A, B, -B.T, np.ones((1, 1))))
    return total


def _lead(zero: float, pole: float) -> Matrices:
    """``(s + zero) / (s + pole)``."""
    return np.array([[-pole]]), np.ones((1, 1)), np.array([[zero - pole]]), np.ones((1, 1))


def _series(first: Matrices, second: Matrices) -> Matrices:
    (A, B, C, D), (E, F, G, H) = first, second
    states = np.block([[A, np.zeros((len(A), len(E)))], [F @ C, E]])
    return states, np.vstack([B, F @ D]), np.hstack([H @ C, G]), H @ D


def _sum(first: Matrices, second: Matrices) -> Matrices:
    (A, B, C, D), (E, F, G, H) = first, second
    apart = np.zeros((len(A), len(E)))
    return np.block([[A, apart], [apart.T, E]]), np.vstack([B, F]), np.hstack([C, G]), D + H


def _timed(matrices: Matrices, dt: float | None, rate: float, gain: float) -> lf.StateSpace:
    """With another unit of time, or through the bilinear map. Neither changes an optimum."""
    A, B, C, D = matrices
    if dt is None:
        return lf.StateSpace(rate * A, rate * B, gain * C, gain * D)
    F = np.linalg.inv(np.eye(len(A)) - A)
    return lf.StateSpace(F @ (np.eye(len(A)) + A), 2 * F @ B, gain * C @ F, gain * (D + C @ F @ B), dt=dt)
