"""What a reduced model can be asked to keep: a check at all frequencies and, where there is one, an LMI."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from lmiform import registry
from lmiform.analysis.levelset import hermitian_deficit, passivity_shortfall, peak_gain
from lmiform.errors import InputError
from lmiform.ir import Constraint, Expression, Symmetric, as_expression, block
from lmiform.numerics.arrays import Array, largest_singular_values
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import reciprocal, to_continuous

#: The share of its gain by which a model may miss a property: rounding, and no more.
_SLACK = 1e-12


class Property(ABC):
    """What `preserve` asks of the reduced model. A subclass names itself and defines `violation`."""

    #: The name by which methods say that they can keep it.
    name: ClassVar[str] = ""
    #: Whether a sum of models with the property has it too. Only then can marginal poles be kept beside it.
    additive: ClassVar[bool] = False
    #: Internal, for time limits: about how many searches over all frequencies `violation` takes.
    searches: ClassVar[int] = 1

    @abstractmethod
    def violation(self, model: StateSpace) -> str | None:
        """How a stable model lacks the property, as in "is not passive"; None if it has it."""

    def require(self, system: Any) -> None:  # noqa: B027
        """Raise InputError if the property has no meaning for models of this system's shape."""

    def lmi(self, A: Array, B: Array, C: Expression, D: Expression) -> list[Constraint]:
        """Constraints on C and D under which a stable continuous model has the property.

        With them, the default method and the refinement can keep it.
        """
        raise NotImplementedError

    @property
    def has_lmi(self) -> bool:
        return type(self).lmi is not Property.lmi

    def distances(self, response: Array) -> Array:
        """Internal: how far these values of a response are, at least, from any with the property."""
        return np.zeros(len(response))

    def in_units(self, gain: float, rate: float) -> Property:
        """The property of ``G(rate s) / gain``. Most do not depend on units."""
        return self

    def inverted(self) -> Property | None:
        """The property of ``G(1 / s)``, if that has a form of its own."""
        return None


class FrequencyInequality(Property):
    """At every frequency the gain is at most `limit`, or ``phase G`` has a semidefinite Hermitian part."""

    on_gain: ClassVar[bool] = False
    limit: float = 0.0
    phase: complex = 1

    def require(self, system: Any) -> None:
        if not self.on_gain:
            _require_ports(self.name, system)

    def distances(self, response: Array) -> Array:
        heights = (
            largest_singular_values(response) if self.on_gain else hermitian_deficit(self.phase * response)
        )
        return np.maximum(heights - self.limit, 0)

    def inverted(self) -> Property:
        return self


@dataclass(frozen=True)
class BoundedReal(FrequencyInequality):
    """The gain is at most one: passivity of S-parameters."""

    name = "bounded-real"
    on_gain = True
    limit: float = 1.0

    def violation(self, model: StateSpace) -> str | None:
        gain = peak_gain(model).value / self.limit
        return f"is not bounded-real: its gain reaches {gain:.10g}" if gain > 1 + _SLACK else None

    def lmi(self, A: Array, B: Array, C: Expression, D: Expression) -> list[Constraint]:
        P, (p, m) = Symmetric("P", len(A)), D.shape
        C, D = C / self.limit, D / self.limit
        rows = [[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -np.eye(m), D.T], [C, D, -np.eye(p)]]
        return [block(rows) << 0]

    def in_units(self, gain: float, rate: float) -> Property:
        return replace(self, limit=self.limit / gain)


@dataclass(frozen=True)
class PositiveReal(FrequencyInequality):
    """``G + Gᴴ ⪰ 0``: passivity of an impedance or an admittance."""

    name = "positive-real"
    additive = True
    searches = 2

    def violation(self, model: StateSpace) -> str | None:
        share = _shortfall(model)
        return f"is not passive: its Hermitian part falls to {-share:.3g} of its gain" if share else None

    def lmi(self, A: Array, B: Array, C: Expression, D: Expression) -> list[Constraint]:
        P, free, constraints = Symmetric("P", len(A)), np.eye(B.shape[1]), []
        gap, corner = P @ B - C.T, D + D.T
        if corner.is_constant:  # Where it is singular the LMI is an equation, which a solver must be told.
            values, V = np.linalg.eigh(corner.affine.constant)
            null = np.abs(values) <= _SLACK * max(np.abs(values).max(), 1.0)
            free, constraints = V[:, ~null], [gap @ V[:, null] == 0] * bool(null.any())
        rows = [[A.T @ P + P @ A, gap @ free], [free.T @ gap.T, -free.T @ corner @ free]]
        return [*constraints, block(rows) << 0]


