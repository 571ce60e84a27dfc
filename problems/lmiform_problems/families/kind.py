"""A family of models as a kind of problem. The error is the worst over frequency and parameters."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lmiform.analysis import Certificate, Peak
from lmiform.reduction import MINIMAL, Candidate, Kind, Method, Task
from lmiform.solving import solve
from lmiform.systems import Family, FrequencyData, parameters_text, unwarp
from lmiform_problems.families.bounds import Bounds
from lmiform_problems.families.large import DENSE_STATES, LargeTarget
from lmiform_problems.families.measuring import Measurement, measure
from lmiform_problems.families.methods import require_certifiable, require_quadratic_stability
from lmiform_problems.families.stability import Proof
from lmiform_problems.families.target import Target

#: A search for a tolerance goes no higher; a higher order can be asked for.
_SEARCH_ORDER = 60
#: A search runs again if fresh parameters show this many times the error that it knew of.
_SURPRISE = 1.1


class Families(Kind):
    """A family of stable models, whose matrices are affine in parameters."""

    name = "family"
    takes = Family
    default_method = "family-descent"
    options = frozenset({"band", "match_feedthrough", "time_varying"})
    exact = False

    def prepare(self) -> None:
        if self.request.time_varying:
            require_certifiable(self.system, self.goal)
        self.target = (LargeTarget if self.system.order > DENSE_STATES else Target)(self.system, self.request)
        self._bounds = Bounds(self.target, self.goal)
        self._measured: tuple[Family, Measurement] | None = None
        self._order, self._certified = 0, False
        highest = self.request.highest_order
        self._search_bounds(12 if highest is None else highest)

    def task(self, order: int) -> Task:
        self._order = order
        self.target.make_room(order)
        self._search_bounds(order)
        return Task(self.target, order, self.goal, lower_bound=self._bounds[order], balanced=False)

    def answer(self, task: Task, method: Method) -> Candidate:
        if task.order >= self.system.order and not self.target.is_projected:
            moving = self.request.time_varying
            if moving:
                require_quadratic_stability(task)
            note = f"The family has order {self.system.order}, so it is returned."
            found = Candidate(self.system, gamma=0.0 if moving else None, origin=MINIMAL, notes=(note,))
        else:
            found = method.run(task)
        self._certified = found.gamma is not None and not self.target.is_projected
        return found if self._certified else replace(found, gamma=None)

    def learn(self, model: Family) -> bool:
        claim = self.target.claim
        if claim is None or claim.model is not model:
            return False
        found, atlas = self._measurement(model), self.target.atlas
        if found.error <= _SURPRISE * claim.error + 1e3 * self.rounding:
            return False
        fresh = found.traces[len(atlas.members) :]
        atlas.members += [
            atlas.member(each.member.place) for each in fresh if each.errors.max() > claim.error
        ]
        return True

    def violation(self, model: Any) -> str | None:
        G = self.system
        if not (
            isinstance(model, Family) and np.array_equal(model.box, G.box) and model.is_hull == G.is_hull
        ):
            return "is not a Family with the same parameters"
        if (model.outputs, model.inputs, model.dt) != (G.outputs, G.inputs, G.dt):
            return "has other inputs, outputs or another sample time than the family"
        if self.goal.feedthrough is not None and not np.array_equal(model.D, G.D):
            return "misses the feedthrough"
        if (doubt := self._proof(model).doubt) is None or model is G:
            return None
        return f"is not proven stable near {parameters_text((doubt @ self.target.domain.mix)[1:])}"

    def measure(self, model: Family) -> Peak:
        return Peak(*self._measurement(model)[:2])

    @cached_property
    def _norm(self) -> Measurement:
        G = self.system
        zero = G.with_terms(A=np.zeros((0, 0)), B=np.zeros((0, G.inputs)), C=np.zeros((G.outputs, 0)))
        return measure(self.target, zero, self.goal, explore=False)

    @cached_property
    def size(self) -> float:
        return self._norm.error

    @property
    def rounding(self) -> float:
        return 1e-10 * self.target.gain

    def lower_bound(self, order: int) -> float:
        return self._bounds[order]

    def certificate(
        self, order: int, model: Family, level: float, proposed: Certificate | None = None
    ) -> Certificate | None:
        """It is one for the member that the notes name."""
        if level <= max(1.005 * self._bounds[order], 1e3 * self.rounding):
            return None
        return self._bounds.certificate(order, model, level, self._measurement(model).place)

    def remarks(self, model: Family) -> list[str]:
        target, found = self.target, self._measurement(model)
        sampled = f"The error is the largest at {len(found.traces)} sampled members"
        notes = [f"{sampled}; it is not certified."]
        if self._certified:
            moving = ", however fast the parameters move" * self.request.time_varying
            notes = [f"gamma is certified for every member{moving}. {sampled}, each held still."]
        if isinstance(target, LargeTarget):
            notes.append(
                f"They were searched on a projection to {target.terms.order} states, and confirmed on the "
                f"family's own matrices, which differed from it by at most {found.misfit:.2g}."
            )
            if target.projection.misfit > 0.1 * found.error + self.rounding:
                remedy = "Give a narrower box or band" if target.projection.is_full else "Allow more time"
                notes.append(f"The projection is too coarse, so the true error may be larger. {remedy}.")
        if reason := self._proof(model).reason:
            notes.append(f"Every reduced member is stable: {reason}.")
        else:
            notes.append("The family's stability was tested at the sampled members, and is not proven.")
        if (place := self._bounds.places.get(self._order)) is not None:
            member = parameters_text(target.domain.parameters(place))
            notes.append(f"The lower bound is that of the member at {member}.")
        return notes

    def entry_figures(self, model: Family) -> dict[str, Any]:
        found, domain = self._measurement(model), self.target.domain
        rows = [(*domain.parameters(trace.member.place), trace.errors.max()) for trace in found.traces]
        return {
            "worst_parameters": tuple(domain.parameters(found.place).tolist()),
            "member_errors": np.array(rows),
        }

    def compared(self, model: Family) -> tuple[Any, ...]:
        """The members at the worst parameters."""
        target, place = self.target, self._measurement(model).place
        p = target.domain.parameters(place)
        if not target.is_projected:
            return self.system.at(p), model.at(p)
        member = target.atlas.member(place)
        omega = member.omega[(member.omega > 0) & (member.omega < 10 * np.abs(member.poles).max(initial=0.0))]
        omega = omega if omega.size > 1 else member.omega
        return FrequencyData(unwarp(omega, target.dt), member(omega), target.dt), model.at(p)

    def plotted(self, order: int) -> dict[str, Any]:
        return {"bounds": tuple(self._bounds.table.tolist())}

    def facts(self) -> dict[str, Any]:
        target, norm = self.target, self._norm
        notes = [
            f"The norm is the largest at {len(norm.traces)} sampled members, at "
            f"{parameters_text(target.domain.parameters(norm.place))}. Each bound is that of one member, "
            "so the whole family may need more states."
        ]
        orders = [{"order": k, "hinf_at_least": self._bounds[k]} for k in range(min(self.max_order, 20) + 1)]
        notes += ["Every member is dissipative."] * target.dissipative
        return {"hinf_norm": norm.error, "peak_frequency": norm.frequency, "orders": orders, "notes": notes}

    @property
    def search_limit(self) -> int:
        return min(self.max_order, _SEARCH_ORDER)

    @property
    def working_states(self) -> int:
        return self.target.terms.order

    @property
    def has_surrogate(self) -> bool:
        return self.target.is_projected

    def measuring_seconds(self, order: int) -> float:
        """What it cannot do without: the members at hand, and a true sample."""
        target = self.target
        return target.sample_seconds + (len(target.atlas.members) / 10 + 10) * target.member_seconds

    def closing_seconds(self, order: int) -> float:
        """With a share of the time for fresh members."""
        fresh = min(3 * sum(self.target.thorough) * self.target.member_seconds, self.deadline.room / 5)
        return 2 * self.measuring_seconds(order) + max(fresh, 0.0)

    def _search_bounds(self, order: int) -> None:
        with self.deadline.keeping(share=0.8):
            self._bounds.search(min(order, self.target.terms.order))

    def _proof(self, model: Family) -> Proof:
        """There is none for the given family if it has algebraic equations."""
        return (
            Proof(None)
            if model is self.system and self.target.is_singular
            else self.target.proof(model, solve)
        )

    def _measurement(self, model: Family) -> Measurement:
        if model is self.system:
            traces = [trace._replace(errors=0 * trace.errors) for trace in self._norm.traces]
            return self._norm._replace(error=0.0, traces=traces)
        if self._measured is None or self._measured[0] is not model:
            self._measured = model, measure(self.target, model, self.goal)
        return self._measured[1]
