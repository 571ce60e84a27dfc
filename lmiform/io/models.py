"""Models from and to files, by the file's extension."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.io

from lmiform.errors import InputError
from lmiform.io.arrays import NAMES, from_arrays, to_arrays
from lmiform.io.atomic import atomic_write
from lmiform.systems import StateSpace
from lmiform.systems.examples import example


class Format(NamedTuple):
    read: Callable[[BinaryIO], dict[str, Any]]
    write: Callable[[BinaryIO, StateSpace], None]


def _read_npz(file: BinaryIO) -> dict[str, Any]:
    with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        return {name: archive[name] for name in NAMES if name in archive}


_FORMATS = {
    ".mat": Format(
        lambda file: scipy.io.loadmat(file, variable_names=NAMES),
        lambda file, model: scipy.io.savemat(file, to_arrays(model, dense=False)),
    ),
    ".npz": Format(_read_npz, lambda file, model: np.savez(file, **to_arrays(model, dense=True))),
}


def format_of(path: str | os.PathLike[str]) -> Format:
    """The format that the extension of `path` names."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"Cannot tell the format of {path}: its name must end in {' or '.join(_FORMATS)}.")
    return _FORMATS[suffix]


def load(path: str | os.PathLike[str], *, dt: float | None = None) -> StateSpace:
    """Read a model from a .mat or .npz file, or build ``example:NAME``.

    `dt` is the sampling time of a discrete-time model whose file does not state it.
    """
    if isinstance(path, str) and path.startswith("example:"):
        if dt is not None:
            raise InputError("An example has its own time domain. Leave dt out.")
        return example(path.removeprefix("example:"))
    read = format_of(path).read
    try:
        with open(path, "rb") as file:
            arrays = read(file)
    except Exception as error:  # The parsers raise many kinds of error on a damaged file.
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error
    try:
        return from_arrays(arrays, dt=dt)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save(path: str | os.PathLike[str], model: StateSpace) -> None:
    """Write a model as the arrays A, B, C and D, with E and dt where it has them."""
    if not isinstance(model, StateSpace):
        raise InputError(f"save takes a path and then a StateSpace; got a {type(model).__name__}.")
    write = format_of(path).write
    with atomic_write(path) as file:
        write(file, model)
