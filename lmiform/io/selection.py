"""Which of a file's variables make up the model, and their values as arrays."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError, unknown_name
from lmiform.io import limits
from lmiform.io.variables import Deferred, Opaque, Variables, from_triplets, is_struct, resolved

#: The parts of a model, with the other names that files give them. Letter case does not matter.
ROLES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["A", "B", "C", "D", "E", "M", "K", "Cv", "damping"], ()),
    "C": ("cp",),
    "num": ("numerator",),
    "den": ("denominator",),
    "zeros": ("z",),
    "poles": ("p",),
    "gain": ("k",),
    "omega": ("w",),
    "response": ("h", "resp"),
    "dt": ("ts", "tsam", "sampletime", "samplingtime", "samplingperiod"),
}
#: The parts by which each form of model is known, in order of preference.
FORMS = {
    "state space": ("A", "B"),
    "second order": ("M", "K", "B"),
    "polynomials": ("num", "den"),
    "roots": ("zeros", "poles", "gain"),
    "samples": ("omega", "response"),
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

    @property
    def form(self) -> str | None:
        forms = [form for form, roles in FORMS.items() if all(self.names(role) for role in roles)]
        return max(forms, key=lambda form: len(self._renamed.keys() & FORMS[form]), default=None)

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
        value = find(variables, struct)
        if not isinstance(value, dict):
            as_array(struct, value)
            raise InputError(
                f"{struct} is not a struct. To use it as a matrix, write variables='A={struct}'."
            )
        variables = value
    top = Selection(variables, renamed)
    if top.form:
        return top
    scopes = dict(islice(_structs(variables, "", 0), _MAX_STRUCTS))
    found = [name for name, scope in scopes.items() if Selection(scope, renamed).form]
    if len(found) > 1:
        raise InputError(
            f"It holds several models: {_listed(found)}. Choose one with variables='{found[0]}'."
        )
    if found:  # A sample time may stand beside the struct.
        inner = Selection(scopes[found[0]], renamed)
        if not inner.names("dt"):
            inner.variables |= {name: variables[name] for name in top.names("dt") if name in variables}
        return inner
    raise _nothing_found(top, scopes)


def find(variables: Variables, name: str) -> Any:
    """The value of a variable, or of a struct's member written ``outer.inner``."""
    value: Any = variables
    for part in [name] if name in variables else name.split("."):
        if not isinstance(value, dict) or part not in value:
            raise unknown_name("variable", name, list(value)[:40] if isinstance(value, dict) else [])
        value = resolved(value[part])
    return value


