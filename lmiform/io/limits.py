"""The sizes past which a file is refused. Readers check them before they take the memory."""

import math
from collections.abc import Iterable

from lmiform.errors import InputError

MAX_TEXT_BYTES = 128 << 20
MAX_TABLE_BYTES = 32 << 20
MAX_TABLE_ROWS = 500_000
#: Of all the sheets that are read from a workbook, with the empty cells before others.
MAX_CELLS = 5_000_000
MAX_JSON_VALUES = 10_000_000
#: Of one variable in a binary file, after decompression.
MAX_VARIABLE_BYTES = 512 << 20
MAX_ENTRIES = 50_000_000
MAX_SIDE = 10_000_000
#: Variables in a file, or members of a struct or cell array.
MAX_MEMBERS = 10_000
MAX_DEPTH = 8
#: Of all that is read from one binary file.
MAX_FILE_BYTES = 3 * MAX_VARIABLE_BYTES
#: Arrays, and their nesting, in the objects of a MATLAB file.
MAX_OBJECT_PARTS = 500_000
MAX_OBJECT_DEPTH = 64


def check_bytes(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{what} is over the size limit of {limit >> 20} MB. Store large matrices as sparse ones in a "
            ".mat file, and thin out long sweeps."
        )


def check_shape(name: str, shape: Iterable[int], *, entries: int | None = None) -> None:
    """Refuse a shape that is too large to hold. For a sparse matrix, `entries` counts those stored."""
    sides = [int(side) for side in shape]
    size = " x ".join(f"{side:,}" for side in sides[:6])
    if min(sides, default=0) < 0 or len(sides) > 6 or (entries or 0) < 0:
        raise InputError(f"{name} claims the size {size}, which no matrix has. The file is damaged.")
    count = math.prod(side or 1 for side in sides) if entries is None else entries
    if count > MAX_ENTRIES or (entries is not None and max(sides, default=0) > MAX_SIDE):
        raise InputError(
            f"{name} claims the size {size}, over the limit of {MAX_ENTRIES:,} stored entries and "
            f"{MAX_SIDE:,} rows. If that size is right, store the matrix as a sparse one."
        )


def check_members(name: str, count: int, depth: int = 0) -> None:
    if count > MAX_MEMBERS or depth > MAX_DEPTH:
        raise InputError(
            f"{name} is over the limit of {MAX_MEMBERS:,} members and {MAX_DEPTH} levels of nesting. "
            "Save the model's matrices alone."
        )


class Tally:
    """What a file's objects take in memory, added up before a library reads them all at once."""

    def __init__(self) -> None:
        self.parts = self.bytes = 0

    def add(self, entries: int, depth: int) -> None:
        self.parts, self.bytes = self.parts + 1, self.bytes + 8 * entries
        check_bytes("What its objects hold", self.bytes, MAX_VARIABLE_BYTES)
        if self.parts > MAX_OBJECT_PARTS or depth > MAX_OBJECT_DEPTH:
            raise InputError(
                f"Its objects are over the limit of {MAX_OBJECT_PARTS:,} parts and {MAX_OBJECT_DEPTH} levels "
                "of nesting. Save the model alone."
            )
