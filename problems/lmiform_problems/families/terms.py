"""A dense family as stacks of terms, which the weights of a `Domain` combine."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lmiform.numerics import Array, dense
from lmiform.systems import Family, StateSpace
from lmiform_problems.families.domain import Domain

Matrices = dict[str, list[Any]]
"""The terms of A, B, C, D and E. Those of A and E may be sparse."""

Form = dict[str, Array]
"""For each of A, B, C, D and E, which of its terms a reduced family may have."""


def summed(factors: Iterable[Any], terms: Sequence[Any]) -> Any:
    """``Σ cᵢ Mᵢ`` of arrays, sparse matrices or expressions. Factors past the last term are left out."""
    return sum((factor * M for factor, M in zip(factors, terms, strict=False) if factor), 0 * terms[0])


def mixed(family: Family, domain: Domain) -> Matrices:
    """The terms of each matrix that go with the domain's weights."""
    return {name: [summed(row, terms) for row in domain.mix] for name, terms in family.terms.items()}


def form_of(terms: Matrices) -> Form:
    count = len(terms["A"])
    form = {name: np.array([True, *(bool(abs(M).sum()) for M in terms[name][1:])]) for name in terms}
    return form if "E" in form and form["E"][1:].any() else form | {"E": np.zeros(count, bool)}


def combined(weights: Array, stack: Array) -> Array:
    """``Σ θⱼ Mⱼ``, for one θ or for each of several."""
    return (weights @ stack.reshape(len(stack), -1)).reshape(*weights.shape[:-1], *stack.shape[1:])


def points_of(omega: Array, dt: float | None) -> Array:
    """The values of s or z at frequencies of the continuous image."""
    return 1j * omega if dt is None else (1 + 1j * omega) / (1 - 1j * omega)


@dataclass(frozen=True)
class Terms:
    """The first term of each stack is the member at the centre. `E` is None for the identity."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array | None = None
    dt: float | None = None

    @classmethod
    def of(cls, family: Family, domain: Domain) -> Self:
        return cls.stacked(mixed(family, domain), family.dt)

    @classmethod
    def stacked(cls, matrices: Matrices, dt: float | None) -> Self:
        return cls(**{name: np.array(list(map(dense, terms))) for name, terms in matrices.items()}, dt=dt)

    @property
    def order(self) -> int:
        return self.A.shape[1]

    @property
    def masses(self) -> Array:
        """The terms of E, also if that is the identity."""
        return np.eye(len(self.A))[0][:, None, None] * np.eye(self.order) if self.E is None else self.E

    @property
    def has_varying_mass(self) -> bool:
        return self.E is not None and bool(self.E[1:].any())

    def at(self, weights: Array) -> tuple[Array, ...]:
        """A, B, C, D and E."""
        return tuple(combined(weights, M) for M in (self.A, self.B, self.C, self.D, self.masses))

    def member(self, weights: Array) -> StateSpace:
        *matrices, E = self.at(weights)
        return StateSpace(*matrices, E=None if self.E is None else E, dt=self.dt)  # type: ignore[misc]

    def poles(self, weights: Array) -> Array:
        """Those of the continuous image, for an invertible E."""
        A = combined(weights, self.A)
        poles = np.linalg.eigvals(A if self.E is None else np.linalg.solve(combined(weights, self.E), A))
        return poles + 0j if self.dt is None else (poles - 1) / (poles + 1 + 1e-100j)

    def response(self, weights: Array, omega: Array) -> Array:
        """At frequencies of the continuous image, for one member or for one at each frequency."""
        A, B, C, D, E = self.at(weights)
        return C @ np.linalg.solve(points_of(omega, self.dt)[:, None, None] * E - A, B) + D

    def projected(self, left: Array, right: Array) -> Self:
        E = left @ self.masses @ right
        return replace(self, A=left @ self.A @ right, B=left @ self.B, C=self.C @ right, E=E)

    def in_states(self, T: Array, inverse: Array) -> Self:
        """With the states ``T x``."""
        E = None if self.E is None else T @ self.E @ inverse
        return replace(self, A=T @ self.A @ inverse, B=T @ self.B, C=self.C @ inverse, E=E)

    def with_unit_mass(self, *, symmetric: bool = False) -> Self:
        """The same family with the identity for E at the centre; if `symmetric`, by a congruence."""
        if self.E is None:
            return self
        if symmetric:
            left = np.linalg.inv(np.linalg.cholesky(self.E[0]))
            unit = self.projected(left, left.T)
        else:
            unit = self.projected(np.linalg.inv(self.E[0]), np.eye(self.order))
        return unit if self.has_varying_mass else replace(unit, E=None)
