"""A generalized plant in the form that all methods work on, and the way back for their controllers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform import InputError, SolveError
from lmiform.numerics import Array, state_scales
from lmiform.systems import Loop, StateSpace, lower_lft, rescale, to_continuous, to_discrete, truncate


class Plant(NamedTuple):
    """``x' = A x + B1 w + B2 u``, ``z = C1 x + D11 w + D12 u`` and ``y = C2 x + D21 w``."""

    A: Array
    B1: Array
    B2: Array
    C1: Array
    C2: Array
    D11: Array
    D12: Array
    D21: Array

    @classmethod
    def of(cls, P: StateSpace, controls: int, measurements: int) -> Plant:
        """The parts of P, less its D22."""
        w, z = P.inputs - controls, P.outputs - measurements
        return cls(P.A, P.B[:, :w], P.B[:, w:], P.C[:z], P.C[z:], P.D[:z, :w], P.D[:z, w:], P.D[z:, :w])

    @property
    def dual(self) -> Plant:
        """The transpose, in which controls and measurements change places."""
        A, B1, B2, C1, C2, D11, D12, D21 = (M.T for M in self)
        return Plant(A, C1, C2, B1, B2, D11, D21, D12)

    def in_coordinates(self, left: Array, right: Array) -> Plant:
        A, B1, B2, C1, C2, *feedthrough = self
        return Plant(left @ A @ right, left @ B1, left @ B2, C1 @ right, C2 @ right, *feedthrough)

    def augmented(self, order: int) -> Plant:
        """The plant for which a controller of this order is the constant gain ``[Ak Bk; Ck Dk]``."""
        A, B1, B2, C1, C2, D11, D12, D21 = self
        n = len(A)
        return Plant(
            np.pad(A, (0, order)),
            np.pad(B1, ((0, order), (0, 0))),
            np.hstack([np.eye(n + order, order, -n), np.pad(B2, ((0, order), (0, 0)))]),
            np.pad(C1, ((0, 0), (0, order))),
            np.vstack([np.eye(order, n + order, n), np.pad(C2, ((0, 0), (0, order)))]),
            D11,
            np.pad(D12, ((0, 0), (order, 0))),
            np.pad(D21, ((order, 0), (0, 0))),
        )

    def under(self, gain: Array) -> Plant:
        """The plant with ``u = gain y`` added to its controls. The gain may be an expression."""
        A, B1, B2, C1, C2, D11, D12, D21 = self
        into, out = B2 @ gain, D12 @ gain
        return Plant(A + into @ C2, B1 + into @ D21, B2, C1 + out @ C2, C2, D11 + out @ D21, D12, D21)

    def closed(self, K: StateSpace) -> StateSpace:
        loop = self.augmented(K.order).under(system_matrix(K))
        return StateSpace(loop.A, loop.B1, loop.C1, loop.D11)

    def less(self, T: StateSpace) -> Plant:
        """The plant whose closed loops are these less T."""
        A, B1, B2, C1, C2, D11, D12, D21 = self
        B2, C2 = np.pad(B2, ((0, T.order), (0, 0))), np.pad(C2, ((0, 0), (0, T.order)))
        return Plant(
            la.block_diag(A, T.A), np.vstack([B1, T.B]), B2, np.hstack([C1, -T.C]), C2, D11 - T.D, D12, D21
        )

    def lagged(self) -> Plant:
        """With z through ``√2 / (s + 1)``: its H2 norms are those of the discrete plant behind it."""
        A, B1, B2, C1, C2, D11, D12, D21 = self
        (z, n), I = C1.shape, np.eye(len(C1))
        return Plant(
            np.block([[A, np.zeros((n, z))], [C1, -I]]),
            np.vstack([B1, D11]),
            np.vstack([B2, D12]),
            np.sqrt(2) * np.eye(z, n + z, n),
            np.pad(C2, ((0, 0), (0, z))),
            0 * D11,
            0 * D12,
            D21,
        )


def system_matrix(K: StateSpace) -> Array:
    return np.block([[K.A, K.B], [K.C, K.D]])