def as_array(name: str, value: Any) -> Any:
    """A stored value as floating-point numbers: arithmetic on stored integers would wrap around."""
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list) and len(value[0]) == 1:
        value = value[0][0] if isinstance(value[0][0], Deferred) else value  # A matrix in a single cell.
    value = resolved(value)
    if isinstance(value, Opaque):
        raise _unreadable(name, value)
    if isinstance(value, str) and not value.strip():
        return np.zeros((0, 0))
    if isinstance(value, dict):
        return _composite(name, value)
    if sp.issparse(value):
        limits.check_shape(name, value.shape, entries=value.nnz)
        return value.astype(complex if value.dtype.kind == "c" else float)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "OSU":  # Numbers in quotes, or too long for an integer.
            cells = np.asarray(value, dtype=object)
            array = np.array([_number(name, cell) for cell in cells.ravel()]).reshape(cells.shape)
        if array.dtype.kind not in "biufc":
            raise TypeError
        return array.astype(complex if array.dtype.kind == "c" else float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a matrix of numbers, with rows of equal length.") from None


def _number(name: str, cell: Any) -> complex:
    if not isinstance(cell, str):
        if cell is None:
            raise InputError(f"{name} has an entry with no value. Every entry must be a number.")
        return float(cell)
    try:
        return float(cell)
    except ValueError:
        raise InputError(f"{name} has the text {cell[:30]!r} where a number such as -1.5 belongs.") from None


def _composite(name: str, members: Variables) -> Any:
    """A sparse or complex array from its parts, as JSON and .npz files hold it."""
    for keys in (("shape", "row", "col", "data"), ("real", "imag")):
        if all(key in members and not is_struct(members[key]) for key in keys):
            parts = [as_array(f"{name}.{key}", members[key]) for key in keys]
            if any(sp.issparse(part) or np.iscomplexobj(part) for part in parts):
                break
            if len(parts) == 4:
                return from_triplets(name, *parts)
            if parts[0].shape == parts[1].shape:
                return parts[0] + 1j * parts[1]
    raise InputError(f"{name} must be a matrix of numbers; it is a struct of {_listed(list(members))}.")


def _read_choice(choice: Any) -> tuple[str, dict[str, str]]:
    struct, pairs = "", {}
    if isinstance(choice, str):
        for item in filter(None, map(str.strip, choice.split(","))):
            role, equals, name = item.partition("=")
            if equals:
                pairs[role.strip()] = name.strip()
            else:
                struct = item
    elif isinstance(choice, Mapping):
        pairs = {str(role): str(name or "") for role, name in choice.items()}
    elif choice is not None:
        raise InputError(f"variables is a struct's name, or a mapping such as {{'A': 'Ar'}}; got {choice!r}.")
    spellings = {role.lower(): role for role in ROLES} | {"ts": "dt"}
    for role in pairs:
        if role.lower() not in spellings:
            raise unknown_name("part of a model", role, ROLES)
    return struct, {spellings[role.lower()]: name for role, name in pairs.items()}


def _structs(variables: Variables, prefix: str, depth: int) -> Iterator[tuple[str, Variables]]:
    for name, value in variables.items():
        if depth < 3 and is_struct(value) and isinstance(members := resolved(value), dict):
            yield prefix + name, members
            yield from _structs(members, f"{prefix}{name}.", depth + 1)


def _nothing_found(top: Selection, scopes: dict[str, Variables]) -> InputError:
    for name, value in top.variables.items():
        if isinstance(value, Opaque) and re.fullmatch(r"(id|u|gen|spar)?(ss|tf|zpk|frd)|mechss", value.kind):
            return _unreadable(name, value)
    for prefix, scope in scopes.items():
        for name, value in scope.items():
            if isinstance(inner := resolved(value), Opaque) and inner.kind in ("ss", "tf", "zpk", "frd"):
                return _unreadable(f"{prefix}.{name}", inner)
    faults = ["A is complex"] if top.names("A") and np.iscomplexobj(top.raw("A")) else []
    roles = "MKB" if top.names("M") and top.names("K") else "ABC"
    faults.append("there is no " + " or ".join(role for role in roles if not top.names(role)))
    return InputError(
        "A model needs real matrices A, B and C (or M, K and B; num and den; omega and response), but "
        f"{' and '.join(faults)}. The file holds: {_listed(list(top.variables))}. If they have other names, "
        "give those as in variables='A=Ar,B=Br,C=Cr'."
    )


def _unreadable(name: str, value: Opaque) -> InputError:
    if value.kind.endswith("frd"):
        export = (
            f"[H, w, Ts] = frdata(chgFreqUnit({name}, 'rad/s')); H = permute(H, [3 1 2]); "
            "save('model.mat', 'w', 'H', 'Ts')"
        )
    elif value.kind.endswith(("ss", "tf", "zpk")):
        data = f"sparssdata({name})" if value.kind in ("sparss", "mechss") else f"dssdata({name})"
        export = f"[A, B, C, D, E] = {data}; Ts = {name}.Ts; save('model.mat', 'A', 'B', 'C', 'D', 'E', 'Ts')"
    else:
        return InputError(f"{name} is a {value.kind}, not a matrix. Save the model as plain matrices.")
    return InputError(
        f"{name} is a MATLAB {value.kind} object, which only MATLAB can read. There, run: {export}"
    )


def _listed(names: list[str]) -> str:
    return ", ".join(name[:40] for name in names[:20]) + ", ..." * (len(names) > 20) or "nothing"
