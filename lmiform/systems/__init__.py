"""Linear systems and their norms, Gramians and bounds. There are no LMIs here."""

from lmiform.systems.examples import example
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.norms import hankel_singular_values, norm
from lmiform.systems.statespace import StateSpace

__all__ = ["FrequencyData", "StateSpace", "example", "hankel_singular_values", "norm"]
