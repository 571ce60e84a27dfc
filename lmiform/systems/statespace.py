"""Linear time-invariant models in state-space form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.errors import InputError
from lmiform.hooks import hook
from lmiform.numerics.arrays import (
    MAX_DENSE_STATES,
    Array,
    Realization,
    channels,
    dense,
    numbers,
    sample_time,
    square,
)
from lmiform.numerics.descriptor import standard_form
from lmiform.numerics.pencil import pencil_solves, precise_transfer
from lmiform.numerics.schur import Spectral
from lmiform.systems.modes import Mode, modes
from lmiform.systems.signals import Described
from lmiform.systems.transfer.conversion import Channel
from lmiform.systems.transfer.forms import Entries, read_coefficients, read_roots, read_sections
from lmiform.systems.transfer.realization import realize


@dataclass(frozen=True, eq=False, repr=False, init=False)
class StateSpace(Described):
    """The model ``E x' = A x + B u, y = C x + D u``, or its discrete-time form if `dt` is given.

    The matrices are copied and read-only. `A` and `E` stay sparse if they were; `E` is None for
    the identity, and `D` defaults to zero. Each is an attribute, and so is the sample time `dt`.

    ``G[outputs, inputs]`` selects channels. ``G + H`` and ``G - H`` connect models in parallel, ``G @ H``
    in series, with H first, and ``2 * G`` scales the gain.
    """

    A: Any
    B: Array
    C: Array
    D: Array
    E: Any
    dt: float | None

    __array_ufunc__ = None

    def __init__(self, A: Any, B: Any, C: Any, D: Any = None, E: Any = None, dt: Any = None) -> None:
        A, B, C = square("A", A), numbers("B", B), numbers("C", C)
        D = numbers("D", 0 if D is None else D)
        n = A.shape[0]
        if n == 0 and not B.size and not C.size and (D.any() or D.ndim > 0) and D.size and D.ndim <= 2:
            D = np.atleast_2d(D)
            B, C = np.zeros((0, D.shape[1])), np.zeros((D.shape[0], 0))
        if B.ndim < 2:
            B = B.reshape(1, -1) if n == 1 else B.reshape(-1, 1)
        if C.ndim < 2:
            C = C.reshape(-1, 1) if n == 1 else C.reshape(1, -1)
        if B.ndim != 2 or B.shape[0] != n:
            raise InputError(f"B must have {n} rows, one per state; its shape is {B.shape}.{_hint(B, n)}")
        if C.ndim != 2 or C.shape[1] != n:
            raise InputError(f"C must have {n} columns, one per state; its shape is {C.shape}.{_hint(C, n)}")
        shape = (C.shape[0], B.shape[1])
        if 0 in shape:
            raise InputError(f"A model needs an input and an output; B is {B.shape} and C is {C.shape}.")
        if D.size <= 1 and not D.any():
            D = np.zeros(shape)
        elif D.ndim < 2 and 1 in shape and D.size == max(shape):
            D = D.reshape(shape)
        if D.shape != shape:
            raise InputError(f"D must have shape {shape}, outputs by inputs; its shape is {D.shape}.")
        D.flags.writeable = False
        E = None if E is None else square("E", E)
        if E is not None and not E.shape[0]:  # MATLAB writes the identity as [].
            E = None
        if E is not None and E.shape != A.shape:
            hint = " Give a sample time by name, as dt=SECONDS." * (E.shape == (1, 1))
            raise InputError(f"E must have the shape of A, {A.shape}; its shape is {E.shape}.{hint}")
        for name, value in zip(
            ("A", "B", "C", "D", "E", "dt"), (A, B, C, D, E, sample_time(dt)), strict=True
        ):
            object.__setattr__(self, name, value)

    @classmethod
    def from_tf(cls, num: Any, den: Any, dt: Any = None) -> StateSpace:
        """The model ``num / den``, with coefficients in descending powers of s or z.

        For several channels give nested lists, ``num[output][input]``; they may share one `den`.
        The realization is compared with these numbers in higher precision, and refused if it differs.
        """
        return cls._realizing(read_coefficients(num, den), dt)

    @classmethod
    def from_zpk(cls, z: Any, p: Any, k: Any, dt: Any = None) -> StateSpace:
        """The model ``k ∏(s - z) / ∏(s - p)``. For several channels give nested lists, as to `from_tf`."""
        return cls._realizing(read_roots(z, p, k), dt)

    @classmethod
    def from_sos(cls, sos: Any, dt: Any) -> StateSpace:
        """The product of second-order sections, one row ``[b0, b1, b2, a0, a1, a2]`` each, as in SciPy.

        With ``dt=None`` they are analog sections, in descending powers of s.
        """
        return cls._realizing(read_sections(sos), dt)

    @classmethod
    def _realizing(cls, entries: Entries, dt: Any) -> StateSpace:
        return cls(*realize(entries, sample_time(dt) is not None), dt=dt)

    @classmethod
    def constant(cls, D: Any, dt: Any = None) -> StateSpace:
        """The model with no states and gain `D`."""
        D = np.atleast_2d(D)
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((D.shape[0], 0)), D, dt=dt)

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.D.shape[1])

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return int(self.D.shape[0])

    @property
    def T(self) -> StateSpace:
        """The model whose transfer function is the transpose."""
        E = None if self.E is None else self.E.T
        return StateSpace(self.A.T, self.C.T, self.B.T, self.D.T, E, self.dt)

    def poles(self) -> Array:
        """The finite eigenvalues of the pencil ``(A, E)``."""
        require_dense_size(self, "its poles")
        if not self.order:
            return np.zeros(0, complex)
        if self.E is None:
            return np.linalg.eigvals(dense(self.A)).astype(complex)
        values = la.eigvals(dense(self.A), dense(self.E))
        return values[np.isfinite(values)]

    def modes(self) -> list[Mode]:
        """Each real pole and each pair, slowest first, with its frequency, damping, residue and shape."""
        require_dense_size(self, "its modes")
        return modes(Realization(self.A, self.B, self.C, self.D, self.E), self.dt)

    def is_stable(self) -> bool:
        """Whether every pole is in the open left half-plane, or inside the unit circle."""
        poles = self.poles()
        return bool(np.all(poles.real < 0 if self.dt is None else abs(poles) < 1))

    def response(self, omega: Any) -> Array:
        """The frequency response at `omega`, in rad/s, with shape (frequencies, outputs, inputs).

        In continuous time an infinite frequency gives the limit.
        """
        omega = np.ravel(omega)
        finite = np.abs(omega) != np.inf if self.dt is None and omega.dtype.kind == "f" else slice(None)
        given = numbers("omega", omega[finite], complex_allowed=True)
        if np.iscomplexobj(given) and given.imag.any():
            raise InputError("omega is complex. Give real frequencies in rad/s, not the points s or z.")
        points = 1j * given if self.dt is None else np.exp(1j * self.dt * given)
        response = np.tile(self.D.astype(complex), (omega.size, 1, 1))
        if not self.order:
            return response
        if self.E is not None and points.size < omega.size:  # Algebraic equations add to D.
            response[np.isinf(omega)] = without_mass(self).D
        if self.E is None and not sp.issparse(self.A) and points.size > 30:
            form = Spectral.of(self.A, self.B, self.C, discrete=self.dt is not None)
            if not np.isin(form.poles, points).any():
                response[finite] += form.transfer(points)
                return response
        if points.size:
            response[finite] += [self.C @ X for X in pencil_solves(self.A, self.E, self.B, points)]
        return response

    def to_zpk(self) -> tuple[Any, Any, Any]:
        """Zeros, poles and gain, as `from_zpk` takes them: nested lists if there are several channels.

        Like `to_sos` and `to_tf`, this raises SolveError if rounding changes the response.
        """
        z, p, k = self._converted(Channel.roots)
        return z, p, k if self.D.size == 1 else np.array(k)

    def to_sos(self) -> Array:
        """Second-order sections of a single channel, as ``scipy.signal.sosfilt`` and `from_sos` take them."""
        if self.D.size > 1:
            raise InputError("Second-order sections describe one channel. Select it as G[output, input].")
        return self._converted(lambda channel: (channel.sections(),))[0]

    def to_tf(self) -> tuple[Any, Any]:
        """`num` and `den`, as `from_tf` takes them. In discrete time they are SciPy's (b, a) too."""
        num, den = self._converted(Channel.coefficients)
        return num, den

    def _converted(self, form: Callable[[Channel], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Each part of the form, as nested lists if there are several channels."""
        plain = without_mass(self)

        def entry(i: int, j: int) -> tuple[Any, ...]:
            G, H = self[i, j], plain[i, j]
            given = partial(precise_transfer, G.A, G.E, G.B, G.C, G.D, False)
            return form(
                Channel(H.A, H.B, H.C, H.D, self.dt is not None, given if G.order else lambda *_: G.D)
            )

        entries = [[entry(i, j) for j in range(self.inputs)] for i in range(self.outputs)]
        if self.D.size == 1:
            return entries[0][0]
        return tuple([[each[k] for each in row] for row in entries] for k in range(len(entries[0][0])))

    def to_control(self) -> Any:
        """This model as a python-control ``StateSpace``."""
        return hook("to_control")(self)

    def to_scipy(self) -> Any:
        """This model as a ``scipy.signal.StateSpace``."""
        return hook("to_scipy")(self)

    def to_pymor(self) -> Any:
        """This model as a pyMOR ``LTIModel``."""
        return hook("to_pymor")(self)

    def __getitem__(self, key: Any) -> StateSpace:
        rows, columns = channels(key, self.outputs, self.inputs)
        D = self.D[np.ix_(rows, columns)]
        part = StateSpace(self.A, self.B[:, columns], self.C[rows], D, self.E, self.dt)
        return self._part(part, rows, columns)

    def __add__(self, other: Any) -> StateSpace:
        other = self._operand(other)
        if other.D.shape != self.D.shape:
            raise InputError(
                f"Models can be added only if their shapes agree; these have {self.D.shape} and "
                f"{other.D.shape} outputs and inputs."
            )
        A, E = _side_by_side(self, other)
        return StateSpace(
            A, np.vstack([self.B, other.B]), np.hstack([self.C, other.C]), self.D + other.D, E, self.dt
        )

    __radd__ = __add__

    def __sub__(self, other: Any) -> StateSpace:
        return self + -self._operand(other)

    def __rsub__(self, other: Any) -> StateSpace:
        return -self + other

    def __neg__(self) -> StateSpace:
        return self * -1

    def __mul__(self, gain: Any) -> StateSpace:
        if not isinstance(gain, Real):
            raise InputError(
                "G * x scales a model by a real number. To connect models in series write G @ H."
            )
        factor = float(gain)
        return StateSpace(self.A, self.B, factor * self.C, factor * self.D, self.E, self.dt)

    __rmul__ = __mul__

    def __matmul__(self, other: Any) -> StateSpace:
        """The series connection in which the input passes through `other` first."""
        other = self._operand(other)
        if other.outputs != self.inputs:
            raise InputError(f"In G @ H, H needs {self.inputs} outputs to feed G; it has {other.outputs}.")
        A, E = _side_by_side(self, other)
        feed = np.vstack([self.B, np.zeros((other.order, self.inputs))])
        tap = np.hstack([np.zeros((other.outputs, self.order)), other.C])
        A = A + (sp.csc_array(feed) @ sp.csc_array(tap) if sp.issparse(A) else feed @ tap)
        B, C = np.vstack([self.B @ other.D, other.B]), np.hstack([self.C, self.D @ other.C])
        return StateSpace(A, B, C, self.D @ other.D, E, self.dt)

    def __rmatmul__(self, other: Any) -> StateSpace:
        return self._operand(other) @ self

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        extras = ", sparse" * sp.issparse(self.A) + ", with E" * (self.E is not None)
        extras += f", {self.parameter}-parameters" if self.parameter else ""
        return f"StateSpace(order={self.order}, outputs={self.outputs}, inputs={self.inputs}, {time}{extras})"

    def _operand(self, other: Any) -> StateSpace:
        if not isinstance(other, StateSpace):
            return StateSpace.constant(numbers("A gain combined with a model", other), self.dt)
        if other.dt != self.dt:
            raise InputError(f"Models combine only at one sample time; these have {self.dt} and {other.dt}.")
        return other


def without_mass(G: StateSpace) -> StateSpace:
    """A dense model with the same transfer function and no E. A singular E leaves fewer states.

    Raises:
        ImproperError: The response grows without bound, so there is no such model.
        InputError: The pencil ``s E - A`` is singular at every s.
        SolveError: The outcome failed its comparison with G.
    """
    require_dense_size(G, "a dense realization")
    if G.E is None or not G.order:
        return StateSpace(dense(G.A), G.B, G.C, G.D, dt=G.dt)
    return StateSpace(*standard_form(Realization(G.A, G.B, G.C, G.D, G.E), G.dt is not None), dt=G.dt)


def require_dense_size(G: StateSpace, purpose: str) -> None:
    """Refuse, before any memory is taken, a model too large for dense linear algebra."""
    if G.order > MAX_DENSE_STATES:
        raise InputError(
            f"The model has {G.order:,} states, and computing {purpose} is limited to {MAX_DENSE_STATES:,}. "
            "Give A and E as sparse matrices to reduce(), which samples them, and work with the result."
        )


def _hint(matrix: Array, states: int) -> str:
    return " Is it transposed?" if matrix.ndim == 2 and states in matrix.shape else ""


def _side_by_side(first: StateSpace, second: StateSpace) -> tuple[Any, Any]:
    """Block-diagonal A and E, sparse if either model is."""
    sparse = sp.issparse(first.A) or sp.issparse(second.A)

    def join(*blocks: Any) -> Any:
        if sparse:
            return sp.block_diag([sp.csc_array(block) for block in blocks], format="csc")
        return la.block_diag(*map(dense, blocks))

    if first.E is None and second.E is None:
        return join(first.A, second.A), None
    masses = [sp.eye_array(G.order) if G.E is None else G.E for G in (first, second)]
    return join(first.A, second.A), join(*masses)
