"""Values that a model must take at real points, held exactly all through a descent.

One such value is a fixed D. This serves for a second, as with both the DC gain and the feedthrough, and for
the feedthrough of a discrete model, which its bilinear image takes at s = 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmiform.descent.objective import ErrorNorm
from lmiform.descent.reciprocity import symmetrized
from lmiform.descent.sections import Sections
from lmiform.numerics.arrays import Array


class Anchor(NamedTuple):
    point: float
    value: Array


def anchored(sections: Sections, anchor: Anchor) -> Sections:
    """The model with the anchor's value, by a change of D if that is free.

    Otherwise it is by the least change of C in H2, or of B if there are more inputs than outputs.
    """
    layout, k, S = sections.layout, sections.layout.order, sections.S.copy()
    miss = anchor.value - sections.response(np.array([anchor.point]))[0].real
    if layout.free_feedthrough:
        S[k:, k:] += miss
    elif k:
        wide = layout.inputs > layout.outputs
        side, miss = (S.T, miss.T) if wide else (S, miss)
        states = np.linalg.solve(anchor.point * np.eye(k) - side[:k, :k], side[:k, k:])
        energies = np.sum(side[:k, k:] ** 2, axis=1) / sections.damping
        direction = states.T / (energies + energies[layout.partner] + 1e-300)
        side[k:, :k] += miss @ np.linalg.pinv(direction @ states) @ direction
    moved = symmetrized(replace(sections, S=S))
    # Sharing the change between B and C leaves a miss of its square.
    left = np.abs(anchor.value - moved.response(np.array([anchor.point]))[0].real).max()
    return anchored(moved, anchor) if sections.signs is not None and left < np.abs(miss).max() / 2 else moved


@dataclass(frozen=True)
class Held:
    """A model that keeps an anchor's value. Each step is taken along the constraint, and then corrected."""

    sections: Sections
    anchor: Anchor
    scales: Array

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        return self.sections.factors(np.array([self.anchor.point + 0j]))

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The Jacobian of the value, and its right inverse that is least in the scaled parameters."""
        (left, right, _), (rows, columns) = self._factors, self.sections.entries
        entries = (left[0][:, None, rows] * right[0][None, :, columns]).real.reshape(-1, len(rows))
        J = self.sections.carried(entries.T).T
        return J, self.scales[:, None] * np.linalg.pinv(J * self.scales, 1e-12)

    def moved(self, step: Array) -> Held:
        J, back = self._slopes
        sections = self.sections.moved(step - back @ (J @ step))
        for _ in range(2):
            miss = self.anchor.value - sections.response(np.array([self.anchor.point]))[0].real
            sections = sections.moved(back @ miss.ravel())
        return Held(anchored(sections, self.anchor), self.anchor, self.scales)

    def along(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The derivatives along the constraint: those of the Lagrangian, projected."""
        (J, back), (left, right, resolvent), (rows, columns) = (
            self._slopes,
            self._factors,
            self.sections.entries,
        )
        pull = left.mT @ (gradient @ back).reshape(self.anchor.value.shape) @ right
        second = self.sections.curvature(resolvent, pull)
        bend = self.sections.in_parameters(pull[0, rows, columns].real, second + second.T)[1]
        P = np.eye(len(gradient)) - back @ J
        return gradient @ P, P.T @ (hessian - bend) @ P


@dataclass(frozen=True)
class HeldNorm:
    norm: ErrorNorm

    def value(self, point: Held) -> float:
        return self.norm.value(point.sections)

    def derivatives(self, point: Held) -> tuple[Array, Array]:
        return point.along(*self.norm.derivatives(point.sections))
