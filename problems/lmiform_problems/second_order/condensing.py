"""True samples of a system, and the subspace on which a large one is projected until it matches them."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from lmiform import InputError, SolveError
from lmiform.numerics import (
    EVERYWHERE,
    Array,
    Basis,
    MatrixSum,
    dense,
    is_symmetric,
    largest_singular_values,
    local_maxima,
    normal_modes,
    pole_grid,
    spectral_shift,
    split_product,
)
from lmiform.runtime import Budget, progress, schur_seconds
from lmiform.systems import FrequencyData, SecondOrder
from lmiform_problems.second_order.splitting import Split, split

#: A system with more degrees of freedom is projected first.
LARGE = 750
#: The projection has at most so many, and so many of them are modes that must be exact.
MOST_FREEDOMS, _MOST_MODES = 400, 200
#: A direction with this share of a deflection joins the basis.
_NEW = 1e-10
#: Frequency zero is sampled at this share of the slowest pole, or higher for a free body.
_NEAR_ZERO = 1e-5


class Condensed:
    """The system's `split`: exact for a small system, and for a large one as close as `refine` was asked."""

    def __init__(
        self, S: SecondOrder, band: tuple[float, float] | None, executor: Executor | None, deadline: Budget
    ) -> None:
        S = self.system = _with_symmetric_mass(S)
        self.band, self.deadline, self._executor = band, deadline, executor
        self.is_large = S.order > 2 * LARGE
        self._matrices = MatrixSum(S.stiffness, S.damping, S.mass)
        self._samples: dict[float, Array] = {}
        self._random, self._unused = np.random.default_rng(0), list[Array]()
        shift = spectral_shift(S.mass, S.stiffness)
        #: The scale of each degree of freedom, so that rotations and displacements count alike in the basis.
        self._weights = np.sqrt(np.abs(S.stiffness.diagonal() + shift * S.mass.diagonal()) + 1e-300)[:, None]
        self._basis = Basis(S.order // 2, MOST_FREEDOMS * self.is_large)
        if self.is_large:
            self._extend(self._low_modes())
        self.split = self._projected()
        self._previous = self.split.flexible
        #: Below this frequency, rounding in a free body's stiffness rivals its inertia.
        self._regular = 1e-2 * np.sqrt(shift) * (len(self.split.kept) > 0)
        #: The seconds that a sample took.
        self.latency = 0.0
        #: The largest weighted difference between the projection and fresh samples.
        self.misfit = np.inf if self.is_large else 0.0

    @property
    def samples(self) -> FrequencyData:
        """Of the response that the flexible modes stand for."""
        omega = sorted(self._samples)
        return FrequencyData(omega, [self._samples[w] for w in omega])

    @property
    def can_grow(self) -> bool:
        return self.is_large and self._basis.size < MOST_FREEDOMS

    def sample(self, omega: Array) -> tuple[Array, Array, Array]:
        """The frequencies as they could be taken, and the response and its rounding error at each."""
        flexible, ports = self.split.flexible, self.split.ports
        form, sizes = flexible.form, np.abs(flexible.poles) if len(flexible) else np.ones(1)
        lowest = np.clip(
            self._regular, _NEAR_ZERO ** (0.5 if form.rigid else 1) * sizes.min(), sizes.min() / 3
        )
        omega = np.clip(omega, lowest, 1e3 * sizes.max())
        # Loads at the sensors square the projection's error, which is worth it unless they are many.
        forces, positions, velocities = form.sides
        loaded = forces.any(axis=1) | (self.is_large and len(forces) <= 3 * forces.shape[1] + 3)
        solve = partial(_deflections, self._matrices, ports[:, loaded])
        began = time.monotonic()
        solved = list((self._executor.map if self._executor and self.is_large else map)(solve, omega))
        self.latency = (time.monotonic() - began) / len(omega)
        omega = omega[[found is not None for found in solved]]
        pairs = np.reshape([found for found in solved if found is not None], (-1, 2, *ports[:, loaded].shape))
        s, moved = 1j * omega[:, None, None, None], ports.T @ pairs @ forces[loaded]
        response, noise = (positions.T @ moved + s * (velocities.T @ moved)).swapaxes(0, 1)
        response += self.system.D - flexible.drift / s[:, 0]
        self._samples.update(zip(omega.tolist(), response, strict=True))
        if self.can_grow:
            self._unused += [part for X in pairs[:, 0] for part in (X.real, X.imag)]
        return omega, response, largest_singular_values(noise)

    def refine(self, tolerance: Callable[[], float], emphasis: Callable[[Array], Array]) -> None:
        """Add deflections where the last ones changed the projection most, until fresh samples match it."""
        proceed = self.deadline.pace(growth=2)
        with progress("projecting") as advance:
            while self.can_grow and (not self._samples or proceed()):
                omega, change = self._doubtful(emphasis)
                omega, response, noise = self.sample(omega)
                misses = largest_singular_values(response - self.split.flexible.response(1j * omega))
                self.misfit = float(np.max((misses - 10 * noise) * emphasis(omega), initial=0.0))
                if max(self.misfit, change / 10) <= tolerance() or not self._enlarge():
                    return
                advance(f"{len(self.split.flexible)} degrees of freedom")

    def _doubtful(self, emphasis: Callable[[Array], Array]) -> tuple[Array, float]:
        """Where to sample next, and by how much the last samples changed the projection."""
        S, flexible, (low, high) = self.system, self.split.flexible, self.band or EVERYWHERE
        masses, springs = S.mass.diagonal(), np.abs(S.stiffness.diagonal())
        high = min(
            high, 2 * np.sqrt(np.max(springs[masses > 0] / masses[masses > 0], initial=1e-20)) + 2 * low
        )
        slowest = max(low, min(np.abs(flexible.poles).min(initial=high), high) / 3)
        if not self._samples:
            return np.append(low, np.geomspace(slowest * 1.01, high, 6)), np.inf
        grid = pole_grid(flexible.poles, band=(low, high))[1:]
        change = largest_singular_values(flexible.response(1j * grid) - self._previous.response(1j * grid))
        change *= emphasis(grid)
        count = max(len(flexible) // (6 * flexible.ports.shape[1] + 1), 3)
        edges = np.log(np.unique(np.clip([slowest, *self._samples, high], slowest, high)))
        widest = np.argsort(-np.diff(edges))[: 1 + count // 4]
        gaps = np.exp(edges[widest] + self._random.uniform(0.3, 0.7, len(widest)) * np.diff(edges)[widest])
        return np.append(grid[local_maxima(change)[:count]], gaps), float(change.max())

    def _enlarge(self) -> bool:
        """Project on the deflections of the latest samples too. False if they add nothing, or time is up."""
        added, self._unused = self._extend(np.hstack(self._unused)), []
        # There must be time to balance and to measure the larger projection.
        seconds = self.deadline.forecast(5 * schur_seconds(2 * self._basis.size))
        if not (added and self.deadline.proceed(seconds)):
            return False
        self._previous, self.split = self.split.flexible, self._projected()
        return True

    def _extend(self, vectors: Array) -> int:
        vectors = vectors * self._weights
        new = self._basis.lacking(vectors / (np.linalg.norm(vectors, axis=0) + 1e-300))
        count = min(int(np.sum(new.sizes > _NEW)), MOST_FREEDOMS - self._basis.size)
        if count:
            self._basis.extend(new.vectors[:, :count])
        return count

    def _projected(self) -> Split:
        return split(self.system, self.band, self._basis.columns / self._weights if self.is_large else None)

    def _low_modes(self) -> Array:
        """The modes that must be exact, and a few more. Subspace iteration misses no repeated one."""
        S = self.system
        M, K = S.mass, (S.stiffness + S.stiffness.T) / 2
        undamped = not abs(S.damping).sum()
        top = (self.band or EVERYWHERE)[1] ** 2 if undamped else 0.0
        if np.isinf(top):
            raise needs_damping()
        shift, n = 1e-2 * spectral_shift(M, K), K.shape[0]
        factors = MatrixSum(K, M).factorize(1.0, shift)
        if factors is None:
            raise InputError("Some motion has neither mass nor stiffness. Constrain it.")
        block, last = self._random.normal(size=(n, 16)), np.zeros(0)
        for _ in range(200):
            block = np.linalg.qr(factors.solve(M @ block) * self._weights)[0] / self._weights
            squares, block, _ = normal_modes(M, K, block)
            count = int(np.sum(squares <= top))
            if count > _MOST_MODES:
                raise InputError(
                    f"Over {_MOST_MODES} modes are undamped and below the end of the band, or are free to "
                    "move. Give a lower band, or damping."
                )
            if 2 * count + 4 > len(squares):
                block = np.hstack([block, self._random.normal(size=(n, 2 * count + 8 - len(squares)))])
            elif len(last) == len(squares) and _has_settled(last[: count + 1], squares[: count + 1]):
                return block[:, : count + 4]
            last = squares
            if not self.deadline.proceed(0.0):
                raise self.deadline.refusal("the lowest modes had not been found by then")
        raise SolveError("The lowest modes do not converge. Check the mass and the stiffness.")


def _has_settled(last: Array, squares: Array) -> bool:
    """The last of them only has to show that it lies above the others."""
    changes = np.abs(squares - last)
    return bool(np.all(changes[:-1] <= 1e-13 * np.abs(squares[:-1])) and changes[-1] <= 1e-3 * squares[-1])


def needs_damping() -> InputError:
    return InputError(
        "The model is undamped, so the error of dropping any mode is infinite. Give it damping, or give "
        "band=(low, high): the modes in the band are then kept, and the others are reduced."
    )


def _with_symmetric_mass(S: SecondOrder) -> SecondOrder:
    """Any other mass has no normal modes, and no symmetry to keep, so the equation is divided by it."""
    if is_symmetric(S.mass):
        return S
    if S.order > 2 * LARGE or np.linalg.cond(M := dense(S.mass)) > 1e14:
        raise InputError(
            f"A mass that is not symmetric must be invertible, with up to {LARGE} rows. Leave preserve= out."
        )
    damping, stiffness, B = (np.linalg.solve(M, dense(X)) for X in (S.damping, S.stiffness, S.forces))
    return SecondOrder(None, damping, stiffness, B, S.Cp, S.Cv, S.D)


def _deflections(matrices: MatrixSum, loads: Array, omega: float) -> tuple[Array, Array] | None:
    """The solution and its last correction, which shows its rounding error; None at or near a pole."""
    coefficients = (1.0, 1j * omega, -(omega**2))
    if (factors := matrices.factorize(*coefficients)) is None:
        return None
    X = factors.solve(loads)
    for _ in range(4):  # The elastic forces of a fine mesh cancel, so they are summed with more digits.
        forces = [np.add(*split_product(term, X)) for term in matrices.terms]
        X += (step := factors.solve(loads - np.tensordot(coefficients, forces, 1)))
        if np.abs(step).max() <= 1e-8 * np.abs(X).max():
            break
    return (X, step) if np.abs(step).max() <= 1e-5 * np.abs(X).max() else None
