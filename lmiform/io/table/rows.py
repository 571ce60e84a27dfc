"""Finding the table in a text: its separator, its heading and its rows."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from lmiform.errors import InputError
from lmiform.io.limits import MAX_TABLE_ROWS
from lmiform.io.table import cells
from lmiform.io.table.columns import describe

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"""\s*["']?(?:[#%!*]+|//)(?!N/A|[A-Z/0]+[!?])""")
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 400, 500_000
_MAX_LINE = 100_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        return max((column + 1 for column, cell in enumerate(self.cells) if cell), default=0)


class Table(NamedTuple):
    #: The heading of each column, with any unit from the row below; empty if there is no heading.
    headings: list[str]
    #: What follows the heading, less empty rows and comments.
    rows: list[Row]
    #: The columns that hold numbers in most rows.
    numeric: tuple[int, ...]
    separator: str


def find_table(text: str) -> Table:
    if text.count("\n") > MAX_TABLE_ROWS:
        raise InputError(f"The table is over the limit of {MAX_TABLE_ROWS:,} lines. Thin out the sweep.")
    lines = _without_spice_pairs(text).split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        raise InputError(
            f"A line is over the limit of {_MAX_LINE:,} characters. Write one frequency per row."
        )
    content = [
        (number, line) for number, line in enumerate(lines, 1) if line.strip() and not _COMMENT.match(line)
    ]
    sample = [
        line
        for _, line in content[:: max(len(content) // _SAMPLED_LINES, len(text) // _SAMPLED_CHARACTERS) + 1]
    ]
    separator, numeric = _layout(sample)
    rows = [row for number, line in content if any((row := Row(number, _split(line, separator))).cells)]
    first = next(row for row in rows if _numeric_columns(row.cells) == numeric)
    headings, end = _heading(lines, first, separator, numeric)
    if not headings:  # Rows with gaps may come before the first whole one.
        end = next(row.line for row in rows if cells.is_number(row.cell(numeric[0])) and row.width > 1) - 1
    return Table(headings, [row for row in rows if row.line > end], numeric, separator)


def _without_spice_pairs(text: str) -> str:
    """LTspice writes ``(gain dB,phase°)`` or ``real,imaginary`` in one column, against Hz."""
    heading, _, body = text.lstrip().partition("\n")
    pairs = re.search(r"(?m)^[-+.0-9e]{1,40}\t(\()?[-+.0-9e]{1,40}(dB)?,[-+]?[0-9]\.", body[:2000])
    if not (heading.startswith("Freq.\t") and pairs):
        return text
    parts = ("mag (dB)" if pairs[2] else "mag (linear)", "phase (deg)") if pairs[1] else ("real", "imag")
    names = [f"{name} {part}" for name in heading.split("\t")[1:] if name for part in parts]
    body = re.sub(r"(?<=[0-9])(?:dB|[^\t\n,)0-9.e+-]{1,2}(?=\)))", "", body)
    return "\t".join(["Frequency (Hz)", *names]) + "\n" + body.translate({40: None, 41: None, 44: "\t"})


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = " ".join(line.split()) if separator == " " else line
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        parts = line.split(None if separator == " " else separator)
    return [cells.plain(part) for part in parts]


def _numeric_columns(row: list[str]) -> tuple[int, ...]:
    """The columns with numbers, if they make this a row of data."""
    columns = tuple(column for column, cell in enumerate(row) if cells.is_number(cell))
    return columns if len(columns) > 2 or len(columns) == 2 == sum(map(bool, row)) else ()


def _layout(sample: list[str]) -> tuple[str, tuple[int, ...]]:
    """The first separator that makes most lines rows of numbers, and their columns."""
    patterns = {
        separator: Counter(filter(None, (_numeric_columns(_split(line, separator)) for line in sample)))
        for separator in _SEPARATORS
    }
    most = max(found.total() for found in patterns.values())
    if not most:
        raise InputError(
            "It has no rows of numbers. A frequency response has one row per frequency, with the real and "
            "imaginary parts, or the magnitude and the phase."
        )
    separator = next(separator for separator, found in patterns.items() if 2 * found.total() > most)
    counts = patterns[separator]
    return separator, max(counts, key=lambda columns: counts[columns] * len(columns))


def _heading(lines: list[str], first: Row, separator: str, numeric: tuple[int, ...]) -> tuple[list[str], int]:
    """The nearest row above the data that names its columns, and the line on which that heading ends."""
    above = []
    for number in range(first.line - 1, max(first.line - 200, 0), -1):
        line = (
            _COMMENT.sub("", lines[number - 1], 1) if _COMMENT.match(lines[number - 1]) else lines[number - 1]
        )
        if line.count('"') % 2 and number > 1:  # A heading may have a line break inside its quotes.
            lines[number - 2] += " " + line
            continue
        names = _aligned(line, first, separator)
        if names and not any(cells.is_number(names[column]) for column in numeric):
            above.append((number, names))
            if len(above) > 20:
                break

    def known(names: list[str]) -> int:
        meanings = [describe(names[column]) for column in numeric]
        return sum(bool(meaning.kind) + bool(meaning.unit) for meaning in meanings)

    choices = [(names, number) for number, names in above]
    for count in (2, 3):  # Names, units and channels may each have their own row.
        for start in range(len(above) - count + 1):
            group = above[start : start + count][::-1]
            joined = [
                " ".join(filter(None, parts)) for parts in zip(*(names for _, names in group), strict=False)
            ]
            choices.append((joined, group[-1][0]))
    return max(choices, key=lambda choice: known(choice[0]), default=([], 0))


def _aligned(line: str, first: Row, separator: str) -> list[str]:
    """The cells of a heading, one for each column of the row `first`; none if they do not fit it."""
    filled = [column for column, cell in enumerate(first.cells) if cell]
    ways = [_split(line, separator)]
    if separator == " ":
        spaced = re.sub(r"\s+", " ", line)
        ways = [
            re.split(r"\s{2,}|\t", line.strip()),
            re.split(r" (?![(\[/]|in\b|part\b)(?<!/ )(?<!\bin )", spaced.strip()),
            *ways,
            re.split(r" (?!(?i:[kmg]?hz|rad/s|db|deg|rad)\b)", spaced.strip()),
        ]
    ways.append([name.strip() for name in re.split(r",(?![0-9 ]{1,5}[)\]])", line)])  # As in G(2,1).
    ways += [_split(line, other) for other in _SEPARATORS[:-1] if other != separator]
    for index, names in enumerate(ways):
        given = [name for name in names if name]
        if index == 0 and separator != " " and len(given) > 1 and len(names) == len(first.cells):
            return names
        if len(given) == len(filled) or (
            len(given) == len(filled) - 1 > 1 and '"' in line and first.cells[filled[0]] == "1"
        ):
            placed = dict(zip(filled[::-1], given[::-1], strict=False))  # R gives its row numbers no name.
            return [placed.get(column, "") for column in range(len(first.cells))]
    names = ways[0]
    if separator != " " and sum(map(bool, names)) > 1:
        return names + [""] * (len(first.cells) - len(names))
    return []
