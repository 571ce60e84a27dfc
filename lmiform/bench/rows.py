"""The rows of a sweep: their fields, and their forms as a table, CSV and JSON."""

import csv
import io
import json
import os
from collections import Counter
from importlib import import_module
from pathlib import Path
from typing import Any

from lmiform.errors import InputError
from lmiform.io.atomic import atomic_write

Row = dict[str, Any]

#: Every row has these fields, in this order. One that does not apply is None.
FIELDS: dict[str, Any] = {
    "model": str,
    "order": int,
    "method": str,
    "strategy": str,
    "backend": str,
    "norm": str,
    "status": str,
    "error": float | int,
    "relative_error": float | int,
    "lower_bound": float | int,
    "gamma": float | int,
    "seconds": float | int,
    "reason": str,
    "reduced_order": int,
    "error_is_exact": bool,
    "strategy_used": str,
    "backend_used": str,
    "notes": list,
    "options": dict,
    "seed": int,
    "versions": dict,
    "key": str,
}
_FIGURES = {"error": 5, "relative_error": 3, "lower_bound": 5, "gamma": 5, "seconds": 3}


def complete(values: Row) -> Row:
    return dict.fromkeys(FIELDS) | values


class Rows(list[Row]):
    """A list of dicts, one a run, that prints as a table."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as .csv or .json, or a report with plots as .html."""
        suffix = Path(path).suffix.lower()
        if suffix in (".html", ".htm"):
            text = import_module("lmiform.report.comparison").comparison_page(self)
        elif suffix in (".csv", ".json"):
            text = self._csv() if suffix == ".csv" else json.dumps(self, indent=2) + "\n"
        else:
            raise InputError(f"Rows are saved as .csv, .json or .html; got {os.fspath(path)!r}.")
        with atomic_write(path) as file:
            file.write(text.encode(errors="backslashreplace"))

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([list(FIELDS), *([_csv_cell(row[name]) for name in FIELDS] for row in self)])
        return text.getvalue()

    def __repr__(self) -> str:
        if not self:
            return "No rows."
        headings, cells = tabulate(self)
        lines = [headings, *([_printable(text) for text in line] for line in cells)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        pads = [
            str.rjust if name.replace(" ", "_") in ("order", *_FIGURES) else str.ljust for name in headings
        ]
        table = [
            "  ".join(pad(text, width) for pad, text, width in zip(pads, line, widths, strict=True)).rstrip()
            for line in lines
        ]
        notes = [f"[{number}] {_printable(text)}" for text, number in reasons(self).items()]
        return "\n".join([*table, "", *notes, tally(self)])

    def _repr_html_(self) -> str:
        return import_module("lmiform.report.comparison").rows_html(self)


def tabulate(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """Headings and cells. A status is followed by the number of its reason."""
    several_norms = len({row["norm"] for row in rows}) > 1
    names = [
        "model",
        "order",
        "method",
        "strategy",
        "backend",
        *["norm"] * several_norms,
        "status",
        *_FIGURES,
    ]
    numbers = reasons(rows)

    def cell(row: Row, name: str) -> str:
        value = row[name]
        if name == "status" and row["reason"]:
            return f"{value} [{numbers[row['reason']]}]"
        if name == "strategy" and value is None and row["strategy_used"]:
            return f"({row['strategy_used']})"
        return "-" if value is None else f"{value:.{_FIGURES[name]}g}" if name in _FIGURES else str(value)

    return [name.replace("_", " ") for name in names], [[cell(row, name) for name in names] for row in rows]


def reasons(rows: list[Row]) -> dict[str, int]:
    """The different reasons, numbered from 1."""
    texts = dict.fromkeys(row["reason"] for row in rows if row["reason"])
    return {text: number for number, text in enumerate(texts, 1)}


def tally(rows: list[Row]) -> str:
    counts = ", ".join(f"{n} {status}" for status, n in Counter(row["status"] for row in rows).most_common())
    norms = " or ".join(dict.fromkeys(row["norm"] for row in rows))
    return _printable(f"{len(rows)} row{'s' * (len(rows) != 1)}: {counts}. Errors are in the {norms} norm.")


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _csv_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@＝＋－＠")):
        return f"'{value}"
    return value
