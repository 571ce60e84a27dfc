"""Telling a file's format, from its first bytes where they say and else from its name."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from lmiform.errors import InputError
from lmiform.io import (
    jsonfile,
    market,
    mat4,
    mat5,
    mat73,
    npz,
    octave,
    table,
    touchstone,
    uff,
    unnamed,
    workbook,
)
from lmiform.io.text import read_text
from lmiform.io.variables import Variables
from lmiform.systems import FrequencyData

FORMATS = ".mat, .npz, .json, Matrix Market, Touchstone (.s2p, .ts), .uff, and tables (.csv, .txt, .xlsx)"

_TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".asc", ".prn", ".frd", ".out", "")
_OTHER_FORMATS = {
    b"Octave-1-": "It is in Octave's binary format. In Octave, load it and run: save -v7 model.mat A B C D",
    b"\x89HDF": "It is an HDF5 file that MATLAB did not write. Save it as .npz, or with save -v7.",
    b"\xd0\xcf\x11\xe0": "It is an old or encrypted Office document. Save the sheet as .xlsx or CSV.",
}


def files_of(path: Path) -> list[Path]:
    """Every file that reading `path` may open."""
    return [path, *market.members(path).values()]


def read(
    path: Path, cleanup: ExitStack, *, columns: str | Sequence[str] | None, dt: float | None, sheet: Any
) -> Variables | FrequencyData:
    """The variables or the samples in a file. Deferred variables can be read until `cleanup` closes."""
    if path.is_file():
        file = cleanup.enter_context(path.open("rb"))
        if path.suffix.lower() in uff.SUFFIXES:
            return uff.read(path, dt)
        if workbook.recognizes(path):
            return workbook.read(file, sheet, columns, dt)
        if (variables := _binary(file, cleanup)) is not None:
            return variables
    elif path.exists() and not path.is_dir():
        raise InputError("It is a device or a pipe. Give the name of a file.")
    if members := market.members(path):
        return market.read(members)
    if path.is_dir():
        raise InputError("It is a folder without a set of Matrix Market files, such as A.mtx and B.mtx.")
    if path.name.lower().endswith((".tar", ".tar.gz", ".tgz")) and path.exists():
        raise InputError("It is an archive. Unpack it, and give the folder.")
    return _text(read_text(path), Path(path.name.lower().removesuffix(".gz")).suffix, columns, dt)


def _binary(file: BinaryIO, cleanup: ExitStack) -> Variables | None:
    start = file.read(128)
    if start.startswith(b"MATLAB 7.3") or start[124:] == b"\0\2IM":
        return mat73.read(file, cleanup)
    if start.startswith(b"MATLAB 5.0 MAT") or start[124:] in (b"\0\1IM", b"\1\0MI"):
        return mat5.read(file)
    if start.startswith(b"PK") and start[2:4] in (b"\3\4", b"\5\6"):
        return npz.read(file, cleanup)
    if start.startswith(b"\x93NUMPY"):
        return unnamed.variables(npz.read_single(file))
    for mark, message in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(message)
    return mat4.read(file) if mat4.recognizes(start) else None


def _text(
    text: str, suffix: str, columns: str | Sequence[str] | None, dt: float | None
) -> Variables | FrequencyData:
    start = text[:4096].lstrip()
    if octave.recognizes(text):
        return octave.read(text)
    if touchstone.SUFFIX.fullmatch(suffix):
        return touchstone.read(text, suffix, dt)
    if suffix == ".json" or start.startswith("{"):
        return jsonfile.read(text)
    if suffix == ".mtx" or start.lower().startswith("%%matrixmarket"):
        raise InputError(
            "It is one matrix. A model is a set of files: NAME.A, NAME.B and NAME.C, or A.mtx, ... "
            "If it is an exported stiffness matrix, give the file of mass= too."
        )
    if suffix in (".mat", ".npz"):
        raise InputError(f"It is text with no named variables, not a {suffix} file. Save the model again.")
    if suffix == ".dat-s":
        raise InputError("It is a semidefinite program, not a model. Use read_sdpa, or `lmiform solve`.")
    if columns is None and (variables := unnamed.read(text)) is not None:
        return variables
    if suffix in _TABLES or columns is not None:
        return table.read(text, columns, dt)
    raise InputError(f"Its format is not known. These are read: {FORMATS}.")
