"""Systems of other libraries, in and out."""

from typing import Any

from lmiform.errors import InputError
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace


def as_system(system: Any) -> StateSpace | FrequencyData:
    """What every public function does first with a system that it is given."""
    if isinstance(system, StateSpace | FrequencyData):
        return system
    if isinstance(system, tuple) and len(system) in (3, 4):
        return StateSpace(*system)
    raise InputError(
        f"Expected a StateSpace, a FrequencyData or a tuple (A, B, C, D); got {type(system).__name__}."
    )
