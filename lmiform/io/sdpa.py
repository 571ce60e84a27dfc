"""The SDPA sparse format: ``minimize c'x subject to sum(x_i F_i) - F_0 >> 0``, with block-diagonal F_i.

After any comments a file gives the number of variables, the number of blocks, the order of each block
(negative for a diagonal one), the vector c, and then lines ``matrix block row column value``.
"""

import os
import re
import warnings
from array import array
from collections.abc import Iterator
from typing import TextIO

import numpy as np
from scipy import sparse

from lmiform.errors import InputError, LmiformWarning
from lmiform.io.atomic import atomic_write
from lmiform.ir import Matrix, Problem, combination
from lmiform.lowering import lower
from lmiform.lowering.flat import to_full

MAX_BYTES = 500_000_000
MAX_VARIABLES = 1_000_000
MAX_BLOCKS = 100_000
MAX_ENTRIES = 25_000_000
"""The most entries that the blocks of one F_i may have together, zeros included: one block of order 5000."""
_MAX_LINE = 40 * MAX_VARIABLES
_SEPARATORS = str.maketrans("{}(),dD", "     ee")  # Fortran writes 1.0D+00.
_COMMENT = re.compile(r'["*=]')

_Lines = Iterator[tuple[int, list[str]]]


def read_sdpa(path: str | os.PathLike[str]) -> Problem:
    """The problem in an SDPA sparse file, with one column variable ``x`` and one constraint per block."""
    try:
        if os.path.getsize(path) > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB")
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            lines = _lines(file)
            (size,) = _counts(lines, 1, "the number of variables", 1, MAX_VARIABLES)
            (blocks,) = _counts(lines, 1, "the number of blocks", 1, MAX_BLOCKS)
            orders = _counts(lines, blocks, "the orders of the blocks", -MAX_ENTRIES, MAX_ENTRIES)
            if sum(n * n if n > 0 else -n for n in orders) > MAX_ENTRIES:
                raise InputError(f"its blocks have more than the limit of {MAX_ENTRIES} entries")
            c = _numbers(lines, size, "the objective")
            places, values = _entries(lines, size, orders)
    except (OSError, InputError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path} as an SDPA sparse file: {reason}.") from None
    if (last := places[:, 1].max()) < size:
        message = f"{path} has {size} variables but no entries after matrix {last}. Was it cut short?"
        warnings.warn(message, LmiformWarning, stacklevel=2)
    return _problem(c, orders, places, values)


