"""Block matrices of expressions and arrays."""

from collections.abc import Sequence
from itertools import accumulate
from numbers import Number
from typing import Any

from lmiform.errors import ExpressionError
from lmiform.ir import text
from lmiform.ir.affine import Affine, place
from lmiform.ir.deferred import deferrable
from lmiform.ir.expression import Expression, as_expression


@deferrable
def block(rows: Sequence[Any]) -> Expression:
    """The block matrix with these rows of blocks, like ``np.block``; a flat list is one row.

    A block is an expression, an array, a number (1×1) or a nested list of rows. ``0`` takes its size
    from its row and column. A vector is a row, or a column where only that fits. ``...`` is the conjugate
    transpose of the block across the diagonal.
    """
    if not isinstance(rows, list | tuple) or not rows:
        raise ExpressionError("block takes a list of rows, as in block([[P, B], [B.T, 0]]).")
    if not all(isinstance(row, list | tuple) for row in rows):
        rows = [rows]
    grid = [
        [_mirror(rows, i, j) if item is ... else _entry(item) for j, item in enumerate(row)]
        for i, row in enumerate(rows)
    ]
    if not all(grid):
        raise ExpressionError("A row of a block matrix is empty.")
    words = "; ".join(", ".join("0" if item is None else str(item) for item in row) for row in grid)
    formula = text.formula(
        f"[{words}]", parts=(item.formula for row in grid for item in row if item is not None)
    )
    if all(item is not None for row in grid for item in row) and len({len(row) for row in grid}) > 1:
        stacked = block([[block([row])] for row in grid])
        return Expression(stacked.affine, stacked.shape, formula)
    if len({len(row) for row in grid}) > 1:
        raise ExpressionError(f"The rows of {formula.words} must have as many blocks each, to size its 0.")
    parts, heights, widths = _fit(grid)
    tops, lefts = [0, *accumulate(heights)], [0, *accumulate(widths)]
    shape = (tops[-1], lefts[-1])
    affine = place(((tops[i], lefts[j], part) for (i, j), part in parts.items()), shape)
    return Expression(affine, shape, formula, (heights, widths))


@deferrable
def block_diag(*blocks: Any) -> Expression:
    """The block-diagonal matrix of expressions, arrays and numbers, given one by one or as a list."""
    if len(blocks) == 1 and isinstance(blocks[0], list | tuple) and _holds_matrices(blocks[0]):
        blocks = tuple(blocks[0])
    items = [as_expression(item) for item in blocks]
    parts = [item.affine.transpose() if item.ndim == 1 else item.affine for item in items]
    heights, widths = (tuple(part.constant.shape[axis] for part in parts) for axis in (0, 1))
    shape = (sum(heights), sum(widths))
    corners = zip(accumulate(heights, initial=0), accumulate(widths, initial=0), parts, strict=False)
    formula = text.formula(f"diag({', '.join(map(str, items))})", parts=(item.formula for item in items))
    return Expression(place(corners, shape), shape, formula, (heights, widths))


def _holds_matrices(items: Sequence[Any]) -> bool:
    return any(isinstance(item, Expression) or getattr(item, "ndim", 0) == 2 for item in items)


def _entry(item: Any) -> Expression | None:
    """A block as an expression; None for a plain zero."""
    if item is None:
        raise ExpressionError("A block is None. Write 0 for a block of zeros.")
    if isinstance(item, list | tuple) and not all(isinstance(part, Number) for part in item):
        return block(item)
    expression = as_expression(item)
    is_zero = not expression.shape and expression.is_constant and not expression.affine.constant.any()
    return None if is_zero else expression


def _mirror(rows: Sequence[Any], i: int, j: int) -> Expression | None:
    if any(len(row) != len(rows) for row in rows):
        raise ExpressionError("... mirrors a block, so each row must have as many blocks as there are rows.")
    if rows[j][i] is ...:
        where = "is on the diagonal" if i == j else f"mirrors block [{j}][{i}], which is ... too"
        raise ExpressionError(f"Block [{i}][{j}] cannot be ...: it {where}. Write the block out.")
    other = _entry(rows[j][i])
    return None if other is None else other.H


def _fit(
    grid: list[list[Expression | None]],
) -> tuple[dict[tuple[int, int], Affine], tuple[int, ...], tuple[int, ...]]:
    """The blocks as matrices, the height of each row and the width of each column."""
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    parts = {}
    items = [(i, j, item) for i, row in enumerate(grid) for j, item in enumerate(row) if item is not None]
    for i, j, item in sorted(items, key=lambda entry: entry[2].ndim == 1):
        part = item.affine
        if item.ndim == 1 and heights.get(i, 1) == 1 and widths.get(j, item.size) == item.size:
            part = part.transpose()
        m, n = part.constant.shape
        if (heights.setdefault(i, m), widths.setdefault(j, n)) != (m, n):
            hint = " Write t * np.eye(n) for a multiple of the identity." if item.ndim == 0 else ""
            raise ExpressionError(
                f"Block [{i}][{j}], {item}, is {m}×{n}, but its row and column need "
                f"{heights[i]}×{widths.get(j, n)}.{hint}"
            )
        parts[i, j] = part
    square = len(grid) == len(grid[0])

    def sizes(known: dict[int, int], other: dict[int, int], count: int) -> tuple[int, ...]:
        # A line of zeros alone makes its diagonal block square, or is one entry thick.
        return tuple(known.get(index, other.get(index, 1) if square else 1) for index in range(count))

    return parts, sizes(heights, widths, len(grid)), sizes(widths, heights, len(grid[0]))
