"""A Family as the variables of a file: the terms A0, A1, ..., and `box` or `hull`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmiform.errors import InputError, warn
from lmiform.io.assembly import stored_time
from lmiform.io.selection import Selection, split_choice
from lmiform.io.values import as_array, find, listed, opened
from lmiform.io.variables import Variables
from lmiform.numerics.arrays import numbers
from lmiform.systems import Family, StateSpace

_TERM = re.compile(r"([ABCDE])_?([0-9]{1,3})")
#: One part of a sum such as ``A2 - 0.5*A1``.
_PART = re.compile(r"\s*([+-]?)\s*(?:([0-9.]+(?:[eE][+-]?[0-9]+)?)\s*\*)?\s*([^\s*+-]+)\s*")

Terms = dict[int | None, Any]
"""Those of one matrix by their numbers, with None for the one that has no number."""


def family_variables(family: Family) -> Variables:
    """A matrix that is constant keeps its plain name. Those of a hull's models are numbered from 1."""
    variables: Variables = {}
    for name, terms in family.terms.items():
        numbered = {f"{name}{index}": M for index, M in enumerate(terms) if index or not family.is_hull}
        variables |= numbered if len(terms) > 1 else {name: terms[0]}
    variables |= {"hull": np.array(float(len(family.box)))} if family.is_hull else {"box": family.box}
    return variables | ({} if family.dt is None else {"dt": family.dt})


def holds_family(variables: Variables, choice: Any) -> bool:
    """Whether the file or the names that the user gave speak of terms."""
    if choice is not None:
        return any(_TERM.fullmatch(role) for role in _read_choice(choice)[1])
    numbered = [name for name in variables if _TERM.fullmatch(name)]
    if {"box", "hull"} & variables.keys():
        return bool(numbered) or "lmiform_format" in variables
    return "A" not in variables and sum(name[0] == "A" for name in numbered) > 1


def read_family(
    variables: Variables, choice: Any, dt: float | None, box: Any = None, hull: bool = False
) -> Family:
    """A given `box` or `hull` overrides what the file says."""
    struct, renamed = _read_choice(choice)
    if struct and not isinstance(variables := opened(struct, find(variables, struct)), dict):
        raise InputError(f"{struct} is not a struct. To use it as a term, write variables='A1={struct}'.")
    if box is not None and hull:
        raise InputError("A family is given by a box or as a hull. Leave box= or hull= out.")
    times = {"dt": renamed.pop("dt")} if "dt" in renamed else {}
    dt = stored_time(Selection(variables, times)) if dt is None else dt
    if unknown := [role for role in renamed if role not in [*"ABCDE"] and not _TERM.fullmatch(role)]:
        raise InputError(f"A family has the terms A0, A1, ... of A, B, C, D and E; got {unknown[0][:40]!r}.")
    terms = {name: _terms(name, variables, renamed) for name in "ABCDE"}
    if missing := [name for name in "ABC" if not terms[name]]:
        raise InputError(
            f"A family needs {missing[0]}, or its terms {missing[0]}0, {missing[0]}1, ... The file holds: "
            f"{listed(list(variables))}. If they have other names, give those as in variables='A0=K,A1=-K1'."
        )
    indices = sorted({index for each in terms.values() for index in each if index is not None})
    if hull or (box is None and "hull" in variables):
        return _hull(terms, indices or _stored_models(variables), dt)
    if box is None and "box" not in variables:
        raise InputError(
            "It holds the terms of a family, but not the ranges of their parameters. Give box=, or "
            "hull=True if the numbered matrices are whole models."
        )
    ranges = numbers("box", as_array("box", variables["box"]) if box is None else box)
    count = max(indices, default=0)
    if box is not None and not count:
        raise InputError(
            f"It has no numbered terms such as A1 for box= to act on, but {listed(list(variables))}. "
            "Name them as in variables='A1=NAME'."
        )
    ranges = np.tile(ranges.ravel(), (max(count, 1), 1)) if ranges.size == 2 else ranges
    count = max(count, len(ranges) if box is None and ranges.ndim == 2 else 0)
    if choice is None and not {0, None} & terms["A"].keys():
        warn(
            f"The file has no A0 or A, so the constant term is zero and there are {count} parameters. If the "
            "numbered matrices are whole models, give hull=True or variables='A0=A1,A1=A2-A1'."
        )
    matrices = {
        name: [each.get(0, each.get(None)), *map(each.get, range(1, count + 1))]
        for name, each in terms.items()
        if each
    }
    return Family(**matrices, box=ranges, dt=dt)


def _stored_models(variables: Variables) -> list[int]:
    """The numbers of a hull's models, where those are all alike."""
    count = as_array("hull", variables.get("hull", 0)).sum()
    return list(range(int(count))) if count in range(1000) else []


def _hull(terms: dict[str, Terms], indices: list[int], dt: float | None) -> Family:
    for name, each in terms.items():
        if each and None not in each and (lacking := [index for index in indices if index not in each]):
            raise InputError(f"Each model of a hull needs its own {name}, and {name}{lacking[0]} is missing.")
    return Family.hull(
        StateSpace(**{name: each.get(index, each.get(None)) for name, each in terms.items()}, dt=dt)
        for index in indices
    )


def _terms(matrix: str, variables: Variables, renamed: Mapping[str, str]) -> Terms:
    """Once the user names a numbered term of a matrix, the file's own numbers for it do not count."""

    def numbered(names: Any) -> dict[int | None, str]:
        matches = (_TERM.fullmatch(name) for name in names)
        return {int(found[2]): found[0] for found in matches if found and found[1] == matrix}

    sums = {index: renamed[role] for index, role in numbered(renamed).items()}
    if matrix in renamed:
        sums[None] = renamed[matrix]
    else:
        sums = (sums or numbered(variables)) | ({None: matrix} if matrix in variables else {})
    values = {index: _summed(text, variables) for index, text in sums.items() if text}
    return {index: value for index, value in values.items() if 0 not in value.shape or matrix in "ABC"}


def _summed(text: str, variables: Variables) -> Any:
    """A variable, or a sum of multiples of variables."""
    if text in variables:
        return as_array(text, variables[text])
    parts = list(_PART.finditer(text))
    if "".join(part[0] for part in parts) != text or not all(part[1] for part in parts[1:]):
        raise InputError(f"A term is a variable or a sum such as A2-0.5*A1; got {text[:60]!r}.")
    values = [as_array(part[3], find(variables, part[3])) for part in parts]
    if len({value.shape for value in values}) > 1:
        raise InputError(f"The matrices in {text[:60]!r} have different shapes, so they cannot be added.")
    try:
        first, *rest = (float(f"{part[1]}{part[2] or 1}") * M for part, M in zip(parts, values, strict=True))
    except ValueError:
        raise InputError(f"A factor in {text[:60]!r} is not a number.") from None
    return sum(rest, first)


def _read_choice(choice: Any) -> tuple[str, dict[str, str]]:
    """A struct's name and the names by role. A list of names stands for the terms from number 0."""
    struct, pairs = split_choice(choice)
    lists = {role: names for role, names in pairs.items() if isinstance(names, list | tuple)}
    named = {role: name for role, name in pairs.items() if role not in lists}
    named |= {f"{role}{index}": name for role, names in lists.items() for index, name in enumerate(names)}
    return struct, {role: str(name or "") for role, name in named.items()}
