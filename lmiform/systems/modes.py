"""The modes of a model, in the terms of modal analysis."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from lmiform.numerics.algebraic import ImproperError, without_constraints
from lmiform.numerics.arrays import Array, Realization, dense
from lmiform.numerics.descriptor import standard_form
from lmiform.numerics.modal import modal_terms


class Mode(NamedTuple):
    """A real pole, or a conjugate pair by its upper pole."""

    #: In the s-plane, or in the z-plane for a discrete model.
    pole: complex
    #: The undamped natural frequency, in rad/s.
    frequency: float
    #: The damping ratio: 1 for a stable real pole, and negative for an unstable one.
    damping: float
    #: The matrix R of the term ``R / (s - pole)``, to which a pair adds its conjugate. None for a
    #: defective pole, which has no term of its own.
    residue: Array | None
    #: How the outputs move, scaled so that the largest entry is 1.
    shape: Array

    @property
    def hertz(self) -> float:
        return self.frequency / math.tau


def modes(G: Realization, dt: float | None) -> list[Mode]:
    if G.E is not None and len(G.B):
        try:
            G = standard_form(G, dt is not None)
        except ImproperError:
            G = standard_form(without_constraints(G, proper_part=True), dt is not None)
    if not len(G.B):
        return []
    poles, B, C = modal_terms(dense(G.A), G.B, G.C, discrete=dt is not None)
    found = []
    for pole, b, c in zip(poles.tolist(), B, C.T.astype(complex), strict=True):
        if pole.imag < 0:
            continue
        if dt is not None and not pole:  # A delay of one step is infinitely fast.
            frequency, damping = math.inf, 1.0
        else:
            rate = pole if dt is None else cmath.log(pole) / dt
            frequency, damping = abs(rate), -rate.real / abs(rate) if rate else 0.0
        residue = None if np.isnan(b).any() else np.outer(c, b)
        found.append(Mode(pole, frequency, damping, residue, c / (c[np.abs(c).argmax()] or 1)))
    return sorted(found, key=lambda mode: mode.frequency)
