"""The response between samples, by a rational function of low degree for each interval.

Its cost is linear in the samples however many resonances there are, and a resonance that falls
between two samples shows as a pole.
"""

from functools import cached_property

import numpy as np

from lmiform.numerics.arrays import Array
from lmiform.sampling.instability import UNDAMPED, Suspects

#: The denominators are found from at most this many mixtures of the channels.
_MIXTURES = 8
_BATCH_ENTRIES = 2_000_000


class LocalRational:
    """Barycentric fits to the `width` samples around each interval of a rising `omega` ≥ 0."""

    def __init__(self, omega: Array, response: Array, noise: Array, *, width: int = 24) -> None:
        self.omega, self._shape = omega, response.shape[1:]
        #: The rounding error of the samples in each interval.
        self._noise = np.maximum(noise[1:], noise[:-1])[:, None]
        x, values = omega, response.reshape(len(omega), -1)
        mirrored = min(width // 2, len(x) - 1) if x[0] == 0 else 0
        x, values = np.append(-x[mirrored:0:-1], x), np.concatenate([values[mirrored:0:-1].conj(), values])
        width, left = min(width, len(x)), np.arange(mirrored, len(x) - 1)
        window = np.clip(left - width // 2 + 1, 0, len(x) - width)[:, None] + np.arange(width)
        self._x, self._values, self._support = x, values, window[:, ::2]
        tests = window[:, 1::2]

        mixed = values / (np.abs(values).max() or 1.0)
        if mixed.shape[1] > _MIXTURES:
            mixed = mixed @ np.random.default_rng(0).normal(size=(mixed.shape[1], _MIXTURES))
        gaps = np.diff(x)
        roots = np.sqrt(np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1])))
        rows = roots[tests] * 0.5 ** np.abs(tests - left[:, None] - 0.5)
        cauchy = (
            rows[:, :, None]
            * roots[self._support][:, None]
            / (x[tests][:, :, None] - x[self._support][:, None])
        )
        loewner = cauchy[:, :, None] * (
            mixed[tests][..., None] - mixed[self._support].swapaxes(1, 2)[:, None]
        )
        count = self._support.shape[1]
        loewner = loewner.reshape(len(left), -1, count)
        # Where the samples leave the weights open they are taken near ±1, which give no poles on the axis.
        floor = 1e-15 * np.abs(mixed[window]).max(axis=(1, 2)) + 1e-100
        _, sizes, Vh = np.linalg.svd(
            np.concatenate([loewner, floor[:, None, None] * np.eye(count)], axis=1), full_matrices=False
        )
        shares = (Vh @ (-1.0) ** np.arange(count)) * (sizes[:, -1:] / sizes) ** 2
        self._weights = np.einsum("nj,njk->nk", shares, Vh.conj()) * roots[self._support]

    def __call__(self, omega: Array) -> Array:
        """The response at frequencies within the samples' range."""
        batch = max(_BATCH_ENTRIES // (self._support.shape[1] * self._values.shape[1]), 1)
        if len(omega) > batch:
            return np.concatenate([self(omega[i : i + batch]) for i in range(0, len(omega), batch)])
        interval = np.clip(np.searchsorted(self.omega, omega, side="right") - 1, 0, len(self.omega) - 2)
        support = self._support[interval]
        offsets = omega[:, None] - self._x[support]
        hit = offsets == 0
        terms = np.where(
            hit.any(axis=1, keepdims=True), hit, self._weights[interval] / np.where(hit, 1, offsets)
        )
        total = terms.sum(axis=1, keepdims=True)
        terms = terms / np.where(total == 0, 1e-16 * np.abs(terms).max(initial=0), total)
        return (terms[:, None] @ self._values[support]).reshape(len(omega), *self._shape)

    def resonances(self) -> Array:
        """The frequencies of the narrow poles that lie inside their intervals."""
        return self._sharp_poles(reach=0.0)[1].imag

    def around_peaks(self) -> Array:
        """Frequencies that show the peak of each narrow pole."""
        rows, poles = self._sharp_poles(reach=1.0)
        around = poles.imag[:, None] + poles.real[:, None] * np.sinh(np.arange(-25, 25.1, 0.5))
        return around[(around > self.omega[rows, None]) & (around < self.omega[rows + 1, None])]

    def suspects(self, coarse: "LocalRational | None", thorough: bool) -> Suspects:
        """The poles that are not in the left half-plane, and that `coarse` has too."""
        poles, residues = self.poles
        starts, ends = self.omega[:-1, None], self.omega[1:, None]
        distance = np.abs(poles - 1j * np.clip(poles.imag, starts, ends))
        reach = np.maximum(distance, ends - starts)
        suspect = (poles.real > -UNDAMPED * np.abs(poles)) & (distance <= 1.5 * np.abs(poles.real))
        suspect &= residues > 1e4 * self._noise * reach
        doubt = np.zeros(poles.shape)
        if suspect.any() and coarse is not None and coarse.poles[0].size:
            doubt = np.abs(poles[:, :, None] - coarse.poles[0][:, None]).min(axis=2)
            suspect &= doubt < (0.1 if thorough else 1e-3) * reach
        ranked = np.argsort(-(residues / reach)[suspect])
        return Suspects(poles[suspect][ranked], (3 * doubt + 1e-2 * reach)[suspect][ranked])

    def _sharp_poles(self, *, reach: float) -> tuple[Array, Array]:
        """Intervals and their poles that are narrow, within `reach` lengths and above the noise."""
        poles, residues = self.poles
        lengths = np.diff(self.omega)[:, None]
        sharp = (
            (np.abs(poles.imag - self.omega[:-1, None] - lengths / 2) < (0.5 + reach) * lengths)
            & (np.abs(poles.real) < (0.5 + reach) * lengths)
            & (residues > 100 * self._noise * lengths)
        )
        return np.nonzero(sharp)[0], poles[sharp]

    @cached_property
    def poles(self) -> tuple[Array, Array]:
        """For each interval, its function's poles in the s-plane and the sizes of their residues."""
        nodes, lengths = self._x[self._support], np.diff(self.omega)[:, None]
        # In the variable 1 / (ω - centre) the denominator's zeros are eigenvalues, with one more at zero.
        centre = self.omega[:-1, None] + lengths * (0.5 - 0.7j)
        y = 1 / (nodes - centre)
        with np.errstate(all="ignore"):
            shares = self._weights * y / np.sum(self._weights * y, axis=1, keepdims=True)
            found = np.linalg.eigvals(np.nan_to_num((np.eye(y.shape[1]) - shares[:, :, None]) * y[:, None]))
            found = np.take_along_axis(found, np.argsort(np.abs(found), axis=1)[:, 1:], axis=1)
            places = centre + 1 / np.where(found == 0, 1e-30 * y[:, :1], found)
            inverse = 1 / (places[:, :, None] - nodes[:, None])
            terms = self._weights[:, None] * inverse
            residues = np.linalg.norm(terms @ self._values[self._support], axis=2)
            return 1j * places, np.nan_to_num(residues / np.abs(np.sum(terms * inverse, axis=2)), posinf=0)