@dataclass(frozen=True)
class Synthesis:
    """A loop in continuous time, without D22, and with states, signals and time scaled.

    Closed loops here are the user's in other units of time, or their bilinear images.
    """

    loop: Loop
    norm: str
    plant: Plant
    #: What the user's controls and measurements are multiplied by.
    controls: Array
    measurements: Array
    D22: Array
    #: The user's frequency that is one here.
    rate: float
    #: Whether -z stands for z, because the bilinear map cannot take a pole at -1.
    mirrored: bool
    #: The given controller, and the closed loop that is to be kept.
    controller: StateSpace | None = None
    reference: StateSpace | None = None

    @classmethod
    def of(cls, loop: Loop, norm: str) -> Synthesis:
        mirrored = _needs_mirror(loop.plant)
        P = to_continuous(_mirror(loop.plant) if mirrored else loop.plant)
        sizes = np.abs(P.poles())
        sizes = sizes[sizes > 1e-5 * sizes.max(initial=0.0)]
        typical = np.exp(np.log(sizes).mean()) if sizes.size else np.abs(P.A).max(initial=0.0) or 1.0
        rate = 1.0 if loop.dt and norm == "h2" else float(typical)
        P, m, p = rescale(P, rate=1 / rate), loop.controls, loop.measurements
        d = state_scales(P.A, P.B, P.C)
        B, C = P.B / d[:, None], P.C * d
        d *= np.sqrt((np.abs(B).max(initial=0.0) or 1.0) / (np.abs(C).max(initial=0.0) or 1.0))
        plant = Plant.of(StateSpace(P.A * d / d[:, None], P.B / d[:, None], P.C * d, P.D), m, p)
        u, y = (np.linalg.norm(M, axis=0) for M in (plant.B2, plant.C2.T))
        u, y = np.where(u > 0, u, 1.0), 1 / np.where(y > 0, y, 1.0)[:, None]
        # Where controls reach measurements only weakly, a gain of one must still do something.
        through = y * plant.C2 @ np.linalg.solve((0.3 + 1j) * np.eye(P.order) - plant.A, plant.B2 / u)
        if 0 < (weak := np.linalg.norm(through)) < 1e-3:
            u, y = u * np.sqrt(weak), y / np.sqrt(weak)
        plant = plant._replace(B2=plant.B2 / u, D12=plant.D12 / u, C2=y * plant.C2, D21=y * plant.D21)
        problem = cls(loop, norm, plant, u, y.ravel(), y * P.D[-p:, -m:] / u, rate, mirrored)
        if loop.controller is None:
            return problem
        try:
            K = problem.inward(loop.controller)
        except SolveError:  # It does not stabilize, and so it is only a start.
            return problem
        return replace(problem, controller=K, reference=plant.closed(K) if loop.keep == "response" else None)

    @property
    def unit(self) -> float:
        """The user's norm that a norm of one stands for."""
        return float(np.sqrt(self.rate)) if self.norm == "h2" else 1.0

    @property
    def error_plant(self) -> Plant:
        """The plant whose closed-loop norm is the error."""
        plant = self.plant if self.reference is None else self.plant.less(self.reference)
        return plant.lagged() if self.loop.dt and self.norm == "h2" else plant

    def inward(self, K: StateSpace) -> StateSpace:
        """The controller that does to `plant` what K does to the user's.

        It takes D22 into itself. That comes first if the bilinear map cannot take K: in a stable loop it
        moves a pole away from -1.
        """
        K = np.diag(self.controls) @ (_mirror(K) if self.mirrored else K) @ np.diag(1 / self.measurements)
        if K.dt and _has_eigenvalue(K.A, -1, 1e-3):
            K = _around(K, self.D22)
            if _has_eigenvalue(K.A, -1, 1e-12):
                raise SolveError("The controller leaves the loop with a pole at z = -1.")
            return rescale(to_continuous(K), rate=1 / self.rate)
        return _around(rescale(to_continuous(K), rate=1 / self.rate), self.D22)

    def outward(self, K: StateSpace) -> StateSpace:
        K, dt = rescale(K, rate=self.rate), self.loop.dt
        if dt and _has_eigenvalue(K.D @ self.D22, -1, 1e-3):
            K = _around(to_discrete(K, dt), -self.D22)
        else:
            K = to_discrete(_around(K, -self.D22), dt)
        K = np.diag(1 / self.controls) @ K @ np.diag(self.measurements)
        return _mirror(K) if self.mirrored else K

    def truncate(self, K: StateSpace, order: int) -> StateSpace:
        """The first states of K in the user's own time. A cut of the bilinear image would change Dk."""
        return self.inward(truncate(self.outward(K), order)) if self.loop.dt else truncate(K, order)

    def feedthrough_change(self, Dk: Array) -> Array:
        """The least change of Dk with which the error has no feedthrough, and so a finite H2 norm."""
        *_, D11, D12, D21 = self.error_plant
        change = -np.linalg.pinv(D12) @ (D11 + D12 @ Dk @ D21) @ np.linalg.pinv(D21)
        left = D11 + D12 @ (Dk + change) @ D21
        if np.abs(left).max() > 1e-10 * (np.abs(D11) + np.abs(D12) @ np.abs(Dk) @ np.abs(D21)).max():
            raise InputError(
                "The closed loop has a feedthrough that no controller removes, so its H2 norm is infinite. "
                "Use norm='hinf'."
            )
        return change


def _around(K: StateSpace, D22: Array) -> StateSpace:
    """``K (I - D22 K)⁻¹``: the controller that takes the plant's feedthrough into itself."""
    if not D22.any():
        return K
    p, m = D22.shape
    return lower_lft(
        StateSpace.constant(np.block([[np.zeros((m, p)), np.eye(m)], [np.eye(p), D22]]), K.dt), K
    )


def _mirror(G: StateSpace) -> StateSpace:
    return StateSpace(-G.A, G.B, -G.C, G.D, dt=G.dt)


def _needs_mirror(P: StateSpace) -> bool:
    at_minus_one, at_one = (P.dt is not None and _has_eigenvalue(P.A, z, 1e-6) for z in (-1, 1))
    if at_minus_one and at_one:
        raise InputError(
            "The plant has poles at both z = 1 and z = -1, which is not supported. Move those at -1 "
            "slightly inside the circle."
        )
    return at_minus_one


def _has_eigenvalue(M: Array, value: float, within: float) -> bool:
    return bool((np.abs(np.linalg.eigvals(M) - value) < within).any())