def write_sdpa(path: str | os.PathLike[str], problem: Problem) -> None:
    """Write a problem without rank constraints as an SDPA sparse file.

    The format has only LMIs and minimization: an equality becomes two inequalities, a second-order cone an
    arrow matrix, and a maximum the minimum of the negative. A comment gives the way back to the objective.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"write_sdpa takes a path and then a Problem; got a {type(problem).__name__}.")
    lowered = lower(problem, presolve=False)
    program, cones = lowered.program, lowered.program.cones
    if not (program.size and program.blocks):
        raise InputError("The SDPA format needs at least one variable and one constraint.")
    orders = np.array([-cones.linear] * (cones.linear > 0) + [*cones.second_order, *cones.semidefinite])
    F = sparse.hstack([sparse.csc_array(-program.h[:, None]), program.G])
    entries = sparse.csc_array(to_full(cones, arrows=True) @ F).sorted_indices().tocoo()
    starts = np.cumsum([0, *np.where(orders > 0, orders**2, -orders)])
    block = np.searchsorted(starts, entries.row, side="right") - 1
    place, order = entries.row - starts[block], orders[block]
    row, column = np.where(order > 0, np.divmod(place, order), place)
    table = np.column_stack([entries.col, block + 1, row + 1, column + 1, entries.data])[row <= column]
    header = [
        f"* Written by lmiform. objective = {lowered.sign:g} * c'x + {float(lowered.offset)!r}",
        str(program.size),
        str(len(orders)),
        " ".join(map(str, orders)),
        " ".join(map(repr, program.c.tolist())),
    ]
    with atomic_write(path) as file:
        np.savetxt(file, table, fmt="%d %d %d %d %.17g", header="\n".join(header), comments="")


def _lines(file: TextIO) -> _Lines:
    """The number and the words of each line that has any, without comments and separators."""
    for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), start=1):
        if len(line) == _MAX_LINE:
            raise InputError(f"line {number} is longer than {_MAX_LINE} characters")
        if line.startswith("*") and line.strip() in ("*INTEGER", "*INTEGER*", "*RANK1"):
            raise InputError(f"line {number} starts a {line.strip()} section, which is not supported")
        if words := _COMMENT.split(line, maxsplit=1)[0].translate(_SEPARATORS).split():
            yield number, words


def _numbers(lines: _Lines, count: int, what: str) -> np.ndarray:
    """The next `count` numbers, which may span lines and be followed by a label."""
    found: list[float] = []
    for number, words in lines:
        before = len(found)
        for word in words:
            try:
                found.append(float(word))
            except ValueError:
                break
        labelled = len(found) - before < len(words)
        if len(found) == count and np.isfinite(found).all():
            return np.array(found)
        if len(found) >= count or labelled:
            raise InputError(f"line {number} should give {what}, as {count} finite number{'s' * (count > 1)}")
    raise InputError(f"the file ends before {what} is complete")


def _counts(lines: _Lines, count: int, what: str, least: int, most: int) -> list[int]:
    found = _numbers(lines, count, what)
    wrong = found[(found != np.round(found)) | (found == 0) | (found < least) | (found > most)]
    if len(wrong):
        raise InputError(f"{what} must be whole, not zero, and from {least} to {most}; found {wrong[0]:g}")
    return [int(value) for value in found]


def _entries(lines: _Lines, size: int, orders: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The sorted places (block, matrix, row, column), from 0 and in the upper triangle, and their values."""
    indices, numbers = array("i"), array("d")
    for number, words in lines:
        try:
            matrix, block, row, column = map(int, words[:-1])
            value = float(words[-1])
        except ValueError:
            raise InputError(f"line {number} should be 'matrix block row column value'") from None
        row, column = (row, column) if row <= column else (column, row)
        if not (0 <= matrix <= size and 1 <= block <= len(orders)):
            raise InputError(f"line {number} is outside matrices 0 to {size} and blocks 1 to {len(orders)}")
        order = orders[block - 1]
        if row < 1 or column > abs(order) or (order < 0 and row != column):
            kind = "diagonal block" if order < 0 else "block"
            raise InputError(
                f"line {number} has the entry ({row}, {column}) of a {kind} of order {abs(order)}"
            )
        if value - value != 0:
            raise InputError(f"line {number} has a value that is not finite")
        indices.extend((block - 1, matrix, row - 1, column - 1))
        numbers.append(value)
    if not numbers:
        raise InputError("the file ends before the first entry of a matrix")
    places = np.asarray(indices).reshape(-1, 4)
    ranking = np.lexsort(places.T[::-1])
    places, values = places[ranking], np.asarray(numbers)[ranking]
    repeated = np.append(False, (places[1:] == places[:-1]).all(axis=1))  # Some writers give both triangles.
    for block, matrix, row, column in places[repeated & (values != np.roll(values, 1))][:1]:
        raise InputError(
            f"entry ({row + 1}, {column + 1}) of block {block + 1} of matrix {matrix} has two values"
        )
    return places[~repeated], values[~repeated]


def _problem(c: np.ndarray, orders: list[int], places: np.ndarray, values: np.ndarray) -> Problem:
    x = Matrix("x", len(c), 1)
    ends = np.searchsorted(places[:, 0], np.arange(1, len(orders)))
    constraints = []
    for n, place, value in zip(orders, np.split(places, ends), np.split(values, ends), strict=True):
        _, matrix, row, column = place.T
        shape = (n, n) if n > 0 else (-n,)
        if n > 0:
            off = row != column
            row = np.concatenate([row * n + column, (column * n + row)[off]])
            matrix, value = np.concatenate([matrix, matrix[off]]), np.concatenate([value, value[off]])
        F0 = np.zeros(shape)
        F0.flat[row[matrix == 0]] = value[matrix == 0]
        rest = matrix > 0
        F = sparse.csr_array((value[rest], (row[rest], matrix[rest] - 1)), shape=(F0.size, len(c)))
        total = combination(x, F, shape)
        constraints.append(total >> F0 if n > 0 else total >= F0.reshape(total.shape))
    return Problem(constraints, minimize=c[None, :] @ x)
