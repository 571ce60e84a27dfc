"""What a controller of any order can reach, and one of the plant's order that comes near it.

At full order the synthesis LMIs have no rank constraint, and their extreme solutions are those of two
Riccati equations (Glover and Doyle; Stoorvogel for singular plants). Those are solved here: they cost the
cube of the states, and need no trust in a solver's dual.
"""

from contextlib import suppress

import numpy as np

from lmiform import SolveError
from lmiform.systems import StateSpace
from lmiform_problems.loops.fixed_gain import fixed_gain, peak_fixed_gain
from lmiform_problems.loops.plant import Plant
from lmiform_problems.loops.state_feedback import feedback, regular, riccati

#: Closed-loop poles are allowed so far to the right of the axis. That can only lower the optimum, and it
#: takes the plant's zeros off the axis. Rounding scatters a multiple zero, which then needs a larger shift.
_SHIFTS = (1e-9, 1e-7, 1e-5, 1e-3)
#: A condition counts as violated only by this share.
_CLEAR = 1e-6
#: No larger shift is tried once a level this much above the bound is seen to be possible.
_TIGHT = 1.001


def optimum(plant: Plant, norm: str) -> float:
    """A level that no stabilizing controller beats, within about 1e-4 of the best where all is well.

    Whatever rounding could have made is not believed: each figure is found twice. The second coordinates
    change every rounding, but not the grading of the states, as a rotation would.
    """
    rng, n = np.random.default_rng(0), len(plant.A)
    order, scales = np.eye(n)[rng.permutation(n)], 2 ** rng.uniform(-1, 1, n)
    other = plant.in_coordinates(order / scales, (order * scales).T)
    # A shift hides what a zero at the origin holds fixed.
    best = 0.0 if norm == "h2" else max(fixed_gain(plant, 0.0), fixed_gain(plant.dual, 0.0))
    for shift in _SHIFTS:
        copies = _Shifted(plant, shift), _Shifted(other, shift)
        bound, tight = _least_energy(*copies) if norm == "h2" else _least_level(*copies, best)
        best = max(best, bound)
        if tight:
            break
    return best


class _Shifted:
    """The state-feedback and the estimation problem of a plant whose poles are moved left by `shift`."""

    def __init__(self, plant: Plant, shift: float) -> None:
        self.plant, self.shift = plant._replace(A=plant.A - shift * np.eye(len(plant.A))), shift
        self.sides = regular(self.plant), regular(self.plant.dual)

    def energy(self) -> float:
        """The least squared H2 norm; NaN in doubt."""
        with suppress(SolveError):
            X, Y = (W @ riccati(side, np.inf, self.shift / 10) @ W.T for side, W in self.sides)
            A, B1, C1 = self.plant.A, self.plant.B1, self.plant.C1
            terms = np.array([np.sum(X * (B1 @ B1.T)), 2 * np.sum((X @ A) * Y), np.sum((C1.T @ C1) * Y)])
            return float(terms.sum() - 1e-9 * np.abs(terms).sum())
        return np.nan

    def coupling(self, gamma: float) -> float:
        """``ρ(X Y) / γ²``, below one at a possible level; infinite if X or Y is indefinite, NaN in doubt."""
        solutions = []
        for side, W in self.sides:
            with suppress(SolveError):
                X = riccati(side, gamma, self.shift / 10)
                # An indefinite X and an unstable feedback imply each other, and rounding fakes only one.
                if X.size and np.linalg.eigvalsh(X)[0] < 0:
                    poles = np.linalg.eigvals(side.A + side.B2 @ feedback(side, X))
                    if poles.real.max() > max(10 * self.shift, _CLEAR):
                        return np.inf
                solutions.append(W @ X @ W.T)
        if len(solutions) < 2:
            return np.nan
        radius = np.abs(np.linalg.eigvals(solutions[0] @ solutions[1])).max(initial=0.0)
        return float(radius / gamma**2 / (1 + _CLEAR))


def _least_energy(first: _Shifted, second: _Shifted) -> tuple[float, bool]:
    """A bound on the H2 norm, and whether it is tight."""
    low, high = np.sort([first.energy(), second.energy()])
    least = np.fmax(low - 10 * (high - low), 0.0)
    return float(np.sqrt(least)), bool(_TIGHT * least >= high)


def _least_level(first: _Shifted, second: _Shifted, floor: float) -> tuple[float, bool]:
    """The highest level, from `floor` on, that both copies find impossible, and whether it is tight."""

    def impossible(gamma: float) -> bool:
        if not ((one := first.coupling(gamma)) > 1 and (other := second.coupling(gamma)) > 1):
            return False
        return 1 / min(one, other) + 10 * abs(1 / one - 1 / other) < 1

    floor = max(floor, *(peak_fixed_gain(side, first.shift) for side, _ in first.sides))
    scale = np.abs(first.plant.B1).max(initial=0.0) * np.abs(first.plant.C1).max(initial=0.0)
    levels = max(1.0001 * floor, 1e-6 * scale, 1e-100) * 4.0 ** np.arange(20)
    low = next((level for level in levels[::-1] if impossible(level)), floor)
    high = 4 * low
    while floor < low < high / (1 + 1e-5):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if impossible(middle) else (low, middle)
    return float(low), all(copy.coupling(_TIGHT * max(low, levels[0])) < 1 for copy in (first, second))


def central_controller(plant: Plant, slack: float, weight: float) -> StateSpace:
    """The central H∞ controller at `slack` times the least level, or the H2 one if that is infinite.

    The plant gets a cost on, and noise in, every state and signal, with this `weight`, and loses its D11.
    """
    for _ in range(2):
        (n, m), size = plant.B2.shape, weight * (np.abs(np.hstack([plant.C1, plant.D12])).max() or 1.0)
        C1 = np.vstack([plant.C1, np.zeros((m, n)), 0.1 * size * np.eye(n)])
        D12 = np.vstack([plant.D12, size * np.eye(m), np.zeros((n, m))])
        plant = plant._replace(C1=C1, D12=D12, D11=np.zeros((len(C1), plant.B1.shape[1]))).dual
    A, B1, B2, _, C2, _, _, D21 = plant
    gamma = slack * optimum(plant, "hinf") if np.isfinite(slack) else np.inf
    X, Y = riccati(plant, gamma), riccati(plant.dual, gamma)
    F, L = feedback(plant, X), feedback(plant.dual, Y).T
    worst, L = B1.T @ X / gamma**2, np.linalg.solve(np.eye(len(A)) - Y @ X / gamma**2, L)
    return StateSpace(A + B1 @ worst + B2 @ F + L @ (C2 + D21 @ worst), -L, F, np.zeros((len(F), len(C2))))
