"""A matrix in the Harwell-Boeing format, as HBMAT of Ansys writes it. SciPy reads no symmetric one."""

import re
from typing import Any

import numpy as np

from lmiform.errors import InputError
from lmiform.io import limits
from lmiform.io.text import read_numbers
from lmiform.io.variables import from_columns
from lmiform.numerics.arrays import Array

_HEADER = re.compile(
    r".*\n\s*[0-9]+ +([0-9]{1,12}) +([0-9]{1,12}) +([0-9]{1,12}) *([0-9]*) *\n"
    r"\s*R([SUZR])A +([0-9]{1,18}) +([0-9]{1,18}) +([0-9]{1,18}).*\n(\s*\(.*)\n",
    re.IGNORECASE,
)
#: The fields in a line, and their width.
_FORMAT = re.compile(r"\([^()]*?([0-9]{0,2})[IEDFG]([1-9][0-9]?)[^()]*\)", re.IGNORECASE)


def recognizes(text: str) -> bool:
    return _HEADER.match(text[:1000]) is not None


def matrix(name: str, text: str) -> Any:
    """The entries as they are stored: one triangle of a symmetric matrix. Right-hand sides are left out."""
    header = _HEADER.match(text)
    assert header is not None
    height, length, stored = map(int, header.group(6, 7, 8))
    limits.check_shape(name, (height, length), entries=stored)
    lines = text[header.end() :].split("\n")[bool(header[4].strip("0")) :]
    ends = np.cumsum([0, *map(int, header.group(1, 2, 3))])
    formats = [(int(count or 1), int(width)) for count, width in _FORMAT.findall(header[9])] + [(1, 80)] * 3
    starts, rows, values = (_fields(name, lines[ends[k] : ends[k + 1]], *formats[k]) for k in range(3))
    starts, rows, values = starts[: length + 1], rows[:stored], values[:stored]
    if (starts.size, rows.size, values.size) != (length + 1, stored, stored):
        raise InputError(f"{name} does not hold the {stored:,} entries that it claims. Is it cut short?")
    entries = from_columns(name, height, rows - 1, starts - 1, values)
    return entries - entries.T if header[5].upper() == "Z" else entries


def _fields(name: str, lines: list[str], count: int, width: int) -> Array:
    """Fortran's fields have a fixed width. They need no space between them, and may have some inside."""
    cells = (
        line[k * width : (k + 1) * width].replace(" ", "")
        for line in lines
        for k in range(min(count, len(line)))
    )
    return read_numbers(name, "\n".join(cells)).ravel()
