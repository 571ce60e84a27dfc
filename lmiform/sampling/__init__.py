"""Adaptive sampling of large models, rational fitting, and surrogates."""

from lmiform.sampling.adaptive import MAX_SAMPLES, AdaptiveSamples
from lmiform.sampling.common_poles import CommonPoles, growing_fits
from lmiform.sampling.fitting import fit_samples
from lmiform.sampling.instability import Deflation, PolesFound
from lmiform.sampling.projected import Projected
from lmiform.sampling.pruning import pruned
from lmiform.sampling.surrogate import fit_surrogate, without_unseen_peaks
from lmiform.sampling.timed_sampler import TimedSampler
from lmiform.sampling.truncation import balanced_on_samples, stabilized, stable_modes
from lmiform.sampling.unit_samples import UnitSamples
from lmiform.sampling.vectorfit import basis_realization, fit_poles, mirrored
from lmiform.sampling.workers import Workers

__all__ = [
    "MAX_SAMPLES",
    "AdaptiveSamples",
    "CommonPoles",
    "Deflation",
    "PolesFound",
    "Projected",
    "TimedSampler",
    "UnitSamples",
    "Workers",
    "balanced_on_samples",
    "basis_realization",
    "fit_poles",
    "fit_samples",
    "fit_surrogate",
    "growing_fits",
    "mirrored",
    "pruned",
    "stabilized",
    "stable_modes",
    "without_unseen_peaks",
]
