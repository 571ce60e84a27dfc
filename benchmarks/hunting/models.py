"""Random state-space and descriptor models."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from hunting.exact import Array
from hunting.given import Given, decades, kept_poles, pick, random_poles

Matrices = tuple[Array, Array, Array, Array]


def state_space(rng: np.random.Generator, kind: str, most: int = 11) -> Given:
    """`kind` is plain, stiff, light, repeated, marginal, unstable, rescaled or non-minimal."""
    kept = kept_poles(rng, kind)
    others = (
        pick(rng, {"plain": 3, "stiff": 1, "light": 1})
        if kind in ("marginal", "unstable", "non-minimal")
        else kind
    )
    poles = np.append(kept, random_poles(rng, int(rng.integers(2, most + 1 - len(kept))), others))
    A, B, C, D = modal(rng, poles)
    time = pick(rng, {"continuous": 6, "sampled": 2, "Tustin": 2})
    dt = None
    if time == "sampled":
        dt = decades(rng, -2.5, 0.3) / np.abs(poles).max()
        A, B = la.expm(A * dt), B * dt
    elif time == "Tustin":
        dt = decades(rng, -3, 3) if rng.random() < 0.3 else decades(rng, -1, 0.5)
        A, B, C, D = tustin((A, B, C, D), dt)
    plain = None
    if kind == "non-minimal":
        A, B, C, D = _with_hidden_states(rng, (A, B, C, D), dt)
    basis = pick(rng, {"modal": 2, "rotated": 3, "skewed": 2, "triangular": 1})
    T = coordinates(rng, len(A), basis)
    A, B, C = la.solve(T, A @ T), la.solve(T, B), C @ T
    if kind == "rescaled" or rng.random() < 0.2:
        units, gain, rate = decades(rng, -6, 6, len(A)), decades(rng, -10, 10), decades(rng, -8, 10)
        A, B, C, D = A * units / units[:, None], B / units[:, None], gain * C * units, gain * D
        A, B, dt = (rate * A, rate * B, None) if dt is None else (A, B, dt / rate)
        basis += ", rescaled"
    order = len(A)
    if kind == "non-minimal" and rng.random() < 0.3:  # An unstable state that nothing drives.
        plain, size = (A, B, C, D), np.abs(np.diag(A)).max()
        A = np.block([[A, A[:, :1]], [np.zeros(order), 1.5 if dt else size]])
        B, C = np.vstack([B, 0 * B[0]]), np.hstack([C, C[:, :1]])
    form = pick(rng, {"matrices": 9, "sparse matrices": 1})
    label = f"{len(A)} states, {others}, {time}, {basis}"
    return Given(label, form, (A, B, C, D), dt, order, len(kept), len(kept) * (kind == "marginal"), plain)


def large(rng: np.random.Generator) -> Given:
    """A small model that drives a long chain which no output sees: lmiform must sample it."""
    given = state_space(rng, pick(rng, {"plain": 3, "stiff": 1, "light": 1, "repeated": 1, "rescaled": 1}), 7)
    (A, B, C, D), count = given.numbers, 1500
    rate = 0.2 if given.dt else np.abs(la.eigvals(A)).max()
    chain = rate * sp.diags_array([1.0, -2.5, 1.0], offsets=[-1, 0, 1], shape=(count, count))
    A = sp.block_array([[A, None], [rate * sp.eye_array(count, len(A)), chain]])
    numbers = (A, np.pad(B, [(0, count), (0, 0)]), np.pad(C, [(0, 0), (0, count)]), D)
    return replace(given, form="sparse matrices", numbers=numbers, plain=given.numbers)


def descriptor(rng: np.random.Generator) -> Given:
    kind = pick(
        rng, {"mass": 3, "index 1": 3, "index 2": 2, "index 3": 1, "rotated index 1": 1, "improper": 0.3}
    )
    dynamics = (
        "plain" if kind == "improper" else pick(rng, {"plain": 4, "light": 1, "stiff": 1, "unstable": 1})
    )
    kept = kept_poles(rng, dynamics)
    poles = np.append(kept, random_poles(rng, int(rng.integers(2, 7)), dynamics))
    A, B, C, D = modal(rng, poles)
    dt = None
    if kind != "improper" and rng.random() < 0.25:
        dt = decades(rng, -1, 0.5)
        A, B, C, D = tustin((A, B, C, D), dt)
    given = Given(
        f"{kind}, {dynamics}, dt={dt}",
        pick(rng, {"matrices": 4, "sparse matrices": 1}),
        (),
        dt,
        len(A),
        len(kept),
    )
    if kind == "mass":
        values = np.geomspace(1, decades(rng, -8, 0), len(A))
        left, right = (coordinates(rng, len(A), pick(rng, {"modal": 1, "rotated": 2})) for _ in range(2))
        left = left * values
        return replace(given, numbers=(left @ A @ right, left @ B, C @ right, D, left @ right))

    # With entries of few bits, mixing by small integers is exact, and so the index is.
    grain = 2.0 ** (np.frexp(np.abs(A).max())[1] - 42)
    A, B, C = np.round(A / grain) * grain, np.round(B * 2**30) / 2**30, np.round(C * 2**30) / 2**30
    index = 2 if kind == "improper" else int(kind[-1])
    count = index + int(rng.integers(2))
    N = np.diag(np.arange(count - 1) < index - 1, 1).astype(float)
    B2, C2 = (rng.integers(1, 9, shape) / 4 for shape in ((count, B.shape[1]), (len(C), count)))
    if kind != "improper":  # No derivative of the input reaches the output.
        cut = int(rng.integers(index + 1))
        B2[cut + 1 : index], C2[:, :cut] = 0, 0
    # Strictly proper by cancellation, unless a rotation's rounding would leave that open.
    D = C2 @ B2 if rng.random() < 0.5 and kind != "rotated index 1" else D + 0.1
    A1, limit = A, D - C2 @ B2
    E, A = la.block_diag(np.eye(len(A)), N), la.block_diag(A, np.eye(count))
    mixing = "rotated" if kind.startswith("rotated") else "integer"
    left, right = (coordinates(rng, len(A), mixing) for _ in range(2))
    rate = 1.0
    if rng.random() < 0.4:
        left, right = (
            left * 2.0 ** rng.integers(-20, 20, (len(A), 1)),
            right * 2.0 ** rng.integers(-20, 20, len(A)),
        )
        rate = 1.0 if dt else 2.0 ** rng.integers(-20, 30)
    numbers = (
        left @ A @ right,
        left @ np.vstack([B, B2]),
        np.hstack([C, C2]) @ right,
        D,
        left @ E @ right / rate,
    )
    # The oracle gets the model before mixing: a change in the last place of E would alter the index.
    return replace(
        given, numbers=numbers, plain=None if kind == "improper" else (rate * A1, rate * B, C, limit)
    )


def modal(rng: np.random.Generator, poles: Array) -> Matrices:
    """A block a mode, with equal neighbours chained. Each mode has a peak of about one."""
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles if p.imag >= 0]
    A, rates = la.block_diag(*blocks), np.where(poles.real == 0, 1, np.abs(poles.real))
    for k, pole in enumerate(poles):
        if (after := k + (2 if pole.imag else 1)) < len(poles) and poles[after] == pole:
            A[k, after] = rates[k]
    outputs, inputs = pick(rng, {(1, 1): 12, (2, 1): 1, (1, 2): 1, (2, 2): 3, (3, 2): 1})
    roots = np.sqrt(rates * decades(rng, -pick(rng, {0: 3, 3: 1, 8: 1}) * (poles.real < 0), 0))
    B, C = roots[:, None] * rng.normal(size=(len(A), inputs)), rng.normal(size=(outputs, len(A))) * roots
    return A, B, C, rng.normal(size=(outputs, inputs)) * rng.integers(2)


def tustin(model: Matrices, dt: float) -> Matrices:
    A, B, C, D = model
    F = np.linalg.inv(np.eye(len(A)) - A * dt / 2)
    return F @ (np.eye(len(A)) + A * dt / 2), F @ B * dt, C @ F, D + C @ F @ B * dt / 2


def _with_hidden_states(rng: np.random.Generator, model: Matrices, dt: float | None) -> Matrices:
    """One more state that no input reaches, and one that no output sees."""
    A, B, C, D = model
    poles = rng.uniform(-0.9, 0.9, 2) if dt else -decades(rng, -1, 1, 2)
    B = np.vstack([B, np.outer([0, 1], rng.normal(size=B.shape[1]))])
    return la.block_diag(A, np.diag(poles)), B, np.hstack([C, np.outer(rng.normal(size=len(C)), [1, 0])]), D


def coordinates(rng: np.random.Generator, n: int, kind: str) -> Array:
    if kind == "modal":
        return np.eye(n)[rng.permutation(n)]
    if kind == "triangular":
        return np.eye(n) + np.triu(rng.normal(size=(n, n)), 1) / 2
    if kind == "integer":
        entries = rng.integers(-1, 2, (n, n)) * (rng.random((n, n)) < rng.choice([0, 0.3, 0.8]))
        return ((np.eye(n) + np.triu(entries, 1)) @ (np.eye(n) + np.tril(entries, -1)))[rng.permutation(n)]
    U, V = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    return U if kind == "rotated" else U * np.geomspace(1, decades(rng, 0.5, 2), n) @ V
