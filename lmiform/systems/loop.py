"""A plant with its controller."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.linalg as la

from lmiform.errors import InputError, unknown_name
from lmiform.numerics.algebraic import ImproperError
from lmiform.systems.conversion import as_system
from lmiform.systems.signals import named
from lmiform.systems.statespace import StateSpace, without_mass

_KEEP = ("response", "performance")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Loop:
    """A generalized plant P whose last inputs and outputs connect to a controller K by ``u = K y``.

    `reduce` gives a smaller controller. With ``keep="response"`` the error is the norm of the change of the
    closed loop, and with ``keep="performance"`` the norm of the closed loop itself. Without K, say how many
    `controls` and `measurements` there are, and one is designed.
    """

    #: The generalized plant.
    plant: StateSpace
    #: The given controller, or None.
    controller: StateSpace | None
    #: "response" or "performance".
    keep: str
    #: The number of outputs of the controller.
    controls: int
    #: The number of inputs of the controller.
    measurements: int

    def __init__(
        self,
        P: Any,
        K: Any = None,
        *,
        keep: str | None = None,
        controls: int | None = None,
        measurements: int | None = None,
    ) -> None:
        plant = _model("plant", P)
        controller = None if K is None else _controller(K, plant.dt)
        keep = _KEEP[K is None] if keep is None else keep
        if keep not in _KEEP:
            raise unknown_name("choice for keep", keep, _KEEP)
        if controller is None and keep == "response":
            raise InputError(
                "There is no response to keep without a controller. Give one, or keep='performance'."
            )
        counts = {"controls": controls, "measurements": measurements}
        for (name, count), own, most in zip(
            counts.items(),
            controller.D.shape if controller else (None, None),
            plant.D.shape[::-1],
            strict=True,
        ):
            counts[name] = _count(name, count, own, most)
        for name, value in {"plant": plant, "controller": controller, "keep": keep, **counts}.items():
            object.__setattr__(self, name, value)
        if controller is not None:
            self.closed()

    @classmethod
    def feedback(cls, G: Any, K: Any = None, *, keep: str | None = None) -> Loop:
        """Negative feedback, ``y = G (u + d)`` and ``u = -K (y + n)``, seen from (d, n) to (y, u)."""
        G = _model("plant", G)
        p, m = G.D.shape
        if K is not None and (K := _controller(K, G.dt)).D.shape != (m, p):
            raise InputError(
                f"The plant has {m} inputs and {p} outputs, so the controller needs {m} outputs and {p} "
                f"inputs; it has {K.outputs} and {K.inputs}."
            )
        into = np.hstack([np.eye(m), np.zeros((m, p)), np.eye(m)])
        out_of = np.vstack([np.eye(p), np.zeros((m, p)), -np.eye(p)])
        direct = np.zeros((2 * p + m, 2 * m + p))
        direct[p : p + m, m + p :], direct[p + m :, m : m + p] = np.eye(m), -np.eye(p)
        return cls(out_of @ G @ into + direct, K, keep=keep, controls=m, measurements=p)

    @property
    def order(self) -> int:
        """That of the controller or, without one, of the plant."""
        return (self.controller or self.plant).order

    @property
    def dt(self) -> float | None:
        return self.plant.dt

    def closed(self, K: Any = None) -> StateSpace:
        """The closed loop with K, or with the loop's own controller. The plant's states come first."""
        controller = self.controller if K is None else _controller(K, self.dt)
        if controller is None:
            raise InputError("The loop has no controller. Give one: loop.closed(K).")
        if controller.D.shape != (self.controls, self.measurements):
            raise InputError(
                f"The controller needs {self.controls} outputs and {self.measurements} inputs; it has "
                f"{controller.outputs} and {controller.inputs}."
            )
        return lower_lft(self.plant, controller)

    def __repr__(self) -> str:
        return (
            f"Loop(plant of order {self.plant.order}, "
            f"{'no controller' if self.controller is None else f'controller of order {self.order}'}, "
            f"controls={self.controls}, measurements={self.measurements}, keep={self.keep!r})"
        )


def lower_lft(P: StateSpace, K: StateSpace) -> StateSpace:
    """What is left of P when its last inputs and outputs are connected to K. Neither has an E."""
    (m, p), w, z = K.D.shape, P.inputs - K.outputs, P.outputs - K.inputs
    B2, C2, D12, D21, D22 = P.B[:, w:], P.C[z:], P.D[:z, w:], P.D[z:, :w], P.D[z:, w:]
    algebraic = np.eye(m) - K.D @ D22
    if np.abs(np.linalg.eigvals(algebraic)).min() < 1e-12:
        raise InputError(
            "The loop is ill-posed: I - D22 Dk is singular, so the direct feedthrough of plant and "
            "controller leaves the control undetermined. Change Dk, or add a lag to the plant."
        )
    # u and y in terms of the plant's states, the controller's, and w.
    u = np.linalg.solve(algebraic, np.hstack([K.D @ C2, K.C, K.D @ D21]))
    y = np.hstack([C2, np.zeros((p, K.order)), D21]) + D22 @ u
    n = P.order + K.order
    moves = np.hstack([la.block_diag(P.A, K.A), np.vstack([P.B[:, :w], np.zeros((K.order, w))])])
    moves = moves + np.vstack([B2 @ u, K.B @ y])
    outputs = np.hstack([P.C[:z], np.zeros((z, K.order)), P.D[:z, :w]]) + D12 @ u
    return StateSpace(moves[:, :n], moves[:, n:], outputs[:, :n], outputs[:, n:], dt=P.dt)


def _model(name: str, system: Any) -> StateSpace:
    G = as_system(system)
    if not isinstance(G, StateSpace):
        raise InputError(f"The {name} must be a model, not frequency samples. Fit one with reduce() first.")
    try:
        return named(without_mass(G), G.signals)
    except ImproperError:
        raise InputError(
            f"The {name} is improper: its gain grows without bound. Add a fast lag, as the filter on the "
            "derivative of a PID controller does."
        ) from None


def _controller(K: Any, dt: float | None) -> StateSpace:
    is_gain = isinstance(K, Real | list | np.ndarray)
    controller = StateSpace.constant(K, dt) if is_gain else _model("controller", K)
    if controller.dt != dt and controller.order:
        raise InputError(f"The plant has dt={dt} and the controller dt={controller.dt}. Give both the same.")
    if controller.dt == dt:
        return controller
    return named(StateSpace.constant(controller.D, dt), controller.signals)


def _count(name: str, given: Any, own: int | None, most: int) -> int:
    """How many of the plant's `most` inputs or outputs go to the controller, which has `own`."""
    side, other = ("inputs", "outputs") if name == "controls" else ("outputs", "inputs")
    count = own if given is None else given
    if count is None:
        raise InputError("Give a controller, or the numbers controls= and measurements=.")
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more; got {count!r}.")
    if own not in (None, count):
        raise InputError(f"{name} is {count}, but the controller has {own} {other}. Leave {name}= out.")
    if int(count) >= most:
        raise InputError(
            f"The {name} take {count} of the plant's {most} {side}, and leave none for the closed loop. Give "
            "a generalized plant. For a plain one use Loop.feedback(G, K), or --feedback in a command."
        )
    return int(count)
