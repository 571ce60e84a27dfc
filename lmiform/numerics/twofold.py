"""Matrices of about 28 digits, for a chain of steps in which each magnifies the rounding of the last."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from lmiform.numerics.arrays import Array
from lmiform.numerics.compensated import product_parts, two_sum


@dataclass(frozen=True)
class Twofold:
    """The sum of `high`, which is the rounded matrix, and `low`, which is what that rounding lost."""

    high: Array
    low: Array

    @classmethod
    def of(cls, M: Array, rest: Array | None = None) -> Twofold:
        return cls(M, np.zeros_like(M)) if rest is None else cls(*two_sum(M, rest))

    def __len__(self) -> int:
        return len(self.high)

    def __getitem__(self, key: Any) -> Twofold:
        return Twofold(self.high[key], self.low[key])

    def __mul__(self, scales: Array | float) -> Twofold:
        """Entry by entry, with factors that round nothing: zero and powers of two."""
        return Twofold(self.high * scales, self.low * scales)

    def __neg__(self) -> Twofold:
        return self * -1.0

    def __add__(self, other: Twofold) -> Twofold:
        total, lost = two_sum(self.high, other.high)
        return Twofold.of(total, lost + self.low + other.low)

    def __matmul__(self, other: Twofold) -> Twofold:
        if not (self.high.any() and other.high.any()):
            return Twofold.of(np.zeros((len(self), other.high.shape[1])))
        high, low = product_parts(self.high, other.high)
        return Twofold.of(high, low + self.high @ other.low + self.low @ other.high)

    def solve(self, right: Twofold) -> Twofold:
        """``self⁻¹ right``, refined twice."""
        factors = la.lu_factor(self.high)
        X = Twofold.of(la.lu_solve(factors, right.high))
        for _ in range(2):
            X += Twofold.of(la.lu_solve(factors, (right + -(self @ X)).high))
        return X
