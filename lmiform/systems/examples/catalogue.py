"""The built-in models by name.

``published.json`` holds the examples of two papers: Ankelhed, Helmersson and Hansson, "Suboptimal model
reduction using LMIs with convex constraints", section VII-B, and the paper on H2 approximation by
alternating projection that the method of that name follows. AUTM is due to Hung and MacFarlane.
"""

import json
from collections.abc import Callable
from importlib.resources import files
from typing import NamedTuple

from lmiform.errors import InputError, unknown_name
from lmiform.systems.examples import physical, prescribed
from lmiform.systems.statespace import StateSpace


class _Family(NamedTuple):
    build: Callable[[int], StateSpace]
    description: str
    default: int
    smallest: int
    largest: int = 1_000_000


def _close_pair(states: int) -> StateSpace:
    return prescribed.with_hankel_singular_values([0.105, 0.1], order=states)


_PUBLISHED = {
    "ankelhed-1": "Example 1 of Ankelhed, Helmersson and Hansson (3 states, 2 x 2)",
    "ankelhed-2": "Example 2 of Ankelhed, Helmersson and Hansson (5 states, 2 x 2)",
    "ankelhed-3": "Example 3 of Ankelhed, Helmersson and Hansson (6 states, 2 x 2)",
    "autm": "The gas turbine of Hung and MacFarlane (12 states, 2 x 2)",
    "h2-discrete": "A discrete-time example of H2 approximation (4 states, 2 x 2)",
    "h2-two-modes": "(10000 s + 5000) / (s^2 + 5000 s + 25), one slow and one fast mode (2 states)",
}
_GENERATED = {
    "ankelhed-random": _Family(
        _close_pair, "Hankel singular values that end in 0.105 and 0.1", 8, 2, prescribed.MAX_STATES
    ),
    "heat-plate": _Family(physical.heat_plate, "A square plate with two heaters and two sensors", 400, 4),
    "heat-rod": _Family(physical.heat_rod, "A rod, from heat flux to mean temperature", 100, 1),
    "mass-spring": _Family(physical.mass_spring, "A chain of masses, from force to position", 40, 2),
    "penzl": _Family(physical.penzl, "Penzl's FOM: three resonances over many real poles", 1006, 7),
    "rlc-ladder": _Family(physical.rlc_ladder, "The impedance of a passive RLC ladder", 50, 1),
}


def example_names() -> dict[str, str]:
    """Each built-in model's name, with a line that describes it."""
    generated = {
        name: f"{family.description} ({family.default} states, or {name}:STATES)"
        for name, family in _GENERATED.items()
    }
    return _PUBLISHED | generated


def example(name: str) -> StateSpace:
    """A built-in model. Generated ones take a number of states, as in ``"heat-plate:100000"``.

    The command ``lmiform list`` prints the names.
    """
    if not isinstance(name, str):
        raise unknown_name("example", name, example_names())
    base, sized, size = name.partition(":")
    if base in _GENERATED:
        family = _GENERATED[base]
        return family.build(_states(base, size, family) if sized else family.default)
    if base not in _PUBLISHED:
        raise unknown_name("example", base, example_names())
    if sized:
        raise InputError(f"The example {base!r} has a fixed size. These take one: {', '.join(_GENERATED)}.")
    stored = json.loads(files(__package__).joinpath("published.json").read_text(encoding="utf-8"))
    return StateSpace(**stored[base])


def _states(name: str, size: str, family: _Family) -> int:
    if not (size.isdecimal() and len(size) < 20 and family.smallest <= int(size) <= family.largest):
        raise InputError(
            f"The size of the example {name!r} is a whole number of states from {family.smallest} to "
            f"{family.largest}, as in '{name}:{family.default}'; got {size[:40]!r}."
        )
    return int(size)
