"""The default method for a family."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from lmiform import InputError, SolveError
from lmiform.reduction import Candidate, Task, Trial
from lmiform.runtime import progress
from lmiform_problems.families.descent import Descent
from lmiform_problems.families.methods import FamilyConvex, FamilyMethod
from lmiform_problems.families.stability import FEW_VERTICES
from lmiform_problems.families.starts import Bases, admissible, padded
from lmiform_problems.families.target import Claim, Target
from lmiform_problems.families.terms import Terms

#: For each power of the norm: its most rounds, and the gain of a round under which it ends.
_STAGES = {2: (4, 0.1), 8: (10, 0.02), 32: (14, 6e-3), 128: (10, 2e-3), 512: (4, 1e-3)}
#: The stages before which the whole range is searched thoroughly.
_EXPLORING = (32, 128)
#: The rounds that each start gets before the best goes on, and the nominal seconds of all rounds.
_HEAT, _WORK = 2, 55.0
#: The Gauss-Newton matrix is dense.
MAX_UNKNOWNS = 4000


@dataclass(frozen=True)
class FamilySearch(FamilyMethod):
    """Descent on the worst error over frequency and parameters, in all the reduced matrices."""

    name = "family-descent"
    options = frozenset({"band", "match_feedthrough", "time_varying", "strategy"})
    #: A factor on the number of rounds, and on their work.
    effort: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.effort, Real) and 0 < self.effort < np.inf):
            raise InputError(f"effort must be a positive number; got {self.effort!r}.")

    def reduce(self, task: Task) -> Candidate:
        target: Target = task.target
        if target.time_varying:
            return FamilyConvex().reduce(task)
        if task.strategy is not None:
            raise InputError(
                "The descent has no rank constraint. Give strategy= with time_varying=True, or with "
                "method='family-rank'."
            )
        # With many vertices, only a dissipative model can be proven stable in reasonable time.
        dissipative = target.dissipative or len(target.domain.corners) > FEW_VERTICES
        with progress(self.name) as advance:
            for structured in sorted({dissipative, True}):
                with task.deadline.keeping(share=0.0 if structured else 0.3):
                    descents = self._search(task, structured, advance)
                if descents and (found := _proven(task, descents)):
                    return found
        raise SolveError("No start gave a family whose stability could be proven. Try another order.")

    def _search(self, task: Task, dissipative: bool, advance: Callable[[str], None]) -> list[Descent]:
        """The descents, best first."""
        target: Target = task.target
        descents: list[Descent] = []
        resumed = _is_resumed(task)
        for origin, start in _starts(task, resumed):
            if descents and task.deadline.expired:
                break
            if (model := admissible(start, target, dissipative, task.attempt)) is not None:
                descents.append(Descent(target, model, origin))
        descents.sort(key=lambda descent: descent.best.error)
        if not descents or not 0 < descents[0].layout.size <= MAX_UNKNOWNS:
            return descents
        stages = {power: each for power, each in _STAGES.items() if power > 8 or not resumed}
        effort, goal = self.effort / (6 if resumed else 1), max(1.01 * task.lower_bound, 1e-11 * target.gain)

        def share(power: int, leader: Descent) -> float:
            """How many of the rounds from this stage on the work that is left allows."""
            wanted = sum(rounds for later, (rounds, _) in stages.items() if later >= power)
            left = effort * _WORK - sum(descent.work for descent in descents)
            return float(np.clip(left / (wanted * leader.round_seconds), 1e-9, effort))

        racing = descents[: 1 + int(4 * share(2, descents[0]))]
        for power, (rounds, gain) in stages.items():
            rounds = int(np.ceil(share(power, racing[0]) * rounds))
            if len(racing) > 1:
                for descent in racing:
                    descent.stage(power, min(_HEAT, rounds), gain, goal, advance)
                lead = min(descent.error for descent in racing)
                racing = [each for each in racing if each.error <= (2.5 if power == 2 else 1) * lead]
            if power in _EXPLORING and not resumed and effort >= 0.5:
                racing[0].reconsider(*target.thorough)
            if power > 2 or len(racing) == 1:
                racing[0].stage(power, rounds, gain, goal, advance)
            if target.sharpen(racing[0].best.error):
                for descent in racing:
                    descent.reconsider()
        for descent in descents:
            descent.reconsider()
        return sorted(descents, key=lambda descent: descent.best.error)


def _starts(task: Task, resumed: bool) -> Iterator[tuple[str, Terms]]:
    target: Target = task.target
    terms, order = target.terms, task.order
    if resumed and target.claim:
        yield target.claim.origin, Terms.of(target.claim.model, target.domain)
        return
    if earlier := [model for model in task.known if model.order <= order]:
        model = Terms.of(max(reversed(earlier), key=lambda model: model.order), target.domain)
        traces = (target.atlas.trace(model, member) for member in target.atlas.members)
        omega = max((trace.spot() for trace in traces), key=lambda spot: spot.error).omega
        rates = np.append(np.abs(target.atlas.members[0].poles), target.atlas.rate)
        omega = float(np.clip(omega, rates.min(), rates.max()))
        yield f"order {model.order}, extended", padded(model, order, omega, target.gain)
    bases = Bases.of(target)
    with suppress(np.linalg.LinAlgError):
        if target.dissipative and order:
            yield "Galerkin projection", bases.galerkin(terms, order)
    with suppress(np.linalg.LinAlgError):
        yield "balanced projection", bases.balanced(terms, order)


def _is_resumed(task: Task) -> bool:
    """Whether the search runs again, because fresh members showed its last model to be worse than it knew."""
    claim = task.target.claim
    return claim is not None and claim.order == task.order and any(claim.model is G for G in task.known[-1:])


def _proven(task: Task, descents: list[Descent]) -> Candidate | None:
    """The best model whose stability is proven. A failed proof is dear, so only a few are tried."""
    target: Target = task.target
    tried = [Trial(each.origin, each.checkpoints[0].error) for each in descents]
    tried += [Trial(f"{each.origin}, refined", each.best.error) for each in descents if each.work]
    origin, checkpoints = descents[0].origin, descents[0].checkpoints
    distinct = list({id(checkpoint.model): checkpoint for checkpoint in checkpoints}.values())
    for error, terms in [*distinct[:-3:-1], *distinct[:1] * _is_resumed(task)]:
        if target.proof(model := target.as_family(terms), task.attempt).reason:
            if descents[0].layout.size > MAX_UNKNOWNS:
                note = f"The model has over {MAX_UNKNOWNS:,} unknowns, so the best start is not refined."
                return Candidate(model, origin=origin, tried=tuple(tried), notes=(note,))
            refined = terms is not checkpoints[0].model or _is_resumed(task)
            target.claim = Claim(model, task.order, error, origin)
            return Candidate(model, origin=origin + ", refined" * refined, tried=tuple(tried))
    return None
