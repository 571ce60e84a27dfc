"""The state from which a reduced model best repeats the free response of the full one."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.analysis.gramians import gramian_factors
from lmiform.analysis.splitting import split
from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, numbers
from lmiform.numerics.pencil import solve_pencil
from lmiform.systems.statespace import StateSpace


def reduced_state(G: StateSpace, model: StateSpace, state: Any, *, large: bool, same_poles: bool) -> Array:
    """The state, or a column for each, that leaves the least energy in the difference of the outputs.

    The free response from x is the impulse response with ``B = E x``. If the unstable parts have the
    `same_poles`, they are matched apart from the stable ones. A `large` model is stable and stays sparse.
    """
    x = numbers("The initial state", state.toarray() if sp.issparse(state) else state)
    if x.ndim not in (1, 2) or len(x) != G.order:
        raise InputError(
            f"The initial state needs {G.order} entries, one for each state of the full model, or such "
            f"columns; its shape is {x.shape}."
        )
    shape = (model.order, *x.shape[1:])
    if not (model.order and x.any()):
        return np.zeros(shape)
    x = x.reshape(G.order, -1)
    free = StateSpace(G.A, x if G.E is None else G.E @ x, G.C, None, G.E, G.dt)
    if large:
        if not model.is_stable():
            raise InputError(
                "The initial state of a large model can be matched only if all its poles are stable. Damp or "
                "constrain the others, or start from rest."
            )
        return _by_interpolation(free, model).reshape(shape)
    fulls, parts = split(free), split(StateSpace(model.A, np.eye(model.order), model.C, dt=model.dt))
    pairs = list(zip(fulls, parts, strict=True))
    pairs = pairs if same_poles else [(fulls[0] + fulls[1], parts[0] + parts[1])]
    slowest = np.min(-_growth(parts.stable), initial=np.inf)
    states = [_closest(*_discounted(full, part, slowest)) for full, part in pairs]
    return np.linalg.lstsq(np.vstack([part.B for _, part in pairs]), np.vstack(states))[0].reshape(shape)


def _growth(G: StateSpace) -> Array:
    return G.poles().real if G.dt is None else np.abs(G.poles()) - 1


def _discounted(full: StateSpace, part: StateSpace, slowest: float) -> tuple[StateSpace, StateSpace]:
    """Both responses times an exponential that makes them decay, if they do not."""
    growth = np.concatenate([_growth(full), _growth(part)]).max(initial=-np.inf)
    if growth < -1e-9 * min(slowest, 1.0):
        return full, part
    rate = 2 * growth + (slowest if np.isfinite(slowest) else np.abs(part.A).max(initial=0.0) + 1e-3)
    first, second = (
        StateSpace(G.A / (1 + rate) if G.dt else G.A - rate * np.eye(G.order), G.B, G.C, G.D, dt=G.dt)
        for G in (full, part)
    )
    return first, second


def _closest(full: StateSpace, part: StateSpace) -> Array:
    """The B with which `part` has the least H2 distance to `full`, by least squares on a Gramian's factor."""
    n, k = full.order, part.order
    if not (n and k):
        return np.zeros((k, full.inputs))
    R = gramian_factors(full + StateSpace(part.A, np.zeros((k, full.inputs)), part.C, dt=part.dt))[1].T
    lengths = np.linalg.norm(R[:, n:], axis=0) + 1e-300
    return np.linalg.lstsq(R[:, n:] / lengths, R[:, :n] @ full.B)[0] / lengths[:, None]


def _by_interpolation(free: StateSpace, model: StateSpace) -> Array:
    """The normal equations need the full response only at the mirror images of the model's poles."""
    poles, V = np.linalg.eig(model.A)
    directions = (model.C @ V).T
    mass = sp.eye_array(free.order, format="csc") if free.E is None else free.E

    def overlap(pole: complex) -> Array:
        if model.dt is None:
            return free.C @ solve_pencil(free.A, free.E, free.B, -pole)
        return free.C @ solve_pencil(-mass, -free.A, free.B, pole)

    moments = np.array([c @ overlap(pole) for c, pole in zip(directions, poles, strict=True)])
    kernel = -(poles[:, None] + poles) if model.dt is None else 1 - poles[:, None] * poles
    gram = directions @ directions.T / kernel
    scales = np.sqrt(np.linalg.norm(directions, axis=1) ** 2 / np.abs(kernel).min(axis=1))[:, None] + 1e-300
    return (V @ (np.linalg.lstsq(gram / scales / scales.T, moments / scales)[0] / scales)).real
