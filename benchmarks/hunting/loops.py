"""Random plants with their controllers, and the judging of reduced controllers on the exact closed loop."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

import lmiform as lf
from hunting import models, responses, verdicts
from hunting.exact import Array
from hunting.given import decades, kept_poles, pick, random_poles
from hunting.models import Matrices
from hunting.responses import Response, warped
from hunting.sweep import Sweep
from hunting.verdicts import Request, Undecided, Wrong, at_most
from lmiform_problems.loops.auto import LoopAuto

#: The figures of a brief search must be as right as those of a long one.
_BRIEF = LoopAuto(effort=0.02)


@dataclass(frozen=True)
class GivenLoop:
    label: str
    plant: Matrices
    #: It stabilizes the plant by ``u = K y``.
    controller: Matrices
    dt: float | None


def draw(rng: np.random.Generator, most: int = 5) -> GivenLoop:
    kind = pick(rng, {"plain": 2, "unstable": 3, "marginal": 2, "light": 1, "stiff": 1})
    kept = kept_poles(rng, kind)
    others = random_poles(rng, int(rng.integers(1, most - len(kept))), kind)
    A, B, C, D = models.modal(rng, np.append(kept, others))
    (p, m), n = D.shape, len(A)
    dt = decades(rng, -2, 0) / np.abs(others).max() ** 0.5 if rng.random() < 0.4 else None
    if dt:
        A, B, C, D = models.tustin((A, B, C, D), dt)
    integrating = m == p and kind != "marginal" and rng.random() < 0.3
    K = _lqg(rng, (A, B, C, D), dt, integrating)
    shape = pick(rng, {"feedback": 2, "regular": 2, "singular": 2, "with D11": 1})
    if shape == "feedback":  # From an input disturbance and noise to the output and the control.
        B1, C1 = np.pad(B, [(0, 0), (0, p)]), np.pad(C, [(0, m), (0, 0)])
        D11, D12, D21 = np.pad(D, [(0, m), (0, p)]), np.vstack([D, np.eye(m)]), np.hstack([D, np.eye(p)])
    else:
        z, w = rng.integers(1, 4, 2)
        B1, C1 = rng.normal(size=(n, w)), rng.normal(size=(z, n))
        D11, D12, D21 = (rng.normal(size=size) for size in ((z, w), (z, m), (p, w)))
        D11 *= shape == "with D11"
        if shape == "singular":
            D12, D21 = D12 * (rng.random(m) < 0.4), D21 * (rng.random((p, 1)) < 0.4)
    T = models.coordinates(rng, n, pick(rng, {"modal": 2, "rotated": 3, "skewed": 1}))
    B, C, D = np.hstack([B1, B]), np.vstack([C1, C]), np.block([[D11, D12], [D21, D]])
    label = f"{n} states, {kind}, {shape}, {m} by {p}{', integrating' * integrating}, dt={dt}"
    given = GivenLoop(label, (la.solve(T, A @ T), la.solve(T, B), C @ T, D), K, dt)
    return _in_other_units(rng, given) if rng.random() < 0.4 else given


def check(given: GivenLoop, rng: np.random.Generator) -> None:
    """Raise Wrong or Undecided, or return if the loop is stable and every figure is right."""
    P, K = (lf.StateSpace(*each, dt=given.dt) for each in (given.plant, given.controller))
    full = _closed(given, K)
    if not full.stable:
        raise Undecided("rounding has spoilt the design")
    aim = pick(rng, {"response": 3, "performance": 2, "design": 2})
    keep = "response" if aim == "response" else "performance"
    loop = lf.Loop(P, None if aim == "design" else K, keep=keep, controls=K.outputs, measurements=K.inputs)
    norm = pick(rng, {"hinf": 2, "h2": bool(given.dt or keep == "response" or full.roll_off)})
    truncations = dict.fromkeys(["loop-truncation", "coprime-truncation"], float(aim != "design"))
    method = pick(rng, {_BRIEF: 6, "loop-rank": 0.7 * (norm == "hinf" and keep != "response")} | truncations)
    order = K.order if rng.random() < 0.4 and keep != "response" else int(rng.integers(K.order))
    request = Request(order, method, {"norm": norm})
    try:
        result = request.run(loop)
    except lf.SolveError as error:
        if "No stabilizing" not in str(error) or (method is _BRIEF and order == K.order):
            raise
        raise Undecided(f"{request}: {error}") from None
    if result.order > order or not (closed := _closed(given, result.model)).stable:
        raise Wrong(f"{request} gave {result.model}, which is too large or does not stabilize")

    poles, discrete = np.append(full.poles, closed.poles), given.dt is not None
    share = verdicts.ROUNDING + verdicts.POLE_ULPS * verdicts.sharpness(poles, discrete)
    # A closed loop may be a small difference of large terms, and then it has their rounding.
    sweep = Sweep(full.at, full.poles, discrete)
    floor = 100 * share * sweep.peak()

    def size(loop: Response, less: Response | None = None) -> float:
        def difference(w: Array) -> Array:
            return loop.at(w) - (less.at(w) if less else 0) - rest

        # A feedthrough can be cancelled only to rounding.
        rest = np.zeros(1)
        if norm == "h2" and not discrete:
            rest = difference(np.array([1e100]))
            at_most(f"{request}: the feedthrough", np.abs(rest).max(), 0.0, floor)
        sweep = Sweep(difference, poles, discrete, noise=1e-4 * floor)
        return sweep.h2() if norm == "h2" else sweep.peak(warped([result.worst_frequency or 0], given.dt))

    error = size(closed, full if keep == "response" else None)
    width = np.sqrt(np.abs(poles).max()) if norm == "h2" and not discrete else 1
    verdicts.check_levels(request, result, error, floor * width)
    if keep == "performance":
        attained = min(error, own := size(full))
        at_most(f"{request}: lower bound over an attained norm", result.lower_bound, attained, floor * width)
        if aim == "performance" and method is _BRIEF and order == K.order:
            at_most(f"{request}: error over the given controller's", error, own, floor * width)
    if method is _BRIEF and result.baseline_error is not None:
        at_most(f"{request}: error over the truncation's", error, result.baseline_error, floor * width)
    if any("exceeds the measured error" in note for note in result.notes):
        raise Wrong(f"{request}: {result.notes}")
    if (margin := result.details.get("gain margin", np.inf)) < 1e4:
        inside, outside = (
            [_closed(given, result.model * margin ** (sign * power)).stable for sign in (1, -1)]
            for power in (0.98, 1.02)
        )
        if not all(inside) or all(outside):
            raise Wrong(f"{request}: the gain margin is not {margin:.6g}")


def _closed(given: GivenLoop, K: lf.StateSpace) -> Response:
    """As a descriptor model whose states include u and y, so that no arithmetic goes into it."""
    (A, B, C, D), (m, p), n, k = given.plant, K.D.shape, len(given.plant[0]), K.order
    x, xk, u, y = (slice(*ends) for ends in np.cumsum([[0, n], [n, k], [k, m], [m, p]], axis=0))
    moves = -np.eye(y.stop)
    moves[x, x], moves[x, u], moves[y, x], moves[y, u] = A, B[:, -m:], C[-p:], D[-p:, -m:]
    moves[xk, xk], moves[xk, y], moves[u, xk], moves[u, y] = K.A, K.B, K.C, K.D
    into, out = np.zeros((y.stop, B.shape[1] - m)), np.zeros((len(C) - p, y.stop))
    into[x], into[y], out[:, x], out[:, u] = B[:, :-m], D[-p:, :-m], C[:-p], D[:-p, -m:]
    E = np.diag(np.arange(y.stop) < n + k).astype(float)
    return responses.of_matrices(moves, into, out, D[:-p, :-m], E, discrete=given.dt is not None)


def _lqg(rng: np.random.Generator, G: Matrices, dt: float | None, integrating: bool) -> Matrices:
    """An observer with state feedback. If `integrating`, it also feeds back the integral of y."""
    (A, B, C, D), (p, m), n = G, G[3].shape, len(G[0])

    def gain(A: Array, B: Array) -> Array:
        Q, R = np.eye(len(A)), decades(rng, -2, 1) * np.eye(B.shape[1])
        if dt is None:
            return -la.solve(R, B.T @ la.solve_continuous_are(A, B, Q, R))
        X = la.solve_discrete_are(A, B, Q, R)
        return -la.solve(R + B.T @ X @ B, B.T @ X @ A)

    L, count, step = gain(A.T, C.T).T, p * (integrating and n >= p), dt or 1.0
    held = np.eye(count) * (dt is not None)
    F = gain(
        np.block([[A, np.zeros((n, count))], [step * C[:count], held]]), np.vstack([B, step * D[:count]])
    )
    Ak = la.block_diag(A + L @ C, held) + np.pad(B + L @ D, [(0, count), (0, 0)]) @ F
    return Ak, np.vstack([-L, step * np.eye(count, p)]), F, np.zeros((m, p))


def _in_other_units(rng: np.random.Generator, given: GivenLoop) -> GivenLoop:
    """Those of the states, of time, of each control and measurement, and of w and z."""
    (m, p), (outputs, inputs), rate = given.controller[3].shape, given.plant[3].shape, decades(rng, -5, 7)
    u, y = decades(rng, -4, 4, m), decades(rng, -4, 4, p)
    w, z = np.full(inputs - m, decades(rng, -4, 4)), np.full(outputs - p, decades(rng, -4, 4))

    def scaled(G: Matrices, into: Array, out: Array) -> Matrices:
        (A, B, C, D), d, speed = G, decades(rng, -4, 4, len(G[0])), 1.0 if given.dt else rate
        return speed * A * d / d[:, None], speed * B / d[:, None] * into, out * C * d, out * D * into

    return replace(
        given,
        label=f"{given.label}, rescaled",
        plant=scaled(given.plant, np.append(w, u), np.append(z, y)[:, None]),
        controller=scaled(given.controller, 1 / y, 1 / u[:, None]),
        dt=given.dt and given.dt / rate,
    )
