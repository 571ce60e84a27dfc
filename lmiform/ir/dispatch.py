"""The NumPy functions that take expressions."""

from functools import reduce
from operator import add, neg
from typing import Any

import numpy as np

from lmiform.errors import ExpressionError
from lmiform.ir import text
from lmiform.ir.atoms import lengths, norm
from lmiform.ir.blocks import block
from lmiform.ir.deferred import Deferred, deferrable
from lmiform.ir.expression import Expression, as_expression
from lmiform.ir.functions import trace


def _stack(items: Any, *, horizontal: bool) -> Expression:
    parts = [as_expression(item) for item in items]
    parts = [part if part.ndim else part.ravel() for part in parts]
    if horizontal and all(part.ndim == 1 for part in parts):
        return block([[part[:, None]] for part in parts]).ravel()
    parts = [part if part.ndim == 2 else part[None] for part in parts]
    return block([parts] if horizontal else [[part] for part in parts])


def _column_stack(items: Any) -> Expression:
    parts = [as_expression(item) for item in items]
    return block([[part if part.ndim == 2 else part.reshape(part.size, 1) for part in parts]])


def _concatenate(items: Any, axis: int = 0) -> Expression:
    return _stack(items, horizontal=axis != 0 or all(np.ndim(item) == 1 for item in items))


def _diag(x: Expression) -> Expression:
    if x.ndim != 1:
        return x.diagonal()
    return _named(x[:, None].multiply(np.eye(x.size)), f"diag({x})")


def _dot(first: Any, second: Any) -> Expression:
    first, second = as_expression(first), as_expression(second)
    return first @ second if first.ndim and second.ndim else first * second


def _kron(first: Any, second: Any) -> Expression:
    """A sum of products ``L X R``, one for each column of the constant, so that the factors are kept."""
    first, second = as_expression(first), as_expression(second)
    if not (first.ndim == second.ndim == 2 and first.size and second.size):
        raise ExpressionError(f"np.kron takes two matrices that are not empty; got {first!r} and {second!r}.")
    if not (first.is_constant or second.is_constant):
        raise ExpressionError(f"np.kron({first}, {second}) is not affine: one of the two must be constant.")
    M, X = (first.affine.constant, second) if first.is_constant else (second.affine.constant, first)

    def widened(part: np.ndarray, n: int) -> np.ndarray:
        return np.kron(part, np.eye(n)) if first.is_constant else np.kron(np.eye(n), part)

    units, (m, n) = np.eye(M.shape[1]), X.shape
    terms = (widened(M[:, [j]], m) @ X @ widened(units[[j]], n) for j in range(len(units)))
    return _named(reduce(add, terms), f"kron({first}, {second})")


def _norm(x: Expression, ord: Any = None, axis: int | None = None) -> Expression:
    if axis is None:
        return norm(x, "fro" if ord is None else ord)
    if x.ndim != 2 or ord not in (None, 2) or axis not in (-2, -1, 0, 1):
        raise ExpressionError("With an axis, np.linalg.norm takes a matrix and the 2-norm only.")
    return lengths(x, axis)


def _named(expression: Expression, words: str) -> Expression:
    return Expression(expression.affine, expression.shape, text.formula(words))


_NUMPY: dict[str, Any] = {
    "absolute": abs,
    "column_stack": _column_stack,
    "concatenate": _concatenate,
    "conjugate": Expression.conj,
    "diag": _diag,
    "diagonal": Expression.diagonal,
    "dot": _dot,
    "hstack": lambda items: _stack(items, horizontal=True),
    "imag": lambda expression: expression.imag,
    "kron": _kron,
    "negative": neg,
    "norm": _norm,
    "ravel": Expression.ravel,
    "real": lambda expression: expression.real,
    "reshape": Expression.reshape,
    "square": lambda expression: expression**2,
    "sum": Expression.sum,
    "trace": trace,
    "transpose": lambda expression: expression.T,
    "vstack": lambda items: _stack(items, horizontal=False),
}

_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "matmul": ("__matmul__", "__rmatmul__"),
    "power": ("__pow__", "__rpow__"),
    "left_shift": ("__lshift__", "__rlshift__"),
    "right_shift": ("__rshift__", "__rrshift__"),
    "less": ("__lt__", "__gt__"),
    "less_equal": ("__le__", "__ge__"),
    "greater": ("__gt__", "__lt__"),
    "greater_equal": ("__ge__", "__le__"),
    "equal": ("__eq__", "__eq__"),
    "not_equal": ("__ne__", "__ne__"),
}
"""For the ufunc behind each operator of an array, the method of an expression on its left and its right."""


@deferrable
def _apply(name: str, args: Any, kwargs: Any) -> Any:
    return _NUMPY[name](*args, **kwargs)


def call_numpy(name: str, args: Any, kwargs: Any) -> Any:
    """What the NumPy function of this name does to expressions."""
    if name in ("ndim", "shape", "size") and len(args) == 1:
        return getattr(args[0], name)
    if name in _NUMPY:
        return _apply(name, args, kwargs)
    if name == "block":
        raise ExpressionError("np.block does not take expressions. Use lmiform.block.")
    raise ExpressionError(
        f"NumPy's {name} does not take expressions. For a value, apply it to solution[expression]."
    )


def call_ufunc(name: str, method: str, args: Any, kwargs: Any) -> Any:
    """The same for a ufunc, which is also how an array on the left of an operator meets an expression."""
    if method != "__call__":
        return call_numpy(f"{name}.{method}", args, kwargs)
    if kwargs:
        raise ExpressionError(
            f"With an expression, NumPy's {name} takes no options and cannot write into an array. "
            "Write A = A + X in place of A += X."
        )
    if name not in _OPERATORS:
        return call_numpy(name, args, kwargs)
    (left, right), (direct, reflected) = args, _OPERATORS[name]
    if isinstance(left, Expression | Deferred):
        return getattr(left, direct)(right)
    return getattr(right, reflected)(left)
