"""How closely a large model must be known for a reduction to some order."""

from collections.abc import Callable

import numpy as np

from lmiform.analysis import Goal, sample_bounds
from lmiform.numerics import Array, largest_singular_values
from lmiform.sampling import AdaptiveSamples
from lmiform.systems import StateSpace, to_continuous
from lmiform_problems.large.error_curve import emphasis

#: The interpolation and the surrogate are held to these shares of the least error that the order allows.
_SAMPLING_SHARE, _SURROGATE_SHARE = 2e-3, 1e-2
#: A response that takes more samples than this is crowded with poles, and is first resolved to this share.
CROWDED_SAMPLES, _CROWDED_SHARE = 700, 0.1


class Accuracy:
    """Sizes of errors, under the goal's weights. They follow the sampling as it grows."""

    def __init__(self, sampling: AdaptiveSamples, goal: Goal, order: int) -> None:
        self.sampling, self.goal, self.order = sampling, goal, order
        #: Whether the H2 error is finite only with the model's own feedthrough.
        self.pinned = goal.norm == "h2" and sampling.G.dt is None and sampling.limit is not None
        self._level, self._level_samples = 0.0, 0

    def emphasis(self, omega: Array) -> Array:
        """How much an error counts at each frequency. For H2 that is its part in an integral over log ω."""
        sampling, known, dt = self.sampling, self.sampling.omega, self.sampling.G.dt
        omega = np.append(omega, known)
        sizes = emphasis(sampling, self.goal, omega, dt)
        sizes = sizes if self.goal.relative is not None else np.maximum(sizes, 1e-4 * sizes.max())
        if self.goal.norm == "h2":
            roots = np.sqrt(omega if dt is None else 2 * omega / (1 + omega**2))
            gains = largest_singular_values(sampling.response - (sampling.limit if self.pinned else 0))
            typical = roots[-len(known) :][np.argmax((sizes * roots)[-len(known) :] * gains)] or 1.0
            sizes = sizes * np.clip(roots, 1e-2 * typical, 1e3 * typical)
        return sizes[: -len(known)]

    def gain(self) -> float:
        return self._largest(self.sampling.omega, largest_singular_values(self.sampling.response))

    def noise(self) -> float:
        return self._largest(self.sampling.omega, self.sampling.noise)

    def misfit(self, model: StateSpace) -> float:
        """The error of a model at the true samples, and against the projection between them."""
        omega, response = self.sampling.merged()
        return self._largest(omega, largest_singular_values(response - to_continuous(model).response(omega)))

    def level(self) -> float:
        """A low estimate of the least error at the order, as far as rounding lets a model reach it."""
        sampling, order = self.sampling, self.order
        # Among hundreds of samples a few more change little, and the estimate is dear.
        if len(sampling.omega) > self._level_samples * (1.15 if self._level_samples > 200 else 1):
            omega, response = sampling.known()
            if sampling.projected:  # Its frequencies follow the poles, so a part of them is enough.
                every = len(omega) * max(response.shape[1:]) // (8 * order + 160) + 1
                omega, response = omega[::every], response[::every]
            bounds = sample_bounds(omega, response, self.emphasis(omega))
            self._level, self._level_samples = bounds[order : order + 1].sum(), len(sampling.omega)
        return max(self._level, 1e-11 * self.gain())

    def for_sampling(self) -> Callable[[Array], Array]:
        """The error that the interpolation may have at each frequency."""
        # Close agreement also at a low order lets the tails of a narrow resonance give it away.
        level, gain = self.level(), self.gain()
        tolerance = float(np.clip(_SAMPLING_SHARE * level, 1e-12 * gain, 1e-4 * gain))
        if len(self.sampling.omega) > CROWDED_SAMPLES:  # Measuring a model resolves the places that matter.
            tolerance = max(tolerance, _CROWDED_SHARE * level)
        return lambda omega: tolerance / self.emphasis(omega)

    def for_surrogate(self) -> float:
        return max(_SURROGATE_SHARE * self.level(), 10 * self.noise())

    def _largest(self, omega: Array, sizes: Array) -> float:
        return float((sizes * self.emphasis(omega)).max())
