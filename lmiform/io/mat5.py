"""MATLAB files of versions 5 to 7.

SciPy's reader allocates whatever a header claims and trusts the indices of sparse matrices. This
one checks each size against the bytes that are there, and unpacks only the variables in use.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from lmiform.errors import InputError
from lmiform.io import limits
from lmiform.io.variables import Deferred, Opaque, Variables, as_cells, from_columns
from lmiform.systems.arrays import Array

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_HEADER_BYTES = 4096
_DAMAGED = "The MATLAB file is damaged or cut short. Save or copy it again."


class _Header(NamedTuple):
    kind: int
    name: str
    shape: tuple[int, ...]
    is_complex: bool


class _Elements:
    """A run of tagged elements, read from the front."""

    def __init__(self, data: bytes | memoryview, order: str) -> None:
        self.data, self.order = memoryview(data), order

    def take(self) -> tuple[int, memoryview]:
        if len(self.data) < 8:
            raise InputError(_DAMAGED)
        code, size = struct.unpack_from(self.order + "II", self.data)
        start, end = 8, 8 + size + -size % 8
        if code >> 16:  # Up to four bytes are packed into the tag.
            code, size, start, end = code & 0xFFFF, code >> 16, 4, 8
        if start + size > min(end, len(self.data)):
            raise InputError(_DAMAGED)
        body, self.data = self.data[start : start + size], self.data[end:]
        return code, body

    def numbers(self) -> Array:
        code, body = self.take()
        if code not in _NUMBERS or len(body) % int(_NUMBERS[code][1]):
            raise InputError(_DAMAGED)
        return np.frombuffer(body, self.order + _NUMBERS[code])

    def integers(self) -> list[int]:
        values = self.numbers()
        if values.dtype.kind == "f" or not 0 < values.size <= 64:
            raise InputError(_DAMAGED)
        return [int(value) for value in values]

    def values(self, is_complex: bool) -> Array:
        real = self.numbers()
        imaginary = self.numbers() if is_complex else real
        if imaginary.size != real.size or real.size > limits.MAX_ENTRIES:
            raise InputError(_DAMAGED)
        return real + 1j * imaginary if is_complex else real

    def text(self) -> str:
        code, body = self.take()
        wide = {4: "utf-16", 17: "utf-16", 18: "utf-32"}.get(code)
        return bytes(body).decode(
            wide + ("le" if self.order == "<" else "be") if wide else "utf-8", "replace"
        )

    def header(self) -> _Header:
        flags = self.integers()[0]
        shape = () if flags & 0xFF == _OPAQUE else tuple(self.integers())
        return _Header(flags & 0xFF, self.text(), shape, bool(flags & 0x800))

    def members(self, name: str, count: int, depth: int) -> Iterator[Deferred]:
        limits.check_members(name, count, depth)
        for _ in range(count):
            body = self.take()[1]
            nested = bool(body) and _Elements(body, self.order).header().kind in (_STRUCT, _OBJECT)
            yield Deferred(partial(_value, body, self.order, name, depth + 1), nested)


def read(file: BinaryIO) -> Variables:
    length = file.seek(0, 2)
    file.seek(126)
    order = {b"IM": "<", b"MI": ">"}.get(file.read(2))
    if order is None:
        raise InputError(_DAMAGED)
    variables: Variables = {}
    for count, (start, size, packed) in enumerate(_places(file, order, length)):
        limits.check_members("The file", count)
        front = _Elements(_body(file, order, start, size, packed, None), order)
        kind, name, shape, _ = front.header()
        if kind == _OPAQUE:
            variables[name] = Opaque([front.text(), front.text()][1])
        elif name:
            value = partial(_variable, file, order, start, size, packed, name)
            variables[name] = Deferred(value, kind in (_STRUCT, _OBJECT) and math.prod(shape) == 1)
    return variables


def _places(file: BinaryIO, order: str, length: int) -> Iterator[tuple[int, int, bool]]:
    """Where each variable starts, its bytes, and whether they are compressed."""
    start = 128
    while start < length:
        file.seek(start)
        code, size = struct.unpack(order + "II", file.read(8).ljust(8, b"\xff"))
        if code not in (_MATRIX, _COMPRESSED) or start + 8 + size > length:
            raise InputError(_DAMAGED)
        yield start + 8, size, code == _COMPRESSED
        start += 8 + size


def _variable(file: BinaryIO, order: str, start: int, size: int, packed: bool, name: str) -> Any:
    return _value(_body(file, order, start, size, packed, name), order, name, 0)


def _body(file: BinaryIO, order: str, start: int, size: int, packed: bool, name: str | None) -> bytes:
    """The bytes of the variable `name`; without a name, only enough of them to hold its header."""
    if name is None:
        size = min(size, _HEADER_BYTES)
    limits.check_bytes(f"The variable {name}", size, limits.MAX_VARIABLE_BYTES)
    file.seek(start)
    data = file.read(size)
    if not packed:
        return data
    stream = zlib.decompressobj()
    try:
        claimed = struct.unpack(order + "II", stream.decompress(data, 8))[1]
        if name is None:
            return stream.decompress(stream.unconsumed_tail, _HEADER_BYTES)
        limits.check_bytes(f"The variable {name}", claimed, limits.MAX_VARIABLE_BYTES)
        body = stream.decompress(stream.unconsumed_tail, claimed + 8)
    except (zlib.error, struct.error):
        raise InputError(_DAMAGED) from None
    if not stream.eof:  # The checksum is compared at the end of the stream.
        raise InputError(_DAMAGED)
    return body


def _value(body: bytes | memoryview, order: str, name: str, depth: int) -> Any:
    if not body:
        return np.zeros((0, 0))
    elements = _Elements(body, order)
    kind, _, shape, is_complex = elements.header()
    if kind == _OPAQUE:
        return Opaque([elements.text(), elements.text()][1])
    if kind == _FUNCTION:
        return Opaque("function handle")
    if kind == _TEXT:
        return elements.text()
    if kind == _SPARSE:
        rows, starts = elements.numbers(), elements.numbers()
        limits.check_shape(name, shape, entries=rows.size)
        if len(shape) != 2 or starts.size != shape[1] + 1:
            raise InputError(_DAMAGED)
        return from_columns(name, shape[0], rows, starts, elements.values(is_complex))
    limits.check_shape(name, shape)
    count = math.prod(shape)
    if kind == _CELL:
        return as_cells(list(elements.members(name, count, depth)), shape)
    if kind in (_STRUCT, _OBJECT):
        if kind == _OBJECT:
            elements.text()
        width, names = max(elements.integers()[0], 1), elements.take()[1]
        if count != 1:
            return Opaque("struct array")
        offsets = islice(range(0, len(names), width), limits.MAX_MEMBERS + 1)
        fields = [bytes(names[i : i + width]).partition(b"\0")[0].decode("latin-1") for i in offsets]
        return dict(zip(fields, elements.members(name, len(fields), depth), strict=True))
    values = elements.values(is_complex)
    if values.size != count:
        raise InputError(_DAMAGED)
    return values.reshape(shape, order="F")
