"""A second-order model with unit mass, and the form that it shares with all of its reductions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.linalg as la

from lmiform.numerics import Array, Spectral
from lmiform.systems import SecondOrder, StateSpace


@dataclass(frozen=True)
class Form:
    """What a reduced model keeps of the system.

    The columns of B and the rows of Cp and Cv are multiples of a few vectors, the ports:
    ``[B, Cpᵀ, Cvᵀ] = ports @ ties``. A force and a sensor that share a port are co-located.
    """

    ties: Array
    feedthrough: Array
    #: "symmetric" is semidefinite too, and so is the symmetric part of a "gyroscopic" damping.
    damping: Literal["none", "symmetric", "gyroscopic", "general"] = "general"
    symmetric_stiffness: bool = False
    #: The first degrees of freedom are so many rigid-body modes that the damping couples to the others.
    rigid: int = 0

    @cached_property
    def sides(self) -> list[Array]:
        """The ties of B, Cpᵀ and Cvᵀ."""
        outputs, inputs = self.feedthrough.shape
        return np.split(self.ties, [inputs, inputs + outputs], axis=1)

    def sensing(self, points: Array) -> Array:
        """The map from the ports' displacements to the outputs, at each point s."""
        return self.sides[1].T + points[:, None, None] * self.sides[2].T

    def ports_of(self, model: SecondOrder) -> Array:
        first = (self.ties != 0).argmax(axis=1)
        return port_vectors(model)[:, first] / self.ties[np.arange(len(first)), first]

    def modal(self, model: SecondOrder) -> Modal:
        """`model` has this form and unit mass."""
        return Modal(model.damping, model.stiffness, self.ports_of(model), self)


def port_vectors(model: SecondOrder) -> Array:
    return np.hstack([model.forces, model.Cp.T, model.Cv.T])


def ties_of(model: SecondOrder) -> Array:
    """A row for each direction that the model's forces and sensors have, with their multiples of it."""
    vectors = port_vectors(model)
    ties, left = [], vectors.any(axis=0)
    while left.any():
        port = vectors[:, left.argmax()]
        row = np.abs(port).argmax()
        multiples = vectors[row] / port[row]
        parallel = np.abs(vectors - np.outer(port, multiples)).max(axis=0) <= 1e-14 * np.abs(vectors[row])
        ties.append(np.where(left & parallel, multiples, 0.0))
        left &= ~parallel
    return np.reshape(ties, (len(ties), vectors.shape[1]))


@dataclass(frozen=True)
class Modal:
    """``q'' + damping q' + stiffness q``, with the ports as columns.

    The symmetric part of the stiffness is diagonal, so the degrees of freedom are the normal modes.
    """

    damping: Array
    stiffness: Array
    ports: Array
    form: Form

    def __len__(self) -> int:
        return len(self.ports)

    def model(self) -> SecondOrder:
        B, Cp, Cv = (self.ports @ side for side in self.form.sides)
        return SecondOrder(None, self.damping, self.stiffness, B, Cp.T, Cv.T, self.form.feedthrough)

    def part(self, chosen: Array) -> Modal:
        block = np.ix_(chosen, chosen)
        return Modal(self.damping[block], self.stiffness[block], self.ports[chosen], self.form)

    def __add__(self, other: Modal) -> Modal:
        """The two side by side, in the form of the first."""
        return Modal(
            la.block_diag(self.damping, other.damping),
            la.block_diag(self.stiffness, other.stiffness),
            np.vstack([self.ports, other.ports]),
            self.form,
        )

    def projected(self, basis: Array) -> Modal:
        """The Galerkin projection on the rigid-body modes, and on `basis`, whose rows are the others."""
        rigid, V = self.form.rigid, np.linalg.qr(basis)[0]
        K = V.T @ self.stiffness[rigid:, rigid:] @ V
        # Singular values keep the digits of the low frequencies beside very high ones.
        if self.form.symmetric_stiffness and V.size:
            _, roots, turn = np.linalg.svd(self.rates[rigid:, None] * V, full_matrices=False)
            V, K = V @ turn[::-1].T, np.diag(roots[::-1] ** 2)
        else:
            turn = np.linalg.eigh(K + K.T)[1]
            V, K = V @ turn, turn.T @ K @ turn
        V = la.block_diag(np.eye(rigid), V)
        found = Modal(
            V.T @ self.damping @ V, la.block_diag(0 * np.eye(rigid), K), V.T @ self.ports, self.form
        )
        return found.symmetrized()

    def symmetrized(self) -> Modal:
        """With no rounding left in the symmetry of the damping."""
        symmetric = self.form.damping == "symmetric"
        return replace(self, damping=(self.damping + self.damping.T) / 2) if symmetric else self

    @cached_property
    def rates(self) -> Array:
        """About the frequency of each mode."""
        return np.sqrt(np.abs(self.stiffness).max(axis=1, initial=0))

    @cached_property
    def drift(self) -> Array:
        """The residue of the pole at zero that the coupled rigid-body modes have."""
        rigid, (B, Cp, _) = self.form.rigid, self.form.sides
        ports = self.ports[:rigid]
        return (ports @ Cp).T @ np.linalg.solve(self.damping[:rigid, :rigid], ports @ B)

    @cached_property
    def first_order(self) -> tuple[Array, Array, Array]:
        """A, B and C of the response less ``drift / s``.

        The states are the displacements times `rates`, but for those of the rigid body, and the velocities.
        """
        rigid, r = self.form.rigid, len(self)
        rates, elastic = self.rates[rigid:], r - rigid
        B, Cp, Cv = (self.ports @ side for side in self.form.sides)
        A = np.zeros((elastic + r, elastic + r))
        A[:elastic, r:] = np.diag(rates)
        A[elastic:] = -np.hstack([self.stiffness[:, rigid:] / rates, self.damping])
        C = np.hstack([Cp[rigid:].T / rates, Cv.T])
        if rigid:  # Their displacement is v / s, and (sI - A)⁻¹ / s is A⁻¹ (sI - A)⁻¹ - A⁻¹ / s.
            C += np.linalg.solve(A.T, np.eye(len(A), rigid, -elastic) @ Cp[:rigid]).T
        return A, np.vstack([np.zeros((elastic, B.shape[1])), B]), C

    @cached_property
    def image(self) -> StateSpace:
        """The part of the response whose error counts."""
        return StateSpace(*self.first_order, self.form.feedthrough)

    @cached_property
    def _spectral(self) -> Spectral:
        return Spectral.of(*self.first_order, max_condition=1e3)

    @property
    def poles(self) -> Array:
        return self._spectral.poles

    def response(self, points: Array) -> Array:
        """That of `image`, at points s."""
        return self._spectral.transfer(points) + self.form.feedthrough

    def has_finite_gain(self, band: tuple[float, float] | None = None) -> bool:
        """Whether it is stable or, given a band, has its undamped poles outside that."""
        poles = self.poles
        undamped = poles[~(poles.real < -1e-13 * np.abs(poles))]
        if band is None or np.any(undamped.real > 1e-9 * np.abs(undamped)):
            return not undamped.size
        return not np.any((np.abs(undamped) >= band[0]) & (np.abs(undamped) <= band[1]))
