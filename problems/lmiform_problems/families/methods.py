"""Reduction by LMIs at the vertices of a family. Its `gamma` holds for any motion of the parameters."""

from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform import InputError
from lmiform.analysis import Goal
from lmiform.numerics import Array, dense
from lmiform.reduction import Candidate, Method, Task, Trial
from lmiform.runtime import progress
from lmiform.systems import Family, StateSpace
from lmiform_problems.families.convex import Storage, certified, error_system, proven_level, step
from lmiform_problems.families.domain import Domain
from lmiform_problems.families.gramians import Balanced, balanced, sharpened
from lmiform_problems.families.stability import MAX_STATES, made_dissipative
from lmiform_problems.families.starts import Bases
from lmiform_problems.families.target import Target
from lmiform_problems.families.terms import Terms

#: The most states for the Lyapunov matrix of the error, the model's included.
_ERROR_STATES = 70
#: The most rows of all vertices' LMIs together.
_ROWS = 4000
#: Where no proof is asked for, a family over the limit is projected to so many states more than the order.
_SPARE_STATES = 20
#: The relative gain of a convex step at which they end.
_GAIN = 3e-3
_REMEDY = "Use method='auto' without time_varying=True"


class Prepared(NamedTuple):
    """A family that is strictly dissipative in the states ``T x``, and whether it is the user's own."""

    terms: Terms
    T: Array
    is_whole: bool


class FamilyMethod(Method):
    kinds = frozenset({"family"})
    realization = "given"
    discrete = True


@dataclass(frozen=True)
class FamilyTruncation(FamilyMethod):
    """Truncation in states that balance one pair of generalized Gramians for all vertices."""

    name: ClassVar[str] = "family-truncation"
    options: ClassVar[frozenset[str]] = frozenset({"time_varying", "match_feedthrough"})

    def reduce(self, task: Task) -> Candidate:
        prepared = require_quadratic_stability(task)
        first = balanced(task, prepared.terms, prepared.T, task.target.domain.vertices)
        return _answer(task, prepared, first.truncated(task.order), first.bound(task.order))


@dataclass(frozen=True)
class FamilyConvex(FamilyMethod):
    """From that truncation, convex steps in the model and in one Lyapunov function of the error."""

    name: ClassVar[str] = "family-convex"
    options: ClassVar[frozenset[str]] = FamilyTruncation.options | {"strategy"}
    #: Whether a rank constraint sharpens the Gramians even if no strategy is named.
    sharpens: ClassVar[bool] = False
    #: By default 30, and fewer as the states make them dearer.
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if not (self.max_steps is None or (isinstance(self.max_steps, Integral) and self.max_steps >= 0)):
            raise InputError(f"max_steps must be a whole number, 0 or more; got {self.max_steps!r}.")

    def reduce(self, task: Task) -> Candidate:
        prepared, vertices = require_quadratic_stability(task), task.target.domain.vertices
        first, r = balanced(task, prepared.terms, prepared.T, vertices), task.order
        plain = _answer(task, prepared, first.truncated(r), first.bound(r), origin=FamilyTruncation.name)
        if prepared.terms.order + r > _ERROR_STATES:
            note = (
                f"With over {_ERROR_STATES} states in family and model together, the truncation is returned."
            )
            return Candidate(plain.model, plain.gamma, origin=plain.origin, notes=(*plain.notes, note))
        if task.deadline.expired:
            return plain
        starts = {"truncation": first}
        with task.deadline.keeping(share=0.5):
            if (self.sharpens or task.strategy is not None) and (second := sharpened(task, first, vertices)):
                starts["sharpened truncation"] = second
        found = {name: each for name, start in starts.items() if (each := certified(task, start, vertices))}
        if not found:
            return plain
        origin = min(found, key=lambda name: found[name].gamma)
        model, gamma = _confirmed(
            task, prepared, starts[origin], self._improved(task, starts[origin], found[origin])
        )
        tried = (
            Trial("truncation, by its Gramians", first.bound(r)),
            *(Trial(n, c.gamma) for n, c in found.items()),
        )
        if not gamma < first.bound(r):
            return plain
        return _answer(task, prepared, model, gamma, origin=f"{origin}, with convex steps", tried=tried)

    def _improved(self, task: Task, start: Balanced, best: Storage) -> Storage:
        vertices, slow = task.target.domain.vertices, 0
        affordable = 30 * (36 / len(best.T)) ** 4 * 4 / max(len(vertices), 4)
        steps = int(np.clip(affordable, 4, 30)) if self.max_steps is None else self.max_steps
        with progress(self.name, steps) as advance:
            for _ in range(steps):
                found = (
                    None
                    if task.deadline.expired
                    else step(task, start.terms, best, vertices, task.target.form)
                )
                if found is None or found.gamma >= best.gamma:
                    break
                best, slow = found, slow + 1 if found.gamma > (1 - _GAIN) * best.gamma else 0
                advance(f"gamma {best.gamma:.6g}")
                if slow == 2:
                    break
        return best


