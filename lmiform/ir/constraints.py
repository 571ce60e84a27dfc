"""The constraints. Each holds one expression and the set that it must lie in."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NoReturn

from lmiform.errors import ExpressionError
from lmiform.ir.arrays import count
from lmiform.ir.embedding import Embedding, as_real, embed_equality, embed_hermitian
from lmiform.ir.pitfalls import warn_if_filled
from lmiform.ir.symmetry import require_symmetric

if TYPE_CHECKING:
    from lmiform.ir.expression import Expression


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """A node of a Problem. Constraints are compared and hashed by identity."""

    expression: "Expression"
    text: str
    embedding: Embedding | None = field(default=None, kw_only=True)
    """How `expression`, which is always real, stands for a complex one that was declared."""

    def __bool__(self) -> NoReturn:
        raise ExpressionError(
            f"The constraint {self} is neither true nor false. Put it in a Problem and test solve(problem)"
            ".status; write a chain such as 0 <= x <= 1 as two constraints."
        )

    def __lshift__(self, other: object) -> NoReturn:
        raise ExpressionError(f"{self} is already a constraint. Write a chain such as I << P << Q as two.")

    __rshift__ = __lshift__

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"


@dataclass(frozen=True, eq=False, repr=False)
class LMI(Constraint):
    """`expression` is positive semidefinite. The margin of a strict LMI is already subtracted from it."""

    margin: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Inequality(Constraint):
    """Every entry of `expression` is nonnegative. The margin is already subtracted from it."""

    margin: float = 0.0


class Equality(Constraint):
    """Every entry of `expression` is zero."""


class Cone(Constraint):
    """In every row of `expression`, the first entry is at least the length of the others."""


@dataclass(frozen=True, eq=False, repr=False)
class Rank(LMI):
    """`expression` is positive semidefinite and its rank is at most `bound`."""

    bound: int = 0


@dataclass(frozen=True, eq=False)
class RankOf:
    """The rank of a matrix, which can only be bounded from above."""

    matrix: "Expression"

    def __le__(self, bound: int) -> Rank:
        bound = count(bound, "The bound on a rank")
        real, embedding = embed_hermitian(self.matrix)
        text = f"rank({self.matrix}) ≤ {bound}"
        return Rank(real, text, bound=bound if embedding is None else 2 * bound)

    def refuse(self, other: object = None) -> NoReturn:
        raise ExpressionError(
            "A rank can only be bounded from above: write rank(Z) <= r. For the least rank, try each r."
        )

    __eq__ = __ge__ = __gt__ = __lt__ = refuse


def lmi(left: "Expression", sign: str, right: "Expression") -> LMI:
    """``left ⪰ right`` or ``left ⪯ right``."""
    text = f"{left} {sign} {right}"
    sides = [side for side in (left, right) if side.shape or not _is_zero(side)]
    if len(sides) == 2 and left.shape != right.shape and (left.size, right.size) != (1, 1):
        scalar = any(side.size == 1 for side in sides)
        hint = "Write t * np.eye(n) for a multiple of the identity." if scalar else ""
        raise ExpressionError(f"The two sides of {text} differ in shape: {left!r} and {right!r}. {hint}")
    difference = left - right if sign == "⪰" else right - left
    real, embedding = embed_hermitian(symmetric_matrix(difference, text))
    return LMI(real, text, embedding=embedding)


def equality(difference: "Expression", text: str) -> Equality:
    real, embedding = embed_equality(difference)
    return Equality(real, text, embedding=embedding)


def symmetric_matrix(expression: "Expression", text: str) -> "Expression":
    """`expression` as a matrix, after checking that it is square, and symmetric or Hermitian."""
    if expression.size == 1:
        return as_real(expression.reshape(1, 1), text, "Take")
    if expression.ndim != 2 or expression.shape[0] != expression.shape[1]:
        raise ExpressionError(
            f"{text} needs a square matrix; got shape {expression.shape}. "
            "Use <= or >= to compare entry by entry."
        )
    require_symmetric(expression, text)
    warn_if_filled(expression, text)
    return expression


def _is_zero(expression: "Expression") -> bool:
    return expression.is_constant and not expression.affine.constant.any()
