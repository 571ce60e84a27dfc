"""The homogeneous self-dual interior-point method, with Mehrotra's and Gondzio's correctors.

It drives to zero the residuals of ``G'z = c τ``, ``s = G x + h τ`` and ``κ = -c'x - h'z`` together with
``s'z + τ κ``. If τ stays positive, (x, z) / τ is optimal; if κ does, x or z is a certificate.
"""

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmiform.lowering import ConicProgram
from lmiform_backends.solvers.structured.cones import Product
from lmiform_backends.solvers.structured.newton import (
    Dense,
    Factored,
    Newton,
    Orthogonal,
    affords_orthogonal,
    suits_dense,
)

P = dict(frac=0.99, corr=-1, init=1.0, orth=1, exc=1e-2, pw=3, ex=10)
P.update(eval(os.environ.get("SP", "{}")))


class Direction(NamedTuple):
    x: np.ndarray
    sz: np.ndarray
    """The scaled steps of s and of z, as two rows."""
    tau: float
    kappa: float
    error: float
    """Above 1 if the Newton system was not solved as accurately as the iterate needs."""


@dataclass(frozen=True)
class Snapshot:
    """An iterate before division by τ, and how far it is from each of the three kinds of answer."""

    x: np.ndarray
    z: np.ndarray
    tau: float
    value: float
    residual: float
    """The larger of the relative primal and dual residuals."""
    error: float
    """The absolute error of the value."""
    size: float
    """What that error is to be compared with."""
    infeasible: float
    unbounded: float

    @property
    def optimal(self) -> float:
        return max(self.residual, self.error / self.size)


