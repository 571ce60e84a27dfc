"""Numbers as people and spreadsheets write them: decimal commas, grouped digits and units."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

#: Radians per second in one of each unit.
FREQUENCY_UNITS = {"rad/s": 1.0, "krad/s": 1e3, "rpm": math.tau / 60, "millihz": math.tau / 1e3} | {
    f"{prefix}hz": math.tau * 1e3**power for power, prefix in enumerate(["", "k", "m", "g", "t"])
}

_DIGITS = r"(?:[0-9]{1,3}(?:[ '’][0-9]{3})++(?:[.,][0-9]*+)?|[.,]?[0-9]++(?:[.,][0-9]++)*+\.?)"
_REAL = rf"{_DIGITS}(?:[ed][-+]?[0-9]++)?"
_UNIT = r"[kmgt]?hz|k?rad/s|rpm|db|deg|rad|[°º\ufffd]"
_NUMBER = re.compile(rf"([-+]?) ?({_REAL}) ?({_UNIT})?", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?(?:([-+]?{_REAL}) ?(?=[-+]))?([-+]?) ?({_REAL}) ?\*?[ij]\)?", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+(?:[^0-9{mark}][0-9]*)?") for mark in ".,"
}
_NEGATIVE = re.compile(rf"\(({_REAL})\)|({_REAL})-", re.IGNORECASE)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_MISSING = {"", "-", "--", "---", "?", "nan", "na", "n/a", "#n/a", "null", "none"}


class Number(NamedTuple):
    value: complex
    #: As in the option `columns`; empty if the cell has none.
    unit: str = ""


def plain(cell: str) -> str:
    """A cell without the dress that spreadsheets give numbers: ="1.5", '1.5, and (1.5) or 1.5- for -1.5."""
    cell = (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).strip().lstrip("=")
    cell = (
        cell.strip("\"'" if cell.startswith("'") else '"').strip().removesuffix(",")
    )  # As ngspice ends one.
    negative = _NEGATIVE.fullmatch(cell) if cell.endswith((")", "-")) else None
    return f"-{negative[1] or negative[2]}" if negative else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def unit_of(cell: str) -> str:
    """The unit that a cell carries, as in the option `columns`."""
    found = _NUMBER.fullmatch(cell)
    unit = (found[3] or "") if found else "complex" if _COMPLEX.fullmatch(cell) else ""
    return "millihz" if unit == "mHz" else "deg" if unit in ("°", "º", "\ufffd") else unit.lower()


def decimal_marks(cells: Iterable[str]) -> str:
    """Which of "." and "," some cell shows to be a decimal mark, and not to group thousands."""
    marks = ""
    for cell in cells:
        for mark in ".,":
            if mark not in marks and mark in cell:
                digits = re.search("[0-9.,]+", cell)
                scientific = digits and cell[digits.end() :][:1] in ("e", "E")
                if digits and is_number(cell) and (scientific or not _GROUPED[mark].fullmatch(digits[0])):
                    marks += mark
    return marks


def parse(cell: str, marks: str) -> Number:
    """The number in a cell of a file with these decimal marks. Raises ValueError with the reason."""
    if found := _NUMBER.fullmatch(cell):
        return Number(_real(found[1] + found[2], marks), unit_of(cell) if found[3] else "")
    if found := _COMPLEX.fullmatch(cell):
        return Number(complex(_real(found[1] or "0", marks), _real(found[2] + found[3], marks)), "complex")
    raise ValueError("is not a number")


def _real(text: str, marks: str) -> float:
    text = re.sub("[ '’]", "", text.lower().replace("d", "e"))
    if "," in text or ("." in text and "," in marks):
        mark = text[max(text.rfind(","), text.rfind("."))]
        other = "," if mark == "." else "."
        if other in text:
            if not _GROUPED[other].fullmatch(text.lstrip("+-")):
                raise ValueError("is not a number")
            text = text.replace(other, "")
        elif _GROUPED[mark].fullmatch(text.lstrip("+-")):
            if marks == other or text.count(mark) > 1:
                text = text.replace(mark, "")
            elif marks != mark:
                raise ValueError(f"could have a decimal mark or grouped thousands in its {mark!r}")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None
    if math.isinf(value):
        raise ValueError("is too large")
    return value
