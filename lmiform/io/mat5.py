"""MATLAB files of versions 5 to 7.

SciPy's reader allocates whatever a header claims and trusts the indices of sparse matrices. This
one checks each size against the bytes that are there, and unpacks only the variables in use.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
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


class _Place(NamedTuple):
    start: int
    size: int
    packed: bool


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

    def opaque(self) -> Opaque:
        self.text()  # The type system, which comes before the class.
        return Opaque(self.text())

    def fields(self, kind: int) -> list[str]:
        if kind == _OBJECT:
            self.text()
        width, names = max(self.integers()[0], 1), self.take()[1]
        limits.check_members("A struct", len(names) // width)
        padded = (bytes(names[start : start + width]) for start in range(0, len(names), width))
        return [name.partition(b"\0")[0].decode("latin-1") for name in padded]

    def array(self, depth: int) -> memoryview:
        """The next array. Its end is found from its parts, as Octave miscounts objects and short text."""
        whole = self.data
        if len(whole) < 8 or not any(whole[4:8]) or depth > limits.MAX_DEPTH:
            return self.take()[1]
        self.data = whole[8:]
        kind, _, shape, is_complex = self.header()
        if kind in (_CELL, _STRUCT, _OBJECT):
            count = math.prod(shape) * (1 if kind == _CELL else len(self.fields(kind)))
        else:
            count = 1 + is_complex + 2 * (kind == _SPARSE)
        if kind >= _FUNCTION or count > limits.MAX_MEMBERS:
            self.data = whole
            return self.take()[1]
        for _ in range(count):
            self.array(depth + 1) if kind <= _OBJECT else self.take()
        return whole[8 : len(whole) - len(self.data)]

    def members(self, name: str, count: int, depth: int) -> Iterator[Deferred]:
        limits.check_members(name, count, depth)
        for _ in range(count):
            body = self.array(depth)
            nested = bool(body) and _Elements(body, self.order).header().kind in (_STRUCT, _OBJECT)
            yield Deferred(partial(_value, body, self.order, name, depth + 1), nested)


class _File:
    """The variables at the top level, each of which may be compressed."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.length, self.unpacked = file, file.seek(0, 2), 0
        file.seek(126)
        self.order = {b"IM": "<", b"MI": ">"}.get(file.read(2), "")
        if not self.order:
            raise InputError(_DAMAGED)

    def places(self) -> Iterator[_Place]:
        start = 128
        while start < self.length:
            self.file.seek(start)
            code, size = struct.unpack(self.order + "II", self.file.read(8).ljust(8, b"\xff"))
            left = self.length - start - 8
            if code == _MATRIX and left < size < min(1.1 * left + 64, limits.MAX_VARIABLE_BYTES):
                self.file.seek(start)  # Cut short, or miscounted.
                size = len(_Elements(self.file.read(), self.order).array(0))
            if code not in (_MATRIX, _COMPRESSED) or size > left:
                raise InputError(_DAMAGED)
            yield _Place(start + 8, size, code == _COMPRESSED)
            start += 8 + size

    def front(self, place: _Place) -> _Elements:
        """Enough of a variable to hold its header."""
        self.file.seek(place.start)
        data = self.file.read(min(place.size, _HEADER_BYTES))
        if place.packed:
            data = self._unpack(zlib.decompressobj(), data, _HEADER_BYTES)[8:]
        return _Elements(data, self.order)

    def value(self, place: _Place, name: str) -> Any:
        limits.check_bytes(f"The variable {name}", place.size, limits.MAX_VARIABLE_BYTES)
        self.file.seek(place.start)
        data, stream = self.file.read(place.size), zlib.decompressobj()
        size = len(data)
        if place.packed:
            size = struct.unpack(self.order + "II", self._unpack(stream, data, 8).ljust(8, b"\0"))[1]
        self.unpacked += size
        limits.check_bytes(f"The variable {name}", size, limits.MAX_VARIABLE_BYTES)
        limits.check_bytes("What must be read of the file", self.unpacked, 3 * limits.MAX_VARIABLE_BYTES)
        if place.packed:
            data = self._unpack(stream, stream.unconsumed_tail, size + 8)
            if not stream.eof:  # The checksum is compared at the end of the stream.
                raise InputError(_DAMAGED)
        return _value(data, self.order, name, 0)

    @staticmethod
    def _unpack(stream: Any, data: bytes, most: int) -> bytes:
        try:
            return stream.decompress(data, most)
        except zlib.error:
            raise InputError(_DAMAGED) from None


def read(file: BinaryIO) -> Variables:
    source = _File(file)
    variables: Variables = {}
    for count, place in enumerate(source.places()):
        limits.check_members("The file", count)
        front = source.front(place)
        kind, name, shape, _ = front.header()
        if kind == _OPAQUE:
            variables[name] = front.opaque()
        elif name:
            is_struct = kind in (_STRUCT, _OBJECT) and math.prod(shape) == 1
            variables[name] = Deferred(partial(source.value, place, name), is_struct)
    return variables


def _value(body: bytes | memoryview, order: str, name: str, depth: int) -> Any:
    if not body:
        return np.zeros((0, 0))
    elements = _Elements(body, order)
    kind, _, shape, is_complex = elements.header()
    if kind == _OPAQUE:
        return elements.opaque()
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
        if count != 1:
            return Opaque("struct array")
        fields = elements.fields(kind)
        return dict(zip(fields, elements.members(name, len(fields), depth), strict=True))
    values = elements.values(is_complex)
    if values.size != count:
        raise InputError(_DAMAGED)
    return values.reshape(shape, order="F")
