"""Second-order models that keep their form whatever their parameters.

The damping is ``rest + diag(δ²) + L Lᵀ``, and gyroscopic terms add ``U Lᵀ - L Uᵀ``. A stiffness that need not
be symmetric gets ``X Yᵀ``. These factors have few columns, which in general reach every nearby transfer
function, so a step costs far less than with full matrices. One more parameter for each mode scales its mass,
stiffness and ports together, and with that its rows of `rest`.

For the derivatives, the factors and the ports are two borders of the dynamic stiffness
``Q = s² I + s D + K``. Its change is ``dLeft Φ(s) Rightᵀ + Left Φ(s) dRightᵀ``, where Φ is s for a channel of
the damping, 1 for one of the stiffness and 0 for a port.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lmiform.numerics import Array
from lmiform_problems.second_order.modal import Modal

#: The share of the modes' own damping that δ starts with. L needs some too, or it starts on a saddle.
_DIAGONAL_SHARE = 0.9
#: The damping stays definite by this share of its diagonal.
_DEFINITE = 1e-10


@dataclass(frozen=True)
class Layout:
    """The border's columns are the ports, L, U, X and Y. The parameters are the changes of the stiffness,
    of the scale and of δ for each mode, and then those of the border, row by row."""

    freedoms: int
    ports: int
    #: The columns of L, of U, and of X and Y each.
    widths: tuple[int, int, int]
    rigid: int

    @cached_property
    def mixing(self) -> tuple[Array, Array, Array, Array]:
        """What takes the border to Left and to Right, and the coefficients of 1 and of s in Φ."""
        (symmetric, skew, springs), q = self.widths, self.ports
        ends = np.cumsum([q, symmetric, skew, springs, springs])
        F, L, U, X, Y = np.split(np.eye(ends[-1]), ends[:-1], axis=1)
        left, right = np.hstack([F, L + U if skew else L, -L[:, :skew], X]), np.hstack([F, L, U, Y])
        counts = [q, symmetric + skew, springs]
        return left, right, np.repeat([0, 0, 1], counts), np.repeat([0, 1, 0], counts)

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """Rows stand for a force, for minus s² and minus s times one, and for a channel. Columns stand for
        a displacement and for a channel."""
        r, channels = self.freedoms, self.mixing[0].shape[1]
        modes, channel = np.divmod(np.arange(r * channels), channels)
        return (
            np.concatenate([np.arange(3 * r), modes, 3 * r + channel]),
            np.concatenate([np.tile(np.arange(r), 3), r + channel, modes]),
        )

    @cached_property
    def free(self) -> Array:
        """The parameters that move. Those of the rigid-body modes hold the pole at zero as it is."""
        elastic, damped = np.arange(self.freedoms) >= self.rigid, self.widths[0] > 0
        border = np.repeat(elastic, len(self.mixing[0]))
        return np.flatnonzero(np.concatenate([elastic, elastic & damped, elastic & damped, border]))

    @cached_property
    def bordering(self) -> Array:
        """From the border to the entries of Left and Right."""
        I = sp.eye_array(self.freedoms)
        return sp.vstack([sp.kron(I, side.T) for side in self.mixing[:2]]).toarray()


_layout = lru_cache(maxsize=8)(Layout)


@dataclass(frozen=True)
class Parameters:
    """A point of a descent. `rest` holds what the other fields leave of the damping and the stiffness."""

    rest: Modal
    springs: Array
    delta: Array
    border: Array
    layout: Layout

    @classmethod
    def of(cls, model: Modal, width: int, random: np.random.Generator) -> Parameters:
        form, r = model.form, len(model)
        width, damping = min(width, r), model.damping
        widths = (
            width * (form.damping != "none"),
            width * (form.damping in ("gyroscopic", "general")),
            width * (not form.symmetric_stiffness),
        )
        delta, L = np.zeros(r), np.zeros((r, 0))
        if widths[0]:
            delta, L, damping = _factored(model, width, random)
        springs = np.where(form.symmetric_stiffness, np.diag(model.stiffness), model.rates**2)
        Y = model.rates[:, None] * np.linalg.qr(random.normal(size=(r, widths[2])))[0]
        border = np.hstack([model.ports, L, np.zeros((r, widths[1] + widths[2])), Y])
        rest = replace(model, damping=damping, stiffness=model.stiffness - np.diag(springs))
        return cls(rest, springs, delta, border, _layout(r, model.ports.shape[1], widths, form.rigid))

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        return self.border @ self.layout.mixing[0], self.border @ self.layout.mixing[1]

    @cached_property
    def modal(self) -> Modal:
        (left, right), (*_, stiff, viscous) = self._sides, self.layout.mixing
        return Modal(
            self.rest.damping + np.diag(self.delta**2) + left * viscous @ right.T,
            self.rest.stiffness + np.diag(self.springs) + left * stiff @ right.T,
            self.border[:, : self.layout.ports],
            self.rest.form,
        ).symmetrized()

    @property
    def entries(self) -> tuple[Array, Array]:
        return self.layout.entries

    def response(self, points: Array) -> Array:
        return self.modal.response(points)

    def factors(self, points: Array) -> tuple[Array, Array, Any]:
        model, (left, right), (*_, stiff, viscous) = self.modal, self._sides, self.layout.mixing
        (r, q), form = model.ports.shape, model.form
        if form.rigid:  # Q is singular at zero, and the derivatives have a limit there.
            points = 1j * np.maximum(points.imag, 1e-6 * np.abs(model.poles).min())
        s, phi = points[:, None, None], (stiff + points[:, None] * viscous)[:, None, :]
        X = np.linalg.inv(s**2 * np.eye(r) + s * model.damping + model.stiffness)
        # From a force or a channel, to the displacements and the channels.
        moved = np.concatenate([X, X @ left], axis=2)
        moved[:, :, r:] *= -phi
        seen = right.T @ moved
        outputs = form.sensing(points) @ seen[:, :q]
        outputs[:, :, r : r + q] = form.sensing(points)
        R = np.concatenate([moved, -phi.mT * seen], axis=1)
        R[:, r:, r:] -= phi * np.eye(len(stiff))
        inputs = R[:, :, :r] @ (model.ports @ form.sides[0])
        inputs[:, r : r + q] = form.sides[0]

        return _by_row(outputs, s, r, axis=2), inputs.mT, (R, points)

    def curvature(self, R: Any, pull: Array) -> Array:
        """The entries lie in three blocks, and each pair of blocks is one contraction over the points."""
        r, (resolvent, points) = self.layout.freedoms, R
        resolvent = _by_row(np.ascontiguousarray(resolvent.T), points, r, axis=0).view(float)
        pull = np.conjugate(pull.transpose(1, 2, 0), order="C").view(float)
        # The rows and the columns of each, and the subscripts of its rows, its columns and its entries.
        blocks = [
            (slice(3 * r), slice(r), "gi", "i", "gi"),
            (slice(r), slice(r, None), "i", "a", "ia"),
            (slice(3 * r, None), slice(r), "a", "i", "ia"),
        ]

        def cut(stack: Array, rows: slice, columns: slice) -> Array:
            part = stack[rows, columns]
            return part.reshape(3, r, *part.shape[1:]) if rows.stop == 3 * r else part

        parts = []
        for e, f in product(blocks, repeat=2):
            formula = f"{e[2]}{f[3].upper()}n,{f[2].upper()}{e[3]}n->{e[4]}{f[4].upper()}"
            part = np.einsum(formula, cut(pull, e[0], f[1]), cut(resolvent, f[0], e[1]), optimize=True)
            parts.append(part.reshape(part.shape[0] * part.shape[1], -1))
        return np.block([parts[:3], parts[3:6], parts[6:]])

    @cached_property
    def _jacobian(self) -> Array:
        """From all parameters to the entries."""
        layout, (r, width) = self.layout, self.border.shape
        modes, J = np.arange(r), la.block_diag(np.zeros((3 * r, 3 * r)), layout.bordering)
        J[modes, modes] = J[modes, r + modes] = -self.springs
        J[r + modes, r + modes], J[2 * r + modes, 2 * r + modes] = 1, 2 * self.delta
        ports = layout.bordering.reshape(-1, r, width)[:, :, : layout.ports]
        J[3 * r :, r : 2 * r] = np.sum(ports * self.modal.ports, axis=2) / 2
        return J

    def in_parameters(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        r, free = self.layout.freedoms, self.layout.free
        J, bend = self._jacobian[:, free], np.zeros(self._jacobian.shape[1])
        bend[2 * r : 3 * r] = 2 * gradient[2 * r : 3 * r]
        return gradient @ J, J.T @ hessian @ J + np.diag(bend[free])

    def moved(self, step: Array) -> Parameters:
        """The mass becomes ``1 + scale``, and is then brought back to one."""
        r, q = self.layout.freedoms, self.layout.ports
        change = np.zeros(3 * r + self.border.size)
        change[self.layout.free] = step
        stiffer, scale, delta = change[: 3 * r].reshape(3, r)
        scale = np.clip(scale, -0.8, 4)
        border = self.border + change[3 * r :].reshape(r, -1)
        border[:, :q] += scale[:, None] / 2 * self.border[:, :q]
        roots = np.sqrt(1 + scale)
        masses = np.outer(roots, roots)
        return Parameters(
            replace(self.rest, damping=self.rest.damping / masses, stiffness=self.rest.stiffness / masses),
            self.springs * np.clip(1 + stiffer / (1 + scale), 0.2, 5),
            (self.delta + delta) / roots,
            border / roots[:, None],
            self.layout,
        )

    def scales(self, points: Array, weight: Array, level: float) -> Array:
        """For each parameter, the step that changes the weighted response by about `level` at most."""
        model, layout, (rows, columns) = self.modal, self.layout, self.layout.entries
        left, right, _ = self.factors(points)
        # One mixture of the outputs and one of the inputs show the sizes.
        left, right = (np.exp(2.4j * np.arange(side.shape[1]) ** 2) @ side for side in (left, right))
        slopes = left[:, rows] * right[:, columns] * weight[:, None]
        J = self._jacobian[:, layout.free]
        reach = np.hypot(slopes.real @ J, slopes.imag @ J).max(axis=0) / level
        # A mode that does little yet must not be thrown far.
        rates, losses = model.rates, np.abs(np.diag(model.damping))
        gains = np.linalg.norm(model.form.sensing(1j * rates), axis=(1, 2)) * np.linalg.norm(
            model.form.sides[0]
        )
        ports = np.sqrt(
            level / weight.max() * rates * (losses if layout.widths[0] else rates) / (gains + 1e-300)
        )
        ports = np.hypot(ports, np.linalg.norm(model.ports, axis=1))
        counts = [layout.ports, sum(layout.widths[:2]), 2 * layout.widths[2]]
        border = np.repeat(np.column_stack([ports, np.sqrt(losses), rates]), counts, axis=1)
        limits = np.concatenate([np.full(2 * len(model), 0.5), np.sqrt(losses), border.ravel()])[layout.free]
        return limits / np.hypot(reach * limits, 1)


def _by_row(stack: Array, s: Array, freedoms: int, axis: int) -> Array:
    """From the effects of the forces and the channels, those of all the rows of `Layout.entries`."""
    forces, channels = np.split(stack, [freedoms], axis=axis)
    return np.concatenate([forces, -(s**2) * forces, -s * forces, channels], axis=axis)


def _factored(model: Modal, width: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """δ, L and the rest of the damping, whose symmetric part is semidefinite if the damping's is."""
    D = model.damping
    roots = np.sqrt(np.abs(np.diag(D)) + 1e-14 * (model.rates + np.abs(D).max(axis=1)))
    values, vectors = np.linalg.eigh((D + D.T) / 2 / np.outer(roots, roots))
    if model.form.damping != "general":
        D = D + roots[:, None] * (vectors * np.maximum(_DEFINITE - values, 0) @ vectors.T) * roots
    values = (
        np.maximum(values, _DEFINITE) if model.form.damping != "general" else np.maximum(np.abs(values), 0.1)
    )
    share = _DIAGONAL_SHARE * values.min()
    factor = vectors * np.sqrt(values - share)
    # The strongest directions of the factor; among equal ones, some that involve every mode.
    strongest = np.linalg.qr((values - share)[:, None] ** 2 * random.normal(size=(len(D), width)))[0]
    delta, L = np.sqrt(share) * roots, roots[:, None] * factor @ strongest
    return delta, L, D - np.diag(delta**2) - L @ L.T
