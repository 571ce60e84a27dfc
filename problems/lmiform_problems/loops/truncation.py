"""The baselines: truncation of the controller, weighted by its loop or of its coprime factors."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.linalg as la

from lmiform import InputError, SolveError
from lmiform.analysis import gramian_factors
from lmiform.numerics import Array, state_scales
from lmiform.reduction import Method, Task
from lmiform.systems import StateSpace, project
from lmiform_problems.loops.plant import Plant, Synthesis
from lmiform_problems.models.weighted_truncation import balanced_in


class LoopMethod(Method):
    """A method whose `task.target` is a Synthesis, and whose model is a controller for that."""

    kinds = frozenset({"loop"})
    norms: ClassVar[tuple[str, ...]] = ("hinf", "h2")


class _Truncation(LoopMethod):
    def reduce(self, task: Task) -> StateSpace:
        problem: Synthesis = task.target
        if problem.controller is None:
            raise InputError(f"Method '{self.name}' needs a controller to truncate. Give one, or use 'auto'.")
        return problem.truncate(self.balanced(problem, problem.controller), task.order)

    @abstractmethod
    def balanced(self, problem: Synthesis, K: StateSpace) -> StateSpace: ...


@dataclass(frozen=True)
class WeightedTruncation(_Truncation):
    """Enns' truncation of a controller, weighted by the closed loop on both sides."""

    name = "loop-truncation"

    def balanced(self, problem: Synthesis, K: StateSpace) -> StateSpace:
        return balanced_in_loop(problem.plant, K)


@dataclass(frozen=True)
class CoprimeTruncation(_Truncation):
    """Balanced truncation of a controller's normalized coprime factors."""

    name = "coprime-truncation"

    def balanced(self, problem: Synthesis, K: StateSpace) -> StateSpace:
        """Normalization depends on the units of the signals, so it is done in the user's."""
        return problem.inward(_coprime_balanced(problem.outward(K)))


def balanced_in_loop(plant: Plant, K: StateSpace) -> StateSpace:
    """K, balanced by its blocks of the closed loop's Gramians.

    For a stable K those are Enns' Gramians with the weights ``P12 (I - K P22)⁻¹`` and ``(I - P22 K)⁻¹ P21``.
    """
    closed = plant.closed(K)
    if not closed.is_stable():
        raise InputError("The controller does not stabilize the plant, so the loop gives it no weights.")
    S, R = (factor[len(plant.A) :] for factor in gramian_factors(closed))
    return balanced_in(K, S, R)


def _coprime_balanced(K: StateSpace) -> StateSpace:
    """Balancing the factors is balancing the solutions of K's two LQG Riccati equations."""

    def factor(G: StateSpace) -> Array:
        R = np.eye(G.inputs) + G.D.T @ G.D
        solve = la.solve_discrete_are if G.dt else la.solve_continuous_are
        values, V = np.linalg.eigh(solve(G.A, G.B, G.C.T @ G.C, R, s=G.C.T @ G.D))
        return V * np.sqrt(np.maximum(values, 0))

    if not K.order:
        return K
    d = state_scales(K.A, K.B, K.C, discrete=K.dt is not None)
    K = project(K, np.diag(1 / d), np.diag(d))
    try:
        return balanced_in(K, factor(K.T), factor(K))
    except (np.linalg.LinAlgError, ValueError):
        raise SolveError("The controller has hidden unstable poles, and so no coprime factors.") from None
