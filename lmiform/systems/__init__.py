"""What users hold: state-space models, transfer functions and frequency samples."""

from lmiform.systems.conversion import as_system
from lmiform.systems.examples import example
from lmiform.systems.family import Family, parameters_text
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.loop import Loop, lower_lft
from lmiform.systems.secondorder import SecondOrder
from lmiform.systems.signals import frequency_text, in_hertz, named, span_text
from lmiform.systems.statespace import StateSpace, without_mass
from lmiform.systems.transforms import (
    from_system_matrix,
    project,
    rescale,
    residualize,
    to_continuous,
    to_discrete,
    truncate,
    unwarp,
    warp,
)

__all__ = [
    "Family",
    "FrequencyData",
    "Loop",
    "SecondOrder",
    "StateSpace",
    "as_system",
    "example",
    "frequency_text",
    "from_system_matrix",
    "in_hertz",
    "lower_lft",
    "named",
    "parameters_text",
    "project",
    "rescale",
    "residualize",
    "span_text",
    "to_continuous",
    "to_discrete",
    "truncate",
    "unwarp",
    "warp",
    "without_mass",
]
