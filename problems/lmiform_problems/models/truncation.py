"""The two baselines: drop the weak balanced states, or hold them at their steady state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmiform.numerics import pole_margins
from lmiform.reduction import Candidate, Method, Task
from lmiform.systems import StateSpace, residualize, truncate


@dataclass(frozen=True)
class BalancedTruncation(Method):
    """Keep the balanced states with the largest Hankel singular values."""

    name = "balanced-truncation"
    norms = ("hinf", "h2", "hankel")
    options = frozenset({"match_feedthrough"})
    discrete = True

    def reduce(self, task: Task) -> Candidate:
        return _cut(task, truncate)


@dataclass(frozen=True)
class SingularPerturbation(Method):
    """Hold the weak balanced states at their steady state, which keeps the DC gain."""

    name = "singular-perturbation"
    norms = ("hinf", "hankel")
    options = frozenset({"match_dc"})
    discrete = True

    def reduce(self, task: Task) -> Candidate:
        return _cut(task, residualize)


def _cut(task: Task, remove: Callable[[StateSpace, int], StateSpace]) -> Candidate:
    """Both have an H∞ error of at most twice the sum of the removed Hankel singular values."""
    order = task.order
    notes: tuple[str, ...] = ()
    while (model := _sound(task, remove, order)) is None:
        order -= 1
        notes = (
            f"Order {task.order} splits a repeated or negligible Hankel singular value, "
            f"so {order} states are kept.",
        )
    if task.goal.dc_gain is not None:  # Balancing an ill-conditioned model has moved it by rounding.
        model += task.goal.dc_gain - model.response(0.0)[0].real
    return Candidate(model, gamma=None if task.goal.norm == "h2" else 2 * task.hsv[order:].sum(), notes=notes)


def _sound(task: Task, remove: Callable[[StateSpace, int], StateSpace], order: int) -> StateSpace | None:
    """The model, unless a cut inside a repeated value leaves a pole on the stability boundary."""
    if not 0 < order < len(task.hsv) or task.hsv[order] < (1 - 1e-5) * task.hsv[order - 1]:
        model = remove(task.system, order)
        return model if model.is_stable() else None  # A state near rounding can have the wrong damping.
    try:
        model = remove(task.system, order)
    except np.linalg.LinAlgError:
        return None
    before, after = (pole_margins(G.poles(), G.dt is not None).min() for G in (task.system, model))
    size = np.abs(task.system.A).max()
    sound = after > min(1e-10 * size, 1e-3 * before) and np.abs(model.poles()).max() < 1e10 * size
    return model if sound else None
