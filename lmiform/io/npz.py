"""NumPy's .npz archives. A dot in a name makes a struct: ``sys.A`` is the member A of sys."""

import io
import math
import zipfile
from contextlib import ExitStack, suppress
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError
from lmiform.io import limits
from lmiform.io.variables import Deferred, Variables, damage_reported

#: A sparse matrix up to this order is written as a plain array, which any reader understands.
_PLAIN_UP_TO = 2000
#: Other kinds of compression unpack without bound.
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_HEADER_BYTES = 16_384


def read(file: BinaryIO, cleanup: ExitStack) -> Variables:
    with damage_reported("The archive"):
        archive = cleanup.enter_context(zipfile.ZipFile(file))
    limits.check_members("The archive", len(archive.filelist))
    variables: Variables = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            name = member.removesuffix(".npy")
            scope, rest = variables, name.split(".", limits.MAX_DEPTH)
            while len(rest) > 1 and isinstance(scope.setdefault(rest[0], {}), dict):
                scope = scope[rest.pop(0)]
            scope[".".join(rest)] = Deferred(
                partial(_array, archive, member, name), shape=_shape(archive, member)
            )
    if not variables:
        raise InputError(
            "It is a zip archive without NumPy arrays. Unpack a set of matrices first, and save a "
            "spreadsheet as .xlsx or CSV."
        )
    return variables


def write(file: BinaryIO, variables: Variables) -> None:
    arrays = {}
    for name, value in variables.items():
        if not sp.issparse(value):
            arrays[name] = value
        elif value.shape[0] <= _PLAIN_UP_TO:
            arrays[name] = value.toarray()
        else:
            entries = sp.coo_array(value)
            arrays |= {f"{name}.{part}": getattr(entries, part) for part in ("shape", "row", "col", "data")}
    np.savez(file, **arrays)


def read_single(file: BinaryIO) -> Any:
    """The one array in a .npy file."""
    size = file.seek(0, 2)
    limits.check_bytes("The array", size, limits.MAX_VARIABLE_BYTES)
    with damage_reported("The array"):
        return _checked(file, "The array", size, "Save plain arrays.")


def _shape(archive: zipfile.ZipFile, member: str) -> tuple[int, ...]:
    """The shape of an array that may never be read, so that damage to it is no error yet."""
    if archive.getinfo(member).compress_type in _BOUNDED:
        with suppress(InputError), damage_reported(member), archive.open(member) as stream:
            shape, dtype = _header(stream)
            return shape if dtype.kind in "biufc" else ()
    return ()


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy, start = np.lib.format, io.BytesIO(stream.read(_HEADER_BYTES))
    header = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(start)
    return shape, dtype


def _array(archive: zipfile.ZipFile, member: str, name: str) -> Any:
    entry = archive.getinfo(member)
    limits.check_bytes(f"The array {name}", entry.file_size, limits.MAX_VARIABLE_BYTES)
    if entry.compress_type not in _BOUNDED:
        raise InputError(f"{name} is compressed in a way that NumPy does not use. Save it with numpy.savez.")
    with damage_reported(f"The array {name}"), archive.open(member) as stream:
        remedy = f"Save plain arrays, or leave it out with variables='{name}='."
        return _checked(stream, name, entry.file_size, remedy)


def _checked(stream: IO[bytes], name: str, size: int, remedy: str) -> Any:
    stream.seek(0)
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{name} is a pickled Python object, such as None or a sparse matrix, and pickles are never "
            f"opened. {remedy}"
        )
    limits.check_shape(name, shape)
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{name} claims the shape {shape}, which is more than it holds. It is damaged.")
    stream.seek(0)
    array = np.lib.format.read_array(stream, allow_pickle=False)
    return array.item() if array.dtype.kind == "U" and array.size == 1 else array