@dataclass(frozen=True)
class FamilyRank(FamilyConvex):
    """Gramians that a rank constraint has sharpened, their truncation, and convex steps from there."""

    name: ClassVar[str] = "family-rank"
    sharpens: ClassVar[bool] = True


def require_certifiable(family: Family, goal: Goal) -> None:
    """Refuse, before any work, a family or a goal for which no gamma can be proven."""
    vertices = len(Domain.of(family).corners)
    if family.order > _most_states(vertices):
        raise InputError(
            f"With {vertices} vertices the LMIs take at most {_most_states(vertices)} states, and the family "
            f"has {family.order:,}. No projection of it is certified. {_REMEDY}."
        )
    if goal.band is not None:
        raise InputError("A band has no meaning while the parameters move. Leave band= or time_varying= out.")


def require_quadratic_stability(task: Task) -> Prepared:
    """The family for the LMIs. Raises InputError if they cannot take it, or would have no solution."""
    target: Target = task.target
    vertices = target.domain.vertices
    if target.form["E"].any():
        raise InputError(
            "The LMIs take only a constant E: once E moves, E x' and (E x)' are different models, and E⁻¹ A "
            f"is not affine. {_REMEDY}, which holds the parameters still."
        )
    if target.is_singular:
        raise InputError(f"The LMIs need an invertible E. {_REMEDY}, or eliminate the algebraic equations.")
    limit = _most_states(len(vertices))
    if is_whole := target.order <= limit:
        G = Terms.of(target.family, target.domain)
    else:
        bases, states = Bases.of(target), min(task.order + _SPARE_STATES, limit)
        G = (bases.galerkin if target.dissipative else bases.balanced)(target.terms, states)
        if task.order >= G.order:
            raise InputError(f"For this family the LMIs give orders below {G.order}. Use method='auto'.")
    if (found := made_dissipative(G.with_unit_mass(), vertices, task.attempt)) is None:
        if task.deadline.expired:
            raise task.deadline.refusal("no common Lyapunov function was found by then")
        raise InputError(
            f"The {'family' if is_whole else 'projected family'} is not quadratically stable: no common "
            "Lyapunov function was found for its vertices. So it may be unstable while the parameters move, "
            f"and the LMIs have no solution. {_REMEDY}, or narrow the box."
        )
    return Prepared(*found, is_whole)


def _most_states(vertices: int) -> int:
    return min(MAX_STATES, _ROWS // vertices)


def _confirmed(task: Task, prepared: Prepared, start: Balanced, found: Storage) -> tuple[Terms, float]:
    """The model in states in which it is dissipative, and the level for the user's own vertices."""
    target, n = task.target, prepared.terms.order
    root = np.linalg.qr(found.T[:, n:]).R
    model = found.model.in_states(root, np.linalg.inv(root))
    if not prepared.is_whole:
        return model, found.gamma
    pair = target.family, target.as_family(model)
    members = [
        error_system(*(_solved(G.at(p)) for G in pair))
        for p in target.domain.parameters(target.domain.corners)
    ]
    return model, proven_level(members, found.T @ la.block_diag(start.T, np.linalg.inv(root)), target.dt)


def _solved(G: StateSpace) -> tuple[Array, ...]:
    A, B = (M if G.E is None else np.linalg.solve(dense(G.E), M) for M in (dense(G.A), G.B))
    return A, B, G.C, G.D


def _answer(
    task: Task,
    prepared: Prepared,
    model: Terms,
    gamma: float,
    origin: str | None = None,
    tried: tuple[Trial, ...] = (),
) -> Candidate:
    family = task.target.as_family(model)
    if prepared.is_whole:
        return Candidate(family, gamma, origin=origin, tried=tried)
    note = f"The LMIs were given a projection to {prepared.terms.order} states, so they certify no gamma."
    return Candidate(family, origin=origin, notes=(note,))
