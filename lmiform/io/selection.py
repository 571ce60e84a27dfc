"""Which of a file's variables make up the model."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from lmiform.errors import InputError, unknown_name, warn
from lmiform.io.objects import is_model
from lmiform.io.unnamed import TAPS
from lmiform.io.values import as_array, elements, find, is_vector, listed, opened, shape_of
from lmiform.io.variables import Deferred, Variables, is_struct, resolved

#: The parts of a model, with the other names that files give them. Letter case does not matter.
ROLES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["A", "B", "C", "D", "E", "M", "K", "Cv", "damping", "F", "sos", "taps"], ()),
    "C": ("cp",),
    "G": ("scalevalues",),
    "num": ("numerator",),
    "den": ("denominator",),
    "zeros": ("z",),
    "poles": ("p",),
    "gain": ("k",),
    "omega": ("w",),
    "response": ("h", "resp"),
    "dt": ("ts", "tsam", "sampletime", "samplingtime", "samplingperiod"),
    "fs": ("samplerate", "samplingrate", "samplingfrequency"),
}
#: The parts by which each form of model is known, in order of preference.
FORMS = {
    "state space": ("A", "B"),
    "second order": ("M", "K", "B"),
    "polynomials": ("num", "den"),
    "roots": ("zeros", "poles", "gain"),
    "samples": ("omega", "response"),
    "sections": ("sos",),
    "taps": ("taps",),
}
#: Structs whose members count as their parent's: MATLAB's and Octave's base class, and SuiteSparse's.
_INLINE = ("lti", "aux")
_MAX_STRUCTS = 1000


class Selection:
    """The variables of one struct, or of the file itself, by their role in a model."""

    def __init__(self, variables: Variables, renamed: Mapping[str, str]) -> None:
        self.variables, self._renamed = dict(variables), renamed
        for name in _INLINE:
            if is_struct(variables.get(name)):
                self.variables = resolved(variables[name]) | self.variables

    @cached_property
    def form(self) -> str | None:
        forms = [form for form, roles in FORMS.items() if all(self.names(role) for role in roles)]
        form = max(forms, key=lambda form: len(self._renamed.keys() & FORMS[form]), default=None)
        return "filter" if form == "state space" and self._is_filter() else form

    def _is_filter(self) -> bool:
        """Whether B and A are the coefficients b and a, which their names do not tell."""
        a, b = self.shape("A"), self.shape("B")
        if is_vector(a):
            return is_vector(b) or math.prod(b) == 1
        if math.prod(a) == 1 and is_vector(b) and not self.names("C"):
            with suppress(InputError):  # As a state, this would be unstable in either time domain.
                return bool(self.array("A").sum().real >= 1)
        return False

    def names(self, role: str) -> list[str]:
        """The variables that could play `role`. One of exactly that name beats the others."""
        if role in self._renamed:
            return [self._renamed[role]] if self._renamed[role] else []
        free = [name for name in self.variables if name not in self._renamed.values()]
        if role in free and role != "dt":
            return [role]
        return [name for name in free if re.sub("[ _-]", "", name.lower()) in (role.lower(), *ROLES[role])]

    def is_renamed(self, role: str) -> bool:
        return role in self._renamed

    def shape(self, role: str) -> tuple[int, ...]:
        """The shape of the matrix in `role`, as far as it is known without reading it."""
        names = self.names(role)
        if len(names) != 1:
            return ()
        return shape_of(self.variables[names[0]] if names[0] in self.variables else self.raw(role))

    def needed(self, role: str) -> Any:
        value = self.array(role)
        if value is None:
            raise InputError(f"{role} has no value. Give it as a matrix of numbers.")
        return value

    def unused(self, shape: tuple[int, ...], roles: Iterable[str]) -> list[str]:
        """The matrices of this shape that have none of these roles, and were not left out by name."""
        unnamed = Selection(self.variables, {})
        taken = {name for role in roles for name in self.names(role) or unnamed.names(role)}
        return [
            name for name, value in self.variables.items() if name not in taken and shape_of(value) == shape
        ]

    def raw(self, role: str) -> Any:
        names = self.names(role)
        if len(names) > 1:
            raise InputError(
                f"{' and '.join(names)} could each be {role}. Choose: variables='{role}={names[0]}'."
            )
        return find(self.variables, names[0]) if names else None

    def array(self, role: str) -> Any:
        """The value in `role`, dense or sparse, in floating point; None if there is none."""
        value = self.raw(role)
        return None if value is None else as_array(role, value)

    def optional(self, role: str) -> Any:
        """Like `array`, but an empty value counts as none."""
        value = self.array(role)
        return None if value is None or 0 in value.shape else value


def select(variables: Variables, choice: str | Mapping[str, str] | None) -> Selection:
    """Find the one model in a file, or the one that the option `variables` describes."""
    struct, renamed = _read_choice(choice)
    if struct:
        value = opened(struct, find(variables, struct))
        if not isinstance(value, dict):
            if isinstance(value, list) and any(is_model(item) or is_struct(item) for item in elements(value)):
                raise InputError(f"{struct} is an array. Choose an element, as in variables='{struct}{{1}}'.")
            as_array(struct, value)
            raise InputError(
                f"{struct} is not a struct. To use it as a matrix, write variables='A={struct}'."
            )
        variables = value
    top = Selection(variables, renamed)
    inner = None if top.form else _inner(variables, renamed, f"{struct}." if struct else "")
    if inner is not None and not inner.names("dt"):  # A sample time may stand beside the struct.
        inner.variables |= {name: variables[name] for name in top.names("dt") if name in variables}
    chosen = top if top.form else inner or _lone_taps(top, renamed)
    if chosen is None:
        raise _nothing_found(top)
    passed_over = [name for name, value in variables.items() if is_model(value)]
    is_object = "TimeUnit" in chosen.variables  # Every object has this property.
    if passed_over and not choice and not is_object:
        warn(
            f"The file's plain arrays are taken for the model, not its objects: {listed(passed_over)}. To "
            f"read an object, give variables='{passed_over[0]}'."
        )
    return chosen


def _inner(variables: Variables, renamed: Mapping[str, str], prefix: str) -> Selection | None:
    """The one model in a struct; failing that, the one that is an object or stands in a cell array."""
    for widely in (False, True):
        found = {
            name: value
            for name, value in islice(_nested(variables.items(), prefix, 0, widely), _MAX_STRUCTS)
            if is_model(value) or Selection(value, renamed).form
        }
        if len(found) > 1:
            raise InputError(
                f"It holds several models: {listed(list(found))}. Choose one with "
                f"variables='{next(iter(found))}'."
            )
        if found:
            return Selection(opened(*found.popitem()), renamed)
    return None


def _nested(items: Iterable[tuple[str, Any]], prefix: str, depth: int, widely: bool) -> Iterator[Any]:
    """The names and values of the structs at any depth; `widely`, also of objects, and in cell arrays."""
    for name, value in items:
        value = resolved(value) if depth < 3 and is_struct(value) else value
        if widely and is_model(value):
            yield prefix + name, value
        elif depth < 3 and isinstance(value, dict):
            yield prefix + name, value
            yield from _nested(value.items(), f"{prefix}{name}.", depth + 1, widely)
        elif depth < 3 and widely and isinstance(value, Deferred) and value.is_list:
            cells = []
            with suppress(InputError):  # An oversize array holds data, not a model.
                cells = [(f"{{{count}}}", cell) for count, cell in enumerate(elements(value.read()), 1)]
            yield from _nested(cells, prefix + name, depth + 1, widely)


def _lone_taps(top: Selection, renamed: Mapping[str, str]) -> Selection | None:
    """A vector that stands alone among scalars can only be the taps of a filter."""
    if any(top.names(role) for role in ("A", "C", "M", "den", "zeros", "poles", "omega")):
        return None
    arrays = [name for name, value in top.variables.items() if math.prod(shape_of(value)) > 1]
    names = [renamed[role] for role in ("B", "num") if renamed.get(role)] or arrays
    if len(names) != 1 or not is_vector(shape_of(find(top.variables, names[0]))):
        return None
    if not renamed and not TAPS.fullmatch(names[0]) and (top.names("dt") or top.names("fs")):
        warn(f"{names[0]} is read as the taps of an FIR filter. Give variables='taps={names[0]}' to say so.")
    return Selection(top.variables, {**renamed, "taps": names[0]})


def split_choice(choice: Any) -> tuple[str, dict[str, Any]]:
    """The option `variables` as the name of a struct, and what it gives for each role."""
    struct, pairs = "", {}
    if isinstance(choice, str):
        for item in filter(None, map(str.strip, choice.split(","))):
            role, equals, name = item.partition("=")
            if equals:
                pairs[role.strip()] = name.strip()
            else:
                struct = item
    elif isinstance(choice, Mapping):
        pairs = {str(role): name for role, name in choice.items()}
    elif choice is not None:
        raise InputError(f"variables is a struct's name, or a mapping such as {{'A': 'Ar'}}; got {choice!r}.")
    return struct, pairs


def _read_choice(choice: Any) -> tuple[str, dict[str, str]]:
    struct, pairs = split_choice(choice)
    spellings = {role.lower(): role for role in ROLES} | {"ts": "dt"}
    for role in pairs:
        if role.lower() not in spellings:
            raise unknown_name("part of a model", role, ROLES)
    return struct, {spellings[role.lower()]: str(name or "") for role, name in pairs.items()}


def _nothing_found(top: Selection) -> InputError:
    faults = ["A is complex"] if top.names("A") and np.iscomplexobj(top.raw("A")) else []
    roles = "MKB" if top.names("M") and top.names("K") else "ABC"
    faults.append("there is no " + " or ".join(role for role in roles if not top.names(role)))
    shapes = {name: shape_of(value) for name, value in islice(top.variables.items(), 100)}
    vectors = [name for name, shape in shapes.items() if is_vector(shape)]
    example = "variables='A=Ar,B=Br,C=Cr'"
    if vectors and all(is_vector(shape) or math.prod(shape) <= 1 for shape in shapes.values()):
        example += f", or for a filter as in variables='taps={vectors[0]}' or variables='b=NAME,a=NAME'"
    return InputError(
        "A model needs real matrices A, B and C (or M, K and B; num and den; b and a; z, p and k; sos; taps; "
        f"omega and response), but {' and '.join(faults)}. The file holds: {listed(list(top.variables))}. "
        f"If they have other names, give those as in {example}."
    )
