"""Frequency response functions in the Universal File Format (data sets 58 and 58b), parsed by pyuff."""

import math
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lmiform.errors import InputError, warn
from lmiform.io import limits
from lmiform.io.table.cells import FREQUENCY_UNITS
from lmiform.io.variables import damage_reported
from lmiform.numerics.arrays import Array
from lmiform.systems import FrequencyData
from lmiform.systems.signals import Signals, named

SUFFIXES = (".uff", ".unv", ".uf", ".ufb", ".uff58")

#: The types of function that are read, in order of preference: FRF, transmissibility and "general".
_RESPONSES = (4, 5, 0)
_OTHERS = {1: "time responses", 2: "auto spectra", 3: "cross spectra", 6: "coherences", 9: "power spectra"}
_COMPLEX, _TIME, _RPM = (5, 6), 17, 19
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
#: The line before and after each data set.
_MARK = re.compile(rb"    -1(?:[\r\n]| {74}|\Z)")

Function = dict[str, Any]


def read(path: Path, dt: float | None) -> FrequencyData:
    functions = _functions(path)
    omega, values = _on_one_grid(functions)
    if not (whole := np.isfinite(values).all(axis=1)).all():
        warn(f"{np.sum(~whole)} of its frequencies have a value that is not a number, and are left out.")
    response, outputs, inputs = _arranged(functions, values[whole])
    signals = Signals(outputs=outputs, inputs=inputs, hertz=True)
    return named(FrequencyData(omega[whole], response, dt), signals)


def _functions(path: Path) -> list[Function]:
    try:
        import pyuff
    except ImportError:
        raise InputError("A universal file needs the extra 'uff'. Run: pip install 'lmiform[uff]'.") from None
    limits.check_bytes("The file", path.stat().st_size, limits.MAX_TEXT_BYTES)
    content = path.read_bytes()
    marks = sum(1 for _ in islice(_MARK.finditer(content), 2 * limits.MAX_MEMBERS + 2))
    limits.check_members("The file", marks // 2)
    if marks % 2:  # The parser would pass over the last data set in silence.
        raise InputError("Its last data set does not end with a line of '-1'. Is the file cut short?")
    with damage_reported("The universal file"):
        file = pyuff.UFF(str(path))
        places = np.flatnonzero(file.get_set_types() == 58).tolist()
        headers = {place: file.read_sets(place, header_only=True) for place in places}
        usable = {
            place: header["func_type"]
            for place, header in headers.items()
            if header["ord_data_type"] in _COMPLEX and header["abscissa_spec_data_type"] != _TIME
        }
        for wanted in _RESPONSES:
            if chosen := [place for place, kind in usable.items() if kind == wanted]:
                return [_whole(file.read_sets(place)) for place in chosen]
        others = dict.fromkeys(_OTHERS.get(each["func_type"], "other functions") for each in headers.values())
    raise InputError(
        f"It holds {' and '.join(others) or 'no data set 58'}, and no complex frequency response function. "
        "Export the FRFs, with their phase, as data set 58."
    )


def _whole(function: Function) -> Function:
    """The function without the padding of its last line, and with its frequencies in rad/s."""
    count = function["num_pts"]
    if not 0 < count <= len(function["data"]):
        raise InputError(
            f"A function claims {count:,} points but holds {len(function['data']):,}. Is it cut short?"
        )
    label = re.sub(r"[^a-z/]|ec$", "", str(function["abscissa_axis_units_lab"]).lower())
    unit = FREQUENCY_UNITS.get("rpm" if function["abscissa_spec_data_type"] == _RPM else label, math.tau)
    return function | {"x": unit * function["x"][:count], "data": function["data"][:count]}


def _on_one_grid(functions: list[Function]) -> tuple[Array, Array]:
    """The frequencies that all functions have, and a column of values for each function."""
    omega = functions[0]["x"]
    if all(np.array_equal(function["x"], omega) for function in functions):
        return omega, np.array([function["data"] for function in functions]).T
    for function in functions:
        omega = np.intersect1d(omega, function["x"])
    if 4 * len(omega) < min(len(function["x"]) for function in functions):
        raise InputError("Its functions are at different frequencies. Export those of one sweep to a file.")
    warn(f"Its functions are at different frequencies. Only the {len(omega)} that all have are read.")
    places = [np.intersect1d(omega, function["x"], return_indices=True)[2] for function in functions]
    return omega, np.array([each["data"][kept] for each, kept in zip(functions, places, strict=True)]).T


def _arranged(
    functions: list[Function], values: Array
) -> tuple[Array, tuple[str, ...], tuple[str, ...] | None]:
    """The values by response and reference, with the names of those, as far as the functions tell."""
    for by_entity in (False, True):  # Some programs number the nodes of each component from 1.
        (outputs, rows, row_signs), (inputs, columns, column_signs) = (
            _freedoms(functions, side, by_entity) for side in ("rsp", "ref")
        )
        if len(set(zip(rows, columns, strict=True))) == len(functions) == len(outputs) * len(inputs):
            response = np.zeros((len(values), len(outputs), len(inputs)), complex)
            response[:, rows, columns] = values * row_signs * column_signs
            return response, outputs, inputs
    warn(
        f"The {len(functions)} functions are not one for each response and each reference, so they are read "
        f"as {len(functions)} outputs of one input. Their poles are still the structure's."
    )
    return values[:, :, None], tuple(f"{_name(each, 'rsp')}/{_name(each, 'ref')}" for each in functions), None


def _freedoms(
    functions: list[Function], side: str, by_entity: bool
) -> tuple[tuple[str, ...], list[int], Array]:
    """The degrees of freedom in the file's order, and for each function its place among them and its sign.

    One that is measured in both senses counts in the sense that it has first.
    """
    first: dict[tuple[Any, ...], tuple[int, Function]] = {}
    places, signs = [], []
    for function in functions:
        entity, node, direction = (function[f"{side}_{field}"] for field in ("ent_name", "node", "dir"))
        place, leader = first.setdefault((by_entity and entity, node, abs(direction)), (len(first), function))
        places.append(place)
        signs.append(1 if direction == leader[f"{side}_dir"] else -1)
    return tuple(_name(leader, side) for _, leader in first.values()), places, np.array(signs)


def _name(function: Function, side: str) -> str:
    entity, node, direction = (function[f"{side}_{field}"] for field in ("ent_name", "node", "dir"))
    axis = "+-"[direction < 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < len(_DIRECTIONS) else ""
    return f"{entity}:" * (entity.upper() not in ("", "NONE", f"{node}{axis}")) + f"{node}{axis}"
