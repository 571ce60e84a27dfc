"""Where a family's parameters range, in coordinates that do not depend on their units.

A *place* is a point of the unit cube, in which members are sampled and peaks are climbed. Its *weights* θ
are one, and then the offsets of the parameters from the centre as shares of their ranges. Every matrix is
linear in θ.
"""

from itertools import product

import numpy as np

from lmiform import InputError
from lmiform.numerics import Array
from lmiform.systems import Family

MAX_VERTICES = 256


class Domain:
    """A box. A parameter whose range is one point has no coordinate."""

    #: The places of the vertices.
    corners: Array
    centre: Array
    #: ``[1, p] = θ @ mix`` and ``θ = [1, p] @ unmix``.
    mix: Array
    unmix: Array

    def __init__(self, family: Family) -> None:
        self._low, self._high = low, high = family.box.T
        self._free = free = np.flatnonzero(high > low)
        _require_few(2 ** len(free))
        self.corners = np.array(list(product((0.0, 1.0), repeat=len(free))))
        self.centre = np.full(len(free), 0.5)
        self._rates = np.zeros(len(free))
        wide = family.is_wide[free]
        self._rates[wide] = np.log(high[free][wide] / low[free][wide])
        middle, widths, axes = self.parameters(self.centre), (high - low)[free], np.eye(len(low) + 1)
        self.mix = np.vstack([np.append(1, middle), axes[free + 1] * widths[:, None]])
        self.unmix = np.column_stack([axes[0], (axes[:, free + 1] - axes[:, :1] * middle[free]) / widths])

    @staticmethod
    def of(family: Family) -> "Domain":
        return Simplex(family) if family.is_hull else Domain(family)

    @property
    def dimension(self) -> int:
        return len(self.mix) - 1

    @property
    def vertices(self) -> Array:
        """The weights of the vertices."""
        return self.weights(self.corners)

    def parameters(self, places: Array) -> Array:
        rates = np.where(self._rates, self._rates, 1.0)
        shares = np.where(self._rates, np.expm1(rates * places) / np.expm1(rates), places)
        p = np.tile(self._low, (*places.shape[:-1], 1))
        p[..., self._free] = (1 - shares) * self._low[self._free] + shares * self._high[self._free]
        return np.clip(p, self._low, self._high)

    def weights(self, places: Array) -> Array:
        return self.unmix[0] + self.parameters(places) @ self.unmix[1:]

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Stratified places. Errors peak on faces and change fastest near them, so some are put there."""
        size = (count, len(self.centre))
        places = (rng.random(size).argsort(axis=0) + rng.random(size)) / max(count, 1)
        draw, ends = rng.random(size), places.round()
        places = np.where(draw < 0.15, np.abs(ends - 10 ** rng.uniform(-3, -1, size)), places)
        return np.where(draw > 0.6 + 0.4 / max(self.dimension, 1), ends, places)

    def halves(self, cell: Array, depth: int) -> tuple[Array, Array]:
        """Two cells that make up this one. A cell is the weights of its vertices, ordered as `corners`."""
        axis = depth % self.dimension
        lower = self.corners[:, axis] == 0
        share, first, second = 0.5, cell.copy(), cell.copy()
        if self._rates[axis]:
            ends = np.abs(cell[[0, -1]] @ self.mix[:, self._free[axis] + 1]) ** 0.5
            share = ends[0] / ends.sum()
        first[~lower] = second[lower] = (1 - share) * cell[lower] + share * cell[~lower]
        return first, second


class Simplex(Domain):
    """The weights of a hull. A place is proportional to them."""

    def __init__(self, family: Family) -> None:
        count = len(family.box)
        _require_few(count)
        self.corners, self.centre = np.eye(count), np.full(count, 0.5)
        self.mix = np.eye(count + 1)[1:] - np.eye(count + 1)[1]
        self.mix[0] = np.append(1, np.full(count, 1 / count))
        self.unmix = np.vstack([np.zeros(count), np.eye(count) - 1 / count])
        self.unmix[1:, 0] = 1

    def parameters(self, places: Array) -> Array:
        places = places + (places.max(axis=-1, keepdims=True) == 0)
        return places / places.sum(axis=-1, keepdims=True)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        places = -np.log(1 - (1 - 1e-6) * rng.random((count, len(self.centre))))
        places **= rng.choice([1, 1, 3], (count, 1))
        ranks = rng.random(places.shape).argsort(axis=1)
        places[ranks >= rng.integers(2, 2 * len(self.centre), (count, 1))] = 0
        return places / places.max(axis=1, keepdims=True)

    def halves(self, cell: Array, depth: int) -> tuple[Array, Array]:
        lengths = np.linalg.norm((cell[:, None] - cell) @ self.mix, axis=2)
        i, j = np.unravel_index(lengths.argmax(), lengths.shape)
        first, second = cell.copy(), cell.copy()
        first[i] = second[j] = (cell[i] + cell[j]) / 2
        return first, second


def _require_few(vertices: int) -> None:
    if vertices > MAX_VERTICES:
        raise InputError(
            f"The family has {vertices:,} vertices, and the limit is {MAX_VERTICES}: a box of "
            f"{MAX_VERTICES.bit_length() - 1} parameters, or a hull of {MAX_VERTICES} models. Fix the "
            "parameters that matter least, by giving each a range of one point."
        )
