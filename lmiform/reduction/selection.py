"""Which kind of problem a call is, which method solves it, and why a method cannot."""

import warnings
from collections.abc import Sequence
from typing import Any

from lmiform import registry
from lmiform.analysis.goal import Goal
from lmiform.analysis.norms import NORMS
from lmiform.analysis.properties import Property
from lmiform.errors import InputError, LmiformWarning, unknown_name
from lmiform.reduction.kind import Kind
from lmiform.reduction.method import Method
from lmiform.reduction.refined import Refined
from lmiform.systems.conversion import as_system

_NEEDS = {
    "samples": "needs a state-space model, not frequency samples",
    "large-model": "needs a dense model, not a large sparse one",
}


def kinds() -> list[type[Kind]]:
    """Every registered kind, with those that take the most special classes first.

    The functions below take this list as `among`, from a caller that has it already.
    """
    found = []
    for name in registry.names("kind"):
        try:
            found.append(registry.resolve("kind", name, Kind))
        except Exception as error:  # One broken plug-in must not take the others down.
            warnings.warn(f"The kind {name!r} failed to load: {error}", LmiformWarning, stacklevel=2)
    return sorted(found, key=lambda kind: -len(kind.takes.__mro__))


def as_problem(system: Any, among: Sequence[type[Kind]] = ()) -> Any:
    """An object that a kind takes, as it is; anything else as a StateSpace or a FrequencyData."""
    return system if any(isinstance(system, kind.takes) for kind in among or kinds()) else as_system(system)


def select(
    system: Any,
    method: Method,
    norm: str | None = None,
    among: Sequence[type[Kind]] = (),
    properties: Sequence[Property] = (),
) -> tuple[type[Kind], Method]:
    """The most special kind that takes the system and that the method serves, or else the most special.

    "auto" stands for a kind's default method, unless it serves a kind that is as special itself.
    Of kinds that take the same class, those that measure in `norm` go first. A kind whose form is among the
    `properties` to preserve goes before all.
    """
    able = [kind for kind in among or kinds() if isinstance(system, kind.takes) and kind.accepts(system)]
    forms = {each.name for each in properties}
    able = [kind for kind in able if kind.form in forms] or [
        kind for kind in able if not kind.form or kind.name in method.kinds
    ]
    if not able:
        raise InputError(f"No kind of problem takes this {type(system).__name__}.")
    peers = [kind for kind in able if kind.takes is able[0].takes]
    if measuring := [kind for kind in peers if (norm or method.norms[0]) in kind.norms]:
        able = measuring + [kind for kind in able if kind not in peers]
    served = [kind for kind in able if method.serves(kind.name)]
    if method.name == "auto" and not (served and served[0].takes is able[0].takes):
        return able[0], registry.resolve("method", able[0].default_method, Method)
    return (served or able)[0], method


def check_norm(norm: Any, among: Sequence[type[Kind]] = ()) -> None:
    known = dict.fromkeys([*NORMS, *(name for kind in among or kinds() for name in kind.norms)])
    if norm is not None and not (isinstance(norm, str) and norm in known):
        raise unknown_name("norm", norm, known)


def refusal(kind: type[Kind], method: Method, goal: Goal, options: set[str]) -> str | None:
    """Why the method cannot serve a call, as the end of a sentence; None if it can.

    `options` are those of "match_dc", "refine", "strategy" and "time_varying" that were given.
    """
    if not method.serves(kind.name):
        return _NEEDS.get(kind.name, f"does not solve problems of the kind '{kind.name}'")
    if goal.norm not in (norms := [norm for norm in method.norms if norm in kind.norms]):
        return f"works in the {' or '.join(norms)} norm, not in {goal.norm}"
    asked = options | goal.options
    if foreign := sorted(asked - {"strategy"} - kind.options):
        return f"cannot honour {' and '.join(foreign)} in a problem of the kind '{kind.name}'"
    keeper = method
    if "refine" in asked:  # The refinement honours the goal for any method, which only provides its start.
        if method.realization != "balanced":
            return "keeps your own realization, which the refinement would not"
        asked, keeper = asked & {"strategy"}, Refined(method)
    if missing := sorted(asked.difference(method.options)):
        return f"cannot honour {' and '.join(missing)}"
    if goal.properties and not keeper.can_preserve(goal.properties):
        return f"cannot keep a model {' and '.join(each.name for each in goal.properties)}"
    return None


def require(kind: type[Kind], method: Method, goal: Goal, options: set[str]) -> None:
    """Refuse what the method cannot honour, and name the methods that can."""
    if reason := refusal(kind, method, goal, options):
        able = [
            name
            for name in registry.names("method")
            if not refusal(kind, registry.resolve("method", name, Method), goal, options)
        ]
        remedy = f"These methods can: {', '.join(able)}." if able else "No method can; drop an option."
        raise InputError(f"Method '{method.name or type(method).__name__}' {reason}. {remedy}")
