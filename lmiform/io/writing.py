"""Writing systems and results, in the format that the extension names."""

import os
from pathlib import Path
from typing import Any, BinaryIO

import scipy.io

from lmiform.errors import InputError
from lmiform.io import export, jsonfile, npz, results
from lmiform.io.atomic import atomic_write, check_writable
from lmiform.io.variables import Variables
from lmiform.reduction import Result
from lmiform.report import Run, result_page


def _write_mat(file: BinaryIO, variables: Variables) -> None:
    version = {results.VERSION: float(variables[results.VERSION])}
    scipy.io.savemat(file, variables | version, oned_as="column")


_WRITERS = {".mat": _write_mat, ".npz": npz.write, ".json": jsonfile.write}
MODEL_SUFFIXES = tuple(_WRITERS)
PAGE_SUFFIXES = (".html", ".htm")


def save(path: str | os.PathLike[str], system: Any, *, omega: Any = None) -> None:
    """Write a system or a Result, in the format that the name ends in.

    A .mat, .npz or .json file holds the plain arrays A, B, C and D, with E and dt where the model has them,
    or omega and response. A network is also written as a SPICE subcircuit (.sp) or as Touchstone (.s2p and
    the like, .ts), and a Result as its report (.html). An existing file is replaced only by a complete one.

    Args:
        path: The file to write.
        system: A model, frequency samples, a problem of any registered kind, or a Result.
        omega: The frequencies in rad/s at which a model is written as Touchstone. By default they are those
            of the samples that it was fitted to, or else they follow its poles.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"save takes the path first and then the system; got {type(path).__name__} first.")
    suffix = Path(path).suffix.lower()
    if omega is not None and not export.touchstone.SUFFIX.fullmatch(suffix):
        raise InputError("omega= gives the frequencies of a Touchstone file. Leave it out.")
    if export.is_export(suffix):
        check_writable(path)
        text = export.exported(Path(path), system, omega)
        with atomic_write(path) as file:
            file.write(text.encode())
        return
    if suffix in PAGE_SUFFIXES and isinstance(system, Result):
        write_page(path, system)
        return
    if suffix not in _WRITERS:
        raise InputError(
            f"Cannot tell the format of {path}: its name must end in {', '.join(_WRITERS)}; for a "
            "network also in .sp, .s2p and the like, or .ts; or in .html for the report of a Result."
        )
    if isinstance(system, Result):
        figures = results.figures(system) if suffix == ".json" else results.figures_text(system)
        variables = results.system_variables(system.model) | {results.FIGURES: figures}
    else:
        variables = results.system_variables(system)
    with atomic_write(path) as file:
        _WRITERS[suffix](file, variables)


def write_page(path: str | os.PathLike[str], result: Result, run: Run | None = None) -> None:
    text = result_page(result, run)
    with atomic_write(path) as file:
        file.write(text.encode(errors="replace"))
