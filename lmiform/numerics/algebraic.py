"""Elimination of the algebraic equations of a dense model whose E is singular.

The combinations of equations in which E vanishes are solved for as many states. That can make the
rest of E singular again, once for each step of the index, and it brings in derivatives of the input.
The model is proper if those derivatives do not reach the output. Each step magnifies the rounding of
the last by up to the spread of the poles, so the steps are taken with twice the usual digits.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, Realization, dense
from lmiform.numerics.twofold import Twofold

_EPS = np.finfo(float).eps


class ImproperError(InputError):
    """The response of a model grows without bound."""

    def __init__(self, message: str | None = None) -> None:
        super().__init__(
            message
            or "The model is improper: its response grows without bound at high frequencies, so it has no "
            "norm and can be reduced only over a band. Give reduce() band=(low, high), in rad/s. If it "
            "is a digital filter, give its dt, and its coefficients in descending powers of z."
        )


def singular_pencil() -> InputError:
    return InputError(
        "The pencil s E - A is singular at every s, so the model has no transfer function: some equations "
        "repeat others, or some states are not determined. Look for a floating node or a redundant "
        "constraint."
    )


def without_constraints(G: Realization, *, proper_part: bool = False) -> Realization:
    """A dense model with an invertible E and the same transfer function, or only the proper part of that."""
    A, E = dense(G.A), dense(G.E)
    if not len(_null_rows(Twofold.of(E), 2 * _EPS * np.abs(E))[0]):
        return Realization(A, G.B, G.C, G.D, E)
    left, right, rate = _natural_units(A, E)
    scaled = (
        left[:, None] * A * right,
        left[:, None] * G.B,
        G.C * right,
        G.D,
        rate * left[:, None] * E * right,
    )
    A2, B2, C2, D2, E2 = map(Twofold.of, scaled)
    model = _Polynomial(A2, [B2], C2, [D2], E2, 2 * _EPS * np.abs(E2.high))
    while len(model.A) and model.eliminate():
        pass
    model.absorb_derivatives()
    rounding = 10 * model.doubt * np.outer(np.abs(C2.high).max(axis=1), model.input_sizes)
    if not proper_part and any(np.any(np.abs(D.high) > rounding) for D in model.D[1:]):
        raise ImproperError
    A, B, C, D, E = (M.high for M in (model.A, model.B[0], model.C, model.D[0], model.E))
    if not len(A):
        return Realization(A, G.B[:0], G.C[:, :0], D)
    # A feedthrough that cancels must leave no trace, or the H2 norm would be infinite.
    if (traces := (D != G.D) & (np.abs(D) <= rounding)).any():
        gain = np.abs(C @ np.linalg.solve((0.6 + 0.8j) * E - A, B))
        D = np.where(traces & (np.abs(D) <= 1e-6 * gain), 0, D)
    return Realization(A, B, C, D, E / rate)


def equilibrate(sizes: Array) -> tuple[Array, Array]:
    """Row and column scales, powers of two, that bring the largest entry of each near one."""
    left, right = np.ones(len(sizes)), np.ones(sizes.shape[1])
    for _ in range(8):
        scaled = left[:, None] * sizes * right
        for scales, largest in ((left, scaled.max(axis=1)), (right, scaled.max(axis=0))):
            scales /= np.exp2(np.round(np.log2(np.where(largest > 0, largest, 1)) / 2))
    return left, right


@dataclass
class _Polynomial:
    """``s E x = A x + B(s) u, y = C x + D(s) u``, with the coefficients of B and D in rising powers."""

    A: Twofold
    B: list[Twofold]
    C: Twofold
    D: list[Twofold]
    E: Twofold
    #: What the rounding of the given E may have moved each entry of E by.
    noise: Array
    #: The relative error that this gives the eliminations so far, and the largest term of each input.
    doubt: float = 1e-13
    input_sizes: Array | float = 0.0

    def eliminate(self) -> bool:
        """Remove the algebraic equations that show in E now. False if there are none."""
        N, used, doubt = _null_rows(self.E, self.noise)
        if not len(N):
            return False
        self.doubt = max(self.doubt, doubt)
        lengths = (np.abs(N.high) @ np.abs(self.A.high)).max(axis=1)
        N *= np.ldexp(1.0, -np.frexp(lengths)[1][:, None])
        constraints, n = N @ self.A, len(self.A)
        if la.svdvals(constraints.high)[-1] < self.doubt:
            raise singular_pencil()
        # Solving for a state that has no derivative leaves E as it is, so those are preferred.
        preference = np.where(self.E.high.any(axis=0), 1, 1e5)
        pivots = la.qr(constraints.high * preference, mode="r", pivoting=True)[1]
        gone, kept, rows = pivots[: len(N)], np.sort(pivots[len(N) :]), np.setdiff1d(np.arange(n), used)
        K = -constraints[:, gone].solve(constraints[:, kept])
        feeds = [-constraints[:, gone].solve(N @ B) for B in self.B]

        A12, E12 = self.A[np.ix_(rows, gone)], self.E[np.ix_(rows, gone)]
        self._note_growth(feeds)
        self.B = _sum([B[rows] for B in self.B], [A12 @ X for X in feeds])
        if E12.high.any():
            self.B = _sum(self.B, [self.B[0] * 0, *(-E12 @ X for X in feeds)])
        self.D = _sum(self.D, [self.C[:, gone] @ X for X in feeds])
        self.A, self.C = self.A[np.ix_(rows, kept)] + A12 @ K, self.C[:, kept] + self.C[:, gone] @ K
        self.E = self.E[np.ix_(rows, kept)] + E12 @ K
        sizes = np.abs(K.high)
        self.noise = (
            self.noise[np.ix_(rows, kept)]
            + self.noise[np.ix_(rows, gone)] @ sizes
            + 0.1 * self.doubt * np.outer(np.abs(E12.high).sum(axis=1), sizes.max(axis=0, initial=1.0))
        )
        return True

    def absorb_derivatives(self) -> None:
        """Make B constant by ``(s E - A)⁻¹ s E X = X + (s E - A)⁻¹ A X``, once E is invertible."""
        while len(self.B) > 1 and len(self.A):
            X = self.E.solve(self.B.pop())
            self._note_growth([X])
            self.D = _sum(self.D, [self.D[0] * 0] * (len(self.B) - 1) + [self.C @ X])
            self.B[-1] += self.A @ X

    def _note_growth(self, terms: list[Twofold]) -> None:
        sizes = np.abs(np.vstack([term.high for term in self.B + terms]))
        self.input_sizes = np.maximum(self.input_sizes, sizes.max(axis=0))


def _sum(first: list[Twofold], second: list[Twofold]) -> list[Twofold]:
    shared = min(len(first), len(second))
    return [X + Y for X, Y in zip(first, second, strict=False)] + first[shared:] + second[shared:]


def _null_rows(E: Twofold, noise: Array) -> tuple[Twofold, Array, float]:
    """Rows N with ``N E = 0`` but for `noise`, the equations that they replace, and their error."""
    empty = (np.abs(E.high) <= noise).all(axis=1)
    N, used, full = np.eye(len(E))[empty], np.flatnonzero(empty), np.flatnonzero(~empty)
    if not full.size:
        return Twofold.of(N), used, 0.0
    left, right = equilibrate(noise / _EPS)
    scaled, floor = (E * left[:, None] * right)[full], (noise * left[:, None] * right)[full]
    values = la.svdvals(scaled.high)
    # The 2-norm of a matrix of independent errors is about its longest row plus its longest column.
    threshold = max(
        4 * _EPS * values[0], np.linalg.norm(floor, axis=0).max() + np.linalg.norm(floor, axis=1).max()
    )
    rank = int(np.sum(values > threshold))
    if rank == len(full):
        return Twofold.of(N), used, 0.0
    null = np.linalg.svd(scaled.high)[0][:, rank:].T
    pivots = la.qr(null, mode="r", pivoting=True)[1][: len(null)]
    doubt = min(10 * threshold / values[rank - 1], 1e-9) if rank else 0.0
    null = np.linalg.solve(null[:, pivots], null)
    parts = np.zeros((2, len(null), len(E)))
    parts[0][:, full] = null
    if rank:
        others = np.setdiff1d(np.arange(len(full)), pivots)
        residual = (Twofold.of(null) @ scaled).high
        parts[1][:, full[others]] = -la.lstsq(scaled.high[others].T, residual.T, lapack_driver="gelsy")[0].T
    combined = Twofold.of(np.vstack([N, parts[0] * left]), np.vstack([0 * N, parts[1] * left]))
    return combined, np.concatenate([used, full[pivots]]), doubt


def _natural_units(A: Array, E: Array) -> tuple[Array, Array, float]:
    """Scales of the equations, the states and time, in which the entries of A and E are nearest to one.

    A least-squares problem in the logarithms, so the outcome does not depend on the units given.
    """
    n = len(A)
    patterns = [(M != 0).astype(float) for M in (A, E)]
    logs = [np.log2(np.where(M != 0, np.abs(M), 1)) for M in (A, E)]
    counts, total = patterns[0] + patterns[1], logs[0] + logs[1]
    timed = np.concatenate([patterns[1].sum(axis=1), patterns[1].sum(axis=0), [patterns[1].sum()]])
    normal = np.diag(np.concatenate([counts.sum(axis=1), counts.sum(axis=0), [0]]))
    normal[:n, n:-1], normal[n:-1, :n], normal[-1], normal[:, -1] = counts, counts.T, timed, timed
    right_side = -np.concatenate([total.sum(axis=1), total.sum(axis=0), [logs[1].sum()]])
    scales = np.exp2(np.round(np.linalg.solve(normal + 1e-8 * np.eye(2 * n + 1), right_side)))
    left, right, rate = scales[:n], scales[n:-1], float(scales[-1])
    rows, columns = equilibrate(left[:, None] * np.maximum(np.abs(A), rate * np.abs(E)) * right)
    return left * rows, right * columns, rate
