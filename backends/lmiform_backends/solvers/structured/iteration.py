"""The homogeneous self-dual interior-point method, with Mehrotra's and Gondzio's correctors.

It drives to zero the residuals of ``G'z = c τ``, ``s = G x + h τ`` and ``κ = -c'x - h'z`` together with
``s'z + τ κ``. If τ stays positive, (x, z) / τ is optimal; if κ does, x or z is a certificate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmiform.lowering import ConicProgram, Interior
from lmiform_backends.solvers.structured.cones import Product
from lmiform_backends.solvers.structured.systems import newton_systems


class Direction(NamedTuple):
    x: np.ndarray
    sz: np.ndarray
    """The scaled steps of s and of z, as two rows."""
    tau: float
    kappa: float
    share: float
    """The share of the residuals that a full step removes."""
    target: float
    """The first-order change in τ κ."""
    error: float
    """Above 1 if the Newton system was not solved as accurately as the iterate needs."""


@dataclass(frozen=True)
class Snapshot:
    """An iterate before division by τ, and how far it is from each of the three kinds of answer."""

    x: np.ndarray
    z: np.ndarray
    tau: float
    remaining: float
    value: float
    residual: float
    """The larger of the relative primal and dual residuals."""
    error: float
    """The absolute error of the value."""
    gap: float
    """The part of that error that further steps can remove."""
    size: float
    """What the error is to be compared with."""
    infeasible: float
    unbounded: float

    @property
    def optimal(self) -> float:
        return max(self.residual, self.error / self.size)


class Iteration:
    def __init__(self, program: ConicProgram, threads: int) -> None:
        self.program, self.c, self.threads = program, program.c, threads
        self.cones = Product(program.blocks)
        self.systems = newton_systems(program)
        self.newton = self.systems.pop(0)(program, self.cones, threads)
        self.h = self.cones.join([block.constant for block in program.blocks])
        self.x, self.tau, self.kappa = np.zeros(program.size), 1.0, 1.0
        s = self.cones.unit
        if (start := program.start) is not None:
            s, z = (self.cones.join(program.to_blocks(part)) for part in (start.s, start.z))
            self.cones.move(s, z)
            self.x, self.kappa = start.x, s @ z / self.cones.degree
        self.offset = s - self.h - self.newton.image(self.x)
        """The primal residual at the start."""
        self.remaining = self.first = max(1.0 if start is None else 1e-12, abs(self.offset).max())
        """The size of the primal residual, which every step shrinks by a known factor."""
        self.thorough = program.size >= 200 and program.kyp is None
        """Whether a factorization costs so much more than a solve that extra correctors pay."""

    def measure(self) -> Snapshot:
        """Compute the residuals that the next step needs, and judge the iterate."""
        c, x, tau, point = self.c, self.x, self.tau, self.cones.point
        z = self.cones.unscale(point)
        image, preimage = self.newton.image(x), self.newton.preimage(z)
        self.slack = self.cones.scale(image + tau * self.h)
        self.rx, self.rs = preimage - tau * c, point - self.slack
        self.gap, primal, dual = point @ point, c @ x, -self.h @ z
        self.rk = self.kappa + primal - dual
        largest, rounding = abs(self.rx).max(), 1e-15 * (tau + abs(z).max())
        self.harmless = 0.1 * largest + rounding, 0.1 * self.gap + rounding * _norm(x)
        drift = max(abs(self.rx @ x), _norm(self.rx) * _norm(x) / 10, abs(self.rs @ point))
        return Snapshot(
            x=x,
            z=z,
            tau=tau,
            remaining=self.remaining,
            value=primal / tau + self.program.offset,
            residual=max(self.remaining / tau, largest / max(tau, 1e-2 * abs(z).max())),
            error=max(self.gap / tau, drift / tau, abs(primal - dual)) / tau,
            gap=self.gap / tau**2,
            size=max(abs(primal / tau + self.program.offset), 1e-7),
            infeasible=_norm(preimage) / dual if dual > 0 else np.inf,
            unbounded=(self.remaining + tau * abs(self.h).max()) / -primal if primal < 0 else np.inf,
        )

    def interior(self, now: Snapshot) -> Interior:
        """An earlier iterate, as a start for another program."""
        s = self.newton.image(now.x) + now.tau * self.h + now.remaining / self.first * self.offset
        s, z = (self.program.from_blocks(self.cones.split(part / now.tau)) for part in (s, now.z))
        return Interior(now.x / now.tau, s, z)

    def is_interior(self) -> bool:
        """Whether x / τ satisfies the constraints with room to spare."""
        return self.rs @ self.cones.point < self.gap and self.cones.descent(-self.rs) < 0.9

    def step(self) -> float:
        """Take one step, and return its length."""
        try:
            direction = self._search()
        except np.linalg.LinAlgError:
            direction = None
        if direction is None or not direction.error <= 10:
            if self.systems:
                self.newton = self.systems.pop(0)(self.program, self.cones, self.threads)
                direction = self._search()
            elif direction is None:
                raise np.linalg.LinAlgError
        length = min(1.0, self.reach * (0.9 + 0.09 * min(self.reach, 1.0)))
        self.cones.move(*(self.cones.point + length * direction.sz))
        self.x = self.x + length * direction.x
        self.tau += length * direction.tau
        self.kappa += length * direction.kappa
        self.remaining *= 1 - length * direction.share
        return length

    def _search(self) -> Direction:
        """Predict, then correct for as long as that lengthens `reach`, the step to the boundary."""
        point, product = self.cones.point, self.tau * self.kappa
        mu = (self.gap + product) / (self.cones.degree + 1)
        self.newton.factorize()
        # The response to a relative change in τ, less the iterate itself, which would cancel in it.
        self.response = self.newton.solve(self.tau * self.c, -self.slack, self._excess, 1.0)
        affine = self._direction(1.0, -point, -product)
        power, most = (6, 0.02) if self.thorough else (4, 0.2)  # More correctors make up for less centring.
        sigma = min(max((1 - min(self._reach(affine), 1.0)) ** power, 1e-6), most)
        direction = self._second_order(affine, sigma, mu)
        self.reach = self._reach(direction)
        for correct in (self._second_order, self._centred):
            for _ in range(2 if self.thorough or self.reach < 0.3 else 1):
                if self.reach > (1.0 if self.thorough else 0.8):
                    break
                direction, improved = self._better(direction, correct(direction, sigma, mu))
                if not improved:
                    break
        if direction.error > 1:
            direction = self._direction(direction.share, direction.sz.sum(axis=0), direction.target, 1.0)
            self.reach = self._reach(direction)
        return direction

    def _second_order(self, guess: Direction, sigma: float, mu: float) -> Direction:
        """Aim at the central path at σ μ, allowing for the product of the two steps of `guess`."""
        cones = self.cones
        target = cones.divide(sigma * mu * cones.unit - cones.multiply(*guess.sz)) - cones.point
        return self._direction(
            1 - sigma, target, sigma * mu - self.tau * self.kappa - guess.tau * guess.kappa
        )

    def _centred(self, guess: Direction, sigma: float, mu: float) -> Direction:
        """Pull back the products that would be outliers after a longer step along `guess`."""
        cones, trial = self.cones, min(1.0, 1.3 * self.reach + 0.15)
        centre = (1 - trial * (1 - sigma)) * mu

        def pull(values: np.ndarray) -> np.ndarray:
            return np.maximum(np.clip(values, centre / 2, 4 * centre) - values, -4 * centre) / trial

        change = cones.divide(cones.spectral(cones.multiply(*(cones.point + trial * guess.sz)), pull))
        pair = np.array((self.tau + trial * guess.tau) * (self.kappa + trial * guess.kappa))
        return self._direction(1 - sigma, guess.sz.sum(axis=0) + change, guess.target + float(pull(pair)))

    def _better(self, old: Direction, new: Direction) -> tuple[Direction, bool]:
        """`new`, or else the mean of the two, if it reaches further than `old`."""
        for _ in range(2):
            if (reach := self._reach(new)) > self.reach:
                self.reach = reach
                return new, True
            new = Direction._make((a + b) / 2 for a, b in zip(old, new, strict=True))  # type: ignore[operator]
        return old, False

    def _direction(self, share: float, sum_: np.ndarray, target: float, allowed: float = 100.0) -> Direction:
        """The step that removes this share of the residuals, with ``ds + dz = sum_`` when scaled."""
        x, z, error = self.newton.solve(-share * self.rx, sum_ + share * self.rs, self._excess, allowed)
        x1, z1, error1 = self.response
        tau, kappa = self.tau, self.kappa
        numerator = tau * (share * self.rk + self.c @ x) + target + self.slack @ z + share * self.x @ self.rx
        growth = numerator / (tau * kappa + z1 @ z1)
        z = z + growth * z1
        return Direction(
            x=x + growth * (x1 + self.x),
            sz=np.array([sum_ - z, z]),
            tau=growth * tau,
            kappa=target / tau - growth * kappa,
            share=share,
            target=target,
            error=max(error, abs(growth) * error1),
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
        return max(abs(residual).max() / self.harmless[0], _norm(residual * self.x) / self.harmless[1])


def _norm(vector: np.ndarray) -> float:
    return float(vector @ vector) ** 0.5