@dataclass(frozen=True)
class NegativeImaginary(FrequencyInequality):
    """``j (G - Gᴴ) ⪰ 0`` at positive frequencies: from forces to the displacements where they act."""

    name = "negative-imaginary"
    additive = True
    searches = 5
    phase: complex = 1j

    def violation(self, model: StateSpace) -> str | None:
        """It holds if D is symmetric and ``s (G - D)`` is positive real.

        The factor s hides the low frequencies in rounding, so the model in 1/s is tested as well.
        """
        G, gain = to_continuous(model) * self.phase.imag, peak_gain(model).value
        for H in (G, -reciprocal(G)):
            if hermitian_deficit(1j * H.D[None])[0] > 1e3 * _SLACK * gain:
                return "is not negative-imaginary: its gain at frequency zero or infinity is not symmetric"
            if share := _shortfall(StateSpace(H.A, H.B, H.C @ H.A, H.C @ H.B)):
                return f"is not negative-imaginary: its phase leads, by {share:.3g} of its gain"
        return None

    def lmi(self, A: Array, B: Array, C: Expression, D: Expression) -> list[Constraint]:
        P = Symmetric("P", len(A))
        lemma = [A.T @ P + P @ A << 0, self.phase.imag * C == -np.linalg.solve(A, B).T @ P]
        return lemma + [D == D.T] * (not D.is_constant and D.size > 1)

    def inverted(self) -> Property:
        return replace(self, phase=-self.phase)


@dataclass(frozen=True)
class Reciprocal(Property):
    """``G = Gᵀ`` at every frequency."""

    name = "reciprocal"
    additive = True

    def require(self, system: Any) -> None:
        _require_ports(self.name, system)

    def violation(self, model: StateSpace) -> str | None:
        if _is_self_dual(model):
            return None
        difference, gain = peak_gain(model - model.T).value, peak_gain(model).value
        if difference <= 1e3 * _SLACK * gain:
            return None
        return f"is not reciprocal: it differs from its transpose by {difference / gain:.3g} of its gain"

    def lmi(self, A: Array, B: Array, C: Expression, D: Expression) -> list[Constraint]:
        if D.size == 1:
            return []
        T = Symmetric("T", len(A))
        return [A.T @ T == T @ A, C == B.T @ T] + [D == D.T] * (not D.is_constant)

    def distances(self, response: Array) -> Array:
        return largest_singular_values(response - response.mT) / 2

    def inverted(self) -> Property:
        return self


def read_properties(choices: Any) -> tuple[Property, ...]:
    """The properties that `preserve` names: one or several, each a name or an object."""
    if choices is None:
        return ()
    listed = choices if isinstance(choices, Sequence) and not isinstance(choices, str) else [choices]
    found = [registry.resolve("property", choice, Property) for choice in listed]
    return tuple(one for index, one in enumerate(found) if one not in found[:index])


def output_constraints(
    properties: Sequence[Property], A: Array, B: Array, C: Any, D: Any, *, inverted: bool
) -> list[Constraint]:
    """The LMIs of the properties, for a model that stands for ``G(1 / s)`` if `inverted`."""
    C, D, constraints = as_expression(C), as_expression(D), []
    for wanted in properties:
        if own := wanted.inverted() if inverted else wanted:
            constraints += own.lmi(A, B, C, D)
        else:
            F = np.linalg.inv(A)
            constraints += wanted.lmi(F, F @ B, -C @ F, D - C @ (F @ B))
    return constraints


def _shortfall(model: StateSpace) -> float:
    """The share of its gain by which a model is not positive real; zero if that is rounding."""
    gain, shortfall = peak_gain(model).value, passivity_shortfall(model).value
    return shortfall / gain if shortfall > _SLACK * gain else 0.0


def _require_ports(name: str, system: Any) -> None:
    if system.inputs != system.outputs:
        raise InputError(
            f"A {name} model needs as many inputs as outputs; this one has {system.inputs} and "
            f"{system.outputs}. Select its ports with G[ports, ports]."
        )


def _is_self_dual(G: StateSpace) -> bool:
    """Whether scaling the states turns the realization into its transpose, to the rounding of each entry."""
    if G.D.size == 1:
        return True
    sizes = np.sum(G.B**2, axis=1)
    if G.E is not None or not isinstance(G.A, np.ndarray) or not sizes.all():
        return False
    scales = np.append(np.sum(G.B * G.C.T, axis=1) / sizes, np.ones(G.inputs))
    S = scales[:, None] * np.block([[G.A, G.B], [G.C, G.D]])
    return bool(scales.all() and np.all(np.abs(S - S.T) <= 1e-14 * np.abs(S)))
