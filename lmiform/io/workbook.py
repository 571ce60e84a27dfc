"""A frequency table in an Excel workbook. openpyxl gives the cells, which are then read as any table's."""

import csv
import io
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

from lmiform.errors import InputError, unknown_name
from lmiform.io import limits, table
from lmiform.io.text import plain_text
from lmiform.io.values import listed
from lmiform.io.variables import damage_reported
from lmiform.systems import FrequencyData


def recognizes(path: Path) -> bool:
    if path.is_file() and zipfile.is_zipfile(path):
        with suppress(InputError), damage_reported("The archive"), zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    return False


def read(file: BinaryIO, sheet: Any, columns: str | Sequence[str] | None, dt: float | None) -> FrequencyData:
    """The table on the sheet of that name, or else on the only sheet that has one."""
    texts = _sheets(file, sheet)
    faults: dict[str, InputError] = {}
    if len(texts) > 1:
        with warnings.catch_warnings(action="ignore"):
            for name, text in texts.items():
                try:
                    table.read(text, columns, dt)
                except InputError as error:
                    faults[name] = error
    if len(names := [name for name in texts if name not in faults]) > 1:
        raise InputError(f"Several sheets hold a response: {listed(names)}. Choose: variables='{names[0]}'.")
    name = names[0] if names else max(texts, key=lambda name: len(texts[name]))
    try:
        return table.read(texts[name], columns, dt)
    except InputError as error:
        raise InputError(f"Sheet {name[:40]!r}: {error}") from None


def _sheets(file: BinaryIO, chosen: Any) -> dict[str, str]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            "A workbook needs the extra 'excel'. Run: pip install 'lmiform[excel]'. Or save the sheet as CSV."
        ) from None
    _check_size(file)
    # Its warnings are about styles and drawings. A formula gives the value that was saved with it.
    with (
        damage_reported("The workbook"),
        warnings.catch_warnings(action="ignore"),
        closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if chosen is not None and not (isinstance(chosen, str) and chosen in sheets):
            raise unknown_name("sheet", chosen, sheets)
        texts, cells = {}, 0
        for name in sheets if chosen is None else [chosen]:
            texts[name], cells = _text(sheets[name], cells)
    if not any(texts.values()):
        raise InputError("The sheet is empty." if chosen else "The workbook is empty.")
    return {name: text for name, text in texts.items() if text}


def _check_size(file: BinaryIO) -> None:
    """A member is never unpacked past the size that it claims, unless its compression is of another kind."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    limits.check_members("The workbook", len(members))
    unpacked = sum(member.file_size for member in members)
    limits.check_bytes("The unpacked workbook", unpacked, limits.MAX_TEXT_BYTES)
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError("It is compressed in a way that Excel does not use. Save the workbook again.")


def _text(sheet: Any, cells: int) -> tuple[str, int]:
    """The sheet with tabs between its cells and a line a row, and the count of cells so far."""
    sheet.reset_dimensions()  # The size that a sheet claims is often wrong.
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + max(len(row), 1)) > limits.MAX_CELLS:
            raise InputError(f"It is over the limit of {limits.MAX_CELLS:,} cells. Thin out the sweep.")
        writer.writerow(map(_cell, row) if any(value is not None for value in row) else [])
        limits.check_bytes("The table", text.tell(), limits.MAX_TABLE_BYTES)
    return text.getvalue().rstrip(), cells


def _cell(value: Any) -> str:
    if isinstance(value, float):  # With an exponent, its point cannot be taken to group thousands.
        return repr(value) + "e0" * ("e" not in repr(value))
    return "" if value is None else " ".join(plain_text(str(value)).split())
