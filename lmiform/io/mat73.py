"""MATLAB files of version 7.3, which are HDF5 files with transposed arrays."""

from contextlib import ExitStack
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from lmiform.errors import InputError
from lmiform.io import limits
from lmiform.io.variables import Deferred, Opaque, Variables, as_cells, damage_reported, from_columns
from lmiform.systems.arrays import Array

_WHAT = "The MATLAB 7.3 file"


def read(file: BinaryIO, cleanup: ExitStack) -> Variables:
    import h5py

    with damage_reported(_WHAT):
        return _members(cleanup.enter_context(h5py.File(file, "r")), 0)


def _members(group: Any, depth: int) -> Variables:
    import h5py

    limits.check_members(group.name, len(group), depth)
    variables: Variables = {}
    for name in group:
        # Links are not followed: they could lead to another file.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        if "MATLAB_object_decode" in node.attrs and _class(node) not in ("char", "logical"):
            variables[name] = Opaque(_class(node))
        else:
            nested = isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs
            variables[name] = Deferred(partial(_value, node, name, depth + 1), nested)
    return variables


def _value(node: Any, name: str, depth: int) -> Any:
    with damage_reported(_WHAT):
        if "MATLAB_sparse" in node.attrs:
            parts = {key: part.read().ravel() for key, part in _members(node, depth).items()}
            rows, values = parts.get("ir", np.zeros(0)), parts.get("data", np.zeros(0))
            return from_columns(name, int(node.attrs["MATLAB_sparse"]), rows, parts["jc"], values)
        if not hasattr(node, "dtype"):
            return _members(node, depth)
        if _class(node) == "cell":
            limits.check_members(name, node.size, depth)
        values = _array(node, name)
        if node.attrs.get("MATLAB_empty"):  # The data of an empty array are its dimensions.
            limits.check_shape(name, values.ravel())
            return np.zeros(values.ravel() if not values.all() else (0, 0))
        if _class(node) == "cell":
            cells = [Deferred(partial(_value, node.file[item], name, depth + 1)) for item in values.ravel()]
            return as_cells(cells, values.T.shape)
        if _class(node) == "char":
            return values.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return (values["real"] + 1j * values["imag"] if values.dtype.names else values).T


def _array(node: Any, name: str) -> Array:
    if node.external or node.is_virtual:
        raise InputError(f"{name} is stored in another file, which is not opened. Save it in this one.")
    for shape in (node.shape, node.chunks or ()):
        limits.check_shape(name, shape[::-1])
        size = int(np.prod(shape)) * node.dtype.itemsize
        limits.check_bytes(f"The variable {name}", size, limits.MAX_VARIABLE_BYTES)
    if node.size and not node.id.get_storage_size():
        raise InputError(f"{name} has a size but no stored data. Save the file again.")
    return np.asarray(node[()])


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
