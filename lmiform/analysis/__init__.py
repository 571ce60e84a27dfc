"""Gramians, balancing, splitting, norms, lower bounds, and what counts as error or must be kept."""

from lmiform.analysis.balancing import balance, minimal
from lmiform.analysis.certificate import Certificate, proven_bound
from lmiform.analysis.energy import port_hamiltonian
from lmiform.analysis.goal import Goal
from lmiform.analysis.gramians import gramian_factors, real_factor
from lmiform.analysis.levelset import (
    Peak,
    hermitian_deficit,
    passivity_shortfall,
    peak_gain,
)
from lmiform.analysis.lower_bounds import h2_bounds, sample_bounds, telling_frequencies
from lmiform.analysis.margins import is_internally_stable, loop_margins
from lmiform.analysis.norms import chordal_distances, h2_norm, hankel_norm, hankel_singular_values, norm, peak
from lmiform.analysis.precise import PreciseSweep, deviation, precise_response
from lmiform.analysis.properties import BoundedReal, NegativeImaginary, PositiveReal, Property, Reciprocal
from lmiform.analysis.spectral_factors import inverse, mirrored, reflected, riccati, spectral_factor, zeros
from lmiform.analysis.splitting import separate, split
from lmiform.analysis.weighted_bounds import weighted_hankel_bounds
from lmiform.analysis.weighting import not_invertible, relative_weights, require_invertible

__all__ = [
    "BoundedReal",
    "Certificate",
    "Goal",
    "NegativeImaginary",
    "Peak",
    "PositiveReal",
    "PreciseSweep",
    "Property",
    "Reciprocal",
    "balance",
    "chordal_distances",
    "deviation",
    "gramian_factors",
    "h2_bounds",
    "h2_norm",
    "hankel_norm",
    "hankel_singular_values",
    "hermitian_deficit",
    "inverse",
    "is_internally_stable",
    "loop_margins",
    "minimal",
    "mirrored",
    "norm",
    "not_invertible",
    "passivity_shortfall",
    "peak",
    "peak_gain",
    "port_hamiltonian",
    "precise_response",
    "proven_bound",
    "real_factor",
    "reflected",
    "relative_weights",
    "require_invertible",
    "riccati",
    "sample_bounds",
    "separate",
    "spectral_factor",
    "split",
    "telling_frequencies",
    "weighted_hankel_bounds",
    "zeros",
]