class Iteration:
    def __init__(self, program: ConicProgram, threads: int) -> None:
        self.program, self.c, self.threads = program, program.c, threads
        self.cones = Product(program.blocks)
        self.newton: Newton = (Dense if suits_dense(program) else Factored)(program, self.cones, threads)
        self.h = self.cones.join([block.constant for block in program.blocks])
        self.x, self.tau, self.kappa = np.zeros(program.size), 1.0, 1.0
        self.remaining = max(1.0, abs(self.cones.unit - self.h).max())
        """The size of the primal residual, which every step shrinks by a known factor."""
        self.correctors = 0 if program.size < 300 else 2 if program.size < 2000 else 3
        if P["corr"] >= 0:
            self.correctors = P["corr"]

    def measure(self) -> Snapshot:
        """Compute the residuals that the next step needs, and judge the iterate."""
        c, x, tau, point = self.c, self.x, self.tau, self.cones.point
        z = self.cones.unscale(point)
        image, preimage = self.newton.image(x), self.newton.preimage(z)
        self.slack = self.cones.scale(image + tau * self.h)
        self.rx, self.rs = preimage - tau * c, point - self.slack
        self.gap, primal, dual = point @ point, c @ x, -self.h @ z
        self.rk = self.kappa + primal - dual
        self.floor = 1e-15 * (tau + abs(z).max())
        drift = max(abs(self.rx @ x), _norm(self.rx * x), abs(self.rs @ point))
        return Snapshot(
            x=x,
            z=z,
            tau=tau,
            value=primal / tau + self.program.offset,
            residual=max(self.remaining / tau, abs(self.rx).max() / max(tau, 1e-2 * abs(z).max())),
            error=max(self.gap / tau, drift / tau, abs(primal - dual)) / tau,
            size=max(abs(primal / tau + self.program.offset), 1e-7),
            infeasible=_norm(preimage) / dual if dual > 0 else np.inf,
            unbounded=(self.remaining + tau * abs(self.h).max()) / -primal if primal < 0 else np.inf,
        )

    def is_interior(self) -> bool:
        """Whether x / τ satisfies the constraints with room to spare."""
        return self.rs @ self.cones.point < self.gap and self.cones.descent(-self.rs) < 0.9

    def step(self) -> float:
        """Take one step, and return its length."""
        direction, length, reduction = self._search()
        if (
            direction.error > P["ex"]
            and P["orth"]
            and not isinstance(self.newton, Orthogonal)
            and affords_orthogonal(self.program)
        ):
            self.newton = Orthogonal(self.program, self.cones, self.threads)
            direction, length, reduction = self._search()
        self.inexact = direction.error
        length = min(1.0, length * (P["frac"] - 0.09 * (1 - min(length, 1.0))))
        self.cones.move(*(self.cones.point + length * direction.sz))
        self.x = self.x + length * direction.x
        self.tau += length * direction.tau
        self.kappa += length * direction.kappa
        self.remaining *= 1 - length * reduction
        return length

    def _search(self) -> tuple[Direction, float, float]:
        """A direction, the step to the boundary along it, and the share of the residuals that it removes."""
        cones, point, product = self.cones, self.cones.point, self.tau * self.kappa
        mu = (self.gap + product) / (cones.degree + 1)
        self.newton.factorize()
        # The response to a relative change in τ, less the iterate itself, which would cancel in it.
        self.response = self.newton.solve(self.tau * self.c, -self.slack, self._excess)
        affine = self._direction(1.0, -point, -product, rough=True)
        sigma = max((1 - min(self._reach(affine), 1.0)) ** P["pw"], 1e-6)
        target = cones.divide(sigma * mu * cones.unit - cones.multiply(*affine.sz)) - point
        scalar = sigma * mu - product - affine.tau * affine.kappa
        direction = self._direction(1 - sigma, target, scalar)
        length = self._reach(direction)
        for _ in range(self.correctors + (length < 0.2)):
            if length > 0.9:
                break
            # Pull the products that would be outliers after a longer step back towards the target.
            trial = min(1.0, 1.3 * length + 0.15)
            centre = (1 - trial * (1 - sigma)) * mu

            def pull(values: np.ndarray, centre: float = centre) -> np.ndarray:
                return np.maximum(np.clip(values, 0.3 * centre, 3 * centre) - values, -3 * centre)

            change = cones.spectral(cones.multiply(*(point + trial * direction.sz)), pull)
            pair = (self.tau + trial * direction.tau) * (self.kappa + trial * direction.kappa)
            target, scalar = (
                target + cones.divide(change) / trial,
                scalar + float(pull(np.array(pair))) / trial,
            )
            corrected = self._direction(1 - sigma, target, scalar)
            reach = self._reach(corrected)
            if reach < 1.01 * length:
                break
            direction, length = corrected, reach
        return direction, length, 1 - sigma

    def _direction(
        self, share: float, target: np.ndarray, scalar: float, *, rough: bool = False
    ) -> Direction:
        """The step that removes this share of the residuals, with ``ds + dz = target`` when scaled."""
        excess = (lambda residual: 1e-2 * self._excess(residual)) if rough else self._excess
        x, z, error = self.newton.solve(-share * self.rx, target + share * self.rs, excess)
        x1, z1, error1 = self.response
        tau, kappa = self.tau, self.kappa
        numerator = tau * (share * self.rk + self.c @ x) + scalar + self.slack @ z + share * self.x @ self.rx
        growth = numerator / (tau * kappa + z1 @ z1)
        z = z + growth * z1
        return Direction(
            x + growth * (x1 + self.x),
            np.array([target - z, z]),
            growth * tau,
            scalar / tau - growth * kappa,
            max(error, abs(growth) * error1),
        )

    def _reach(self, direction: Direction) -> float:
        descents = (
            self.cones.descent(direction.sz),
            -direction.tau / self.tau,
            -direction.kappa / self.kappa,
        )
        return 1 / max(*descents, 0.5)

    def _excess(self, residual: np.ndarray) -> float:
        """A residual of the Newton system over the largest that does no harm to the next iterate."""
        plain = abs(residual).max() / (P["exc"] * abs(self.rx).max() + self.floor)
        return max(plain, _norm(residual * self.x) / (P["exc"] * self.gap + self.floor * _norm(self.x)))


def _norm(vector: np.ndarray) -> float:
    return float(vector @ vector) ** 0.5
