"""Affine expressions that behave like NumPy arrays with up to two axes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from lmiform.errors import ExpressionError
from lmiform.ir import constraints, text
from lmiform.ir.affine import Affine, add
from lmiform.ir.arrays import constant_array, nonzeros
from lmiform.ir.curvature import atoms_in
from lmiform.ir.deferred import Deferred, UfuncHook, deferrable, opaque
from lmiform.ir.embedding import as_real
from lmiform.ir.pitfalls import warn_if_meant_as_lmi
from lmiform.ir.terms import Unknown

if TYPE_CHECKING:
    from lmiform.ir.constraints import LMI, Equality, Inequality

Layout = tuple[tuple[int, ...], tuple[int, ...]]


class Expression:
    """An immutable affine function of the variables and of atoms: a scalar, a vector or a matrix.

    `affine` holds it as a matrix, with a vector as one column. `layout` has the heights and the widths
    of the blocks that it was built from, if any.
    """

    __array_ufunc__ = UfuncHook()

    def __new__(cls, *args: Any, **kwargs: Any) -> "Expression":
        return super().__new__(_Compound if cls is Expression else cls)

    def __init__(
        self, affine: Affine, shape: tuple[int, ...], formula: text.Text, layout: Layout | None = None
    ) -> None:
        self.affine, self.shape, self.formula, self.layout = affine, shape, formula, layout

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.affine.constant.size

    @property
    def is_constant(self) -> bool:
        return not (self.affine.products or self.affine.linear)

    @property
    def T(self) -> "Expression":
        if self.ndim < 2:
            return self
        formula = text.formula(f"{self.formula.within(text.ATOM)}ᵀ", parts=[self.formula])
        layout = self.layout and (self.layout[1], self.layout[0])
        return Expression(self.affine.transpose(), self.shape[::-1], formula, layout)

    @property
    def H(self) -> "Expression":
        """The conjugate transpose."""
        if not self.affine.is_complex:
            return self.T
        flipped = self.T
        formula = text.formula(f"{self.formula.within(text.ATOM)}ᴴ", parts=[self.formula])
        return Expression(flipped.affine.conjugate(), flipped.shape, formula, flipped.layout)

    @property
    def real(self) -> "Expression":
        return self._part("Re", self.affine.real()) if self.affine.is_complex else self

    @property
    def imag(self) -> "Expression":
        return self._part("Im", self.affine.times(-1j).real())

    def conj(self) -> "Expression":
        return self._part("conj", self.affine.conjugate()) if self.affine.is_complex else self

    def sum(self, axis: int | None = None) -> "Expression":
        """The sum of all the entries, or along one axis."""
        formula = text.formula(f"sum({self})" if axis is None else f"sum({self}, axis={axis})")
        if axis is not None and not -self.ndim <= axis < self.ndim:
            raise ExpressionError(f"{self!r} has no axis {axis}.")
        if axis is None or self.ndim == 1:
            return Expression(self.affine.inner(np.ones(self.affine.constant.shape)), (), formula)
        total = (self if axis % 2 else self.T) @ np.ones(self.shape[axis])
        return Expression(total.affine, total.shape, formula)

    def reshape(self, *shape: Any) -> "Expression":
        """The same entries, in row-major order, in another shape."""
        try:
            positions = self._positions().reshape(*shape)
        except ValueError as error:
            raise ExpressionError(f"{self!r}: {error}.") from None
        if positions.ndim <= 2 and _stored(positions).shape == self.affine.constant.shape:
            return Expression(self.affine, positions.shape, self.formula)
        return self._take(positions, text.formula(f"reshape({self})"))

    def ravel(self) -> "Expression":
        """The entries as a vector, row by row."""
        return self.reshape(self.size)

    def diagonal(self) -> "Expression":
        if self.ndim != 2:
            raise ExpressionError(f"Only a matrix has a diagonal; got {self!r}.")
        return self._take(self._positions().diagonal(), text.formula(f"diag({self})"))

    @deferrable
    def multiply(self, weights: Any) -> "Expression":
        """The product entry by entry with a constant array."""
        other = as_expression(weights)
        if not other.is_constant:
            return other.multiply(self) if self.is_constant else _not_affine(self, other)
        shape = _common_shape(self, other, "multiply")
        array = other.affine.constant.reshape(other.shape)
        formula = text.times(other.formula, self.formula, "∘" if min(self.size, other.size) > 1 else "·")
        if other.size == 1 and shape == self.shape:
            return Expression(self.affine.times(array.item()), shape, formula, self.layout)
        if self.size == 1:
            formula = text.times(self.formula, other.formula)
            return Expression(self._brief(array).spread(_stored(array.reshape(shape))), shape, formula)
        array = np.atleast_2d(array) if len(shape) == 2 else _stored(array)
        return Expression(self.broadcast(shape).weighted(array), shape, formula)

    def broadcast(self, shape: tuple[int, ...]) -> Affine:
        """The map behind this expression after NumPy's broadcasting to `shape`."""
        if shape == self.shape:
            return self.affine
        if self.size == 1:
            return self.affine.spread(_stored(np.ones(shape)))
        matrix = self.affine.transpose() if self.ndim == 1 else self.affine
        m, n = matrix.constant.shape
        return matrix.submatrix(np.arange(shape[0]) % max(m, 1), np.arange(shape[1]) % max(n, 1))

    def __getitem__(self, key: Any) -> "Expression":
        parts = key if isinstance(key, tuple) else (key,)
        formula = text.subscript(self.formula, parts)
        positions = self._positions()[key]
        if self.affine.products and positions.size > 1 and positions.ndim <= 2:
            rows, columns = np.divmod(_stored(positions), self.affine.constant.shape[1])
            for flip, (a, b) in enumerate([(rows, columns), (rows.T, columns.T)]):
                if (a == a[:, :1]).all() and (b == b[:1]).all():  # A grid keeps the factors.
                    part = self.affine.submatrix(a[:, 0], b[0])
                    return Expression(part.transpose() if flip else part, positions.shape, formula)
        return self._take(positions, formula)

    def __len__(self) -> int:
        if not self.shape:
            raise ExpressionError(f"The scalar {self} has no length and no rows.")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        return (self[index] for index in range(len(self)))

    def __neg__(self) -> "Expression":
        return Expression(self.affine.times(-1.0), self.shape, text.negative(self.formula), self.layout)

    def __pos__(self) -> "Expression":
        return self

    @deferrable
    def __add__(self, other: Any) -> "Expression":
        other = as_expression(other)
        shape = _common_shape(self, other, "add or compare")
        if _column_and_vector(self, other):
            raise ExpressionError(
                f"The sum of {self!r} and {other!r} would be a square matrix. Make both columns, with "
                "v[:, None], or both vectors, with x[:, 0]."
            )
        layout = next((part.layout for part in (self, other) if part.layout and part.shape == shape), None)
        total = add(self.broadcast(shape), other.broadcast(shape))
        formula = text.plus(self.formula, other.formula)
        if len(shape) == 2 and shape[0] == shape[1] > 1:
            for part in (self, other):
                if part.size == 1 and (part.affine.constant.any() or not part.is_constant):
                    formula = formula._replace(filling=str(part))
        return Expression(total, shape, formula, layout)

    def __radd__(self, other: Any) -> "Expression":
        return as_expression(other) + self

    @deferrable
    def __sub__(self, other: Any) -> "Expression":
        return self + -as_expression(other)

    def __rsub__(self, other: Any) -> "Expression":
        return as_expression(other) + -self

    @deferrable
    def __mul__(self, other: Any) -> "Expression":
        other = as_expression(other)
        if all(part.ndim == 2 and min(part.shape) > 1 for part in (self, other)):
            raise ExpressionError(
                f"* between the matrices {other} and {self} is ambiguous. Write A @ P for the matrix "
                "product, or P.multiply(A) for the product entry by entry."
            )
        return self.multiply(other)

    __rmul__ = __mul__

    @deferrable
    def __truediv__(self, other: Any) -> "Expression":
        other = as_expression(other)
        if not other.is_constant:
            _not_affine(self, other, "/")
        if not other.affine.constant.all():
            raise ExpressionError(f"{self} is divided by zero.")
        result = self.multiply(1 / other.affine.constant.reshape(other.shape))
        words = f"{self.formula.within(text.PRODUCT)}/{other.formula.within(text.ATOM)}"
        formula = text.formula(words, text.PRODUCT, [self.formula])
        return Expression(result.affine, result.shape, formula, result.layout)

    def __rtruediv__(self, other: Any) -> "Expression":
        return as_expression(other) / self

    @deferrable
    def __matmul__(self, other: Any) -> "Expression":
        if isinstance(other, Expression) and not other.is_constant:
            if not self.is_constant:
                _not_affine(self, other)
            return other.__rmatmul__(self)
        M, formula = _factor(other)
        formula = text.times(self.formula, formula)
        shape = _product_shape(self.shape, M.shape, formula)
        left = self.affine.transpose() if self.ndim == 1 else self.affine
        product = left.postmultiply(_stored(M))
        product = product.transpose() if self.ndim == 1 else product
        return Expression(product, shape, formula)

    def __rmatmul__(self, other: Any) -> "Expression":
        M, formula = _factor(other)
        formula = text.times(formula, self.formula)
        shape = _product_shape(M.shape, self.shape, formula)
        product = self.affine.premultiply(M[None]).transpose() if M.ndim == 1 else self.affine.premultiply(M)
        return Expression(product, shape, formula)

    @deferrable
    def __rshift__(self, other: Any) -> "LMI":
        return constraints.lmi(self, "⪰", as_expression(other))

    @deferrable
    def __lshift__(self, other: Any) -> "LMI":
        return constraints.lmi(self, "⪯", as_expression(other))

    __rlshift__, __rrshift__ = __rshift__, __lshift__

    @deferrable
    def __ge__(self, other: Any) -> "Inequality":
        return _inequality(self, "≥", as_expression(other))

    @deferrable
    def __le__(self, other: Any) -> "Inequality":
        return _inequality(self, "≤", as_expression(other))

    @deferrable
    def __eq__(self, other: Any) -> "Equality":  # type: ignore[override]
        other = as_expression(other)
        return constraints.equality(_difference(self, other), f"{self} = {other}")

    __hash__ = object.__hash__

    def __gt__(self, other: Any) -> NoReturn:
        raise ExpressionError(
            "< and > are not constraints. Write P >> 0 for a semidefinite matrix, strict(P >> 0) for a "
            "definite one, or P >= 0 to compare entry by entry."
        )

    __lt__ = __gt__

    def __ne__(self, other: Any) -> NoReturn:  # type: ignore[override]
        raise ExpressionError("!= is not a constraint. Use ==, <=, >=, << or >>.")

    def __pow__(self, other: Any) -> "Expression":
        from lmiform.ir.atoms import power

        return power(self, other)

    def __rpow__(self, other: Any) -> "Expression":
        from lmiform.ir.atoms import exponential

        return exponential(as_expression(other), self)

    def __abs__(self) -> "Expression":
        from lmiform.ir.atoms import modulus

        return modulus(self)

    def __bool__(self) -> NoReturn:
        raise ExpressionError(f"{self} has no value until solved. Read it with solution[expression].")

    __float__ = __bool__

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return opaque(self)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        from lmiform.ir.dispatch import call_numpy

        return call_numpy(function.__name__, args, kwargs)

    def __str__(self) -> str:
        return self.formula.words

    def __repr__(self) -> str:
        return f"<{text.shape(self.shape)} expression: {self}>"

    def _part(self, name: str, affine: Affine) -> "Expression":
        formula = text.formula(f"{name}({self})", parts=[self.formula])
        return Expression(affine, self.shape, formula, self.layout)

    def _positions(self) -> np.ndarray:
        return np.arange(self.size).reshape(self.shape)

    def _take(self, positions: np.ndarray, formula: text.Text) -> "Expression":
        if positions.ndim > 2:
            raise ExpressionError(f"An expression has at most two axes; got shape {positions.shape}.")
        return Expression(self.affine.gather(_stored(positions)), positions.shape, formula)

    def _brief(self, M: np.ndarray) -> Affine:
        """This scalar, as one new unknown if its product with M would otherwise be large."""
        flat = self.affine.flatten()
        entries = np.count_nonzero(M)
        width = sum(len(nonzeros(matrix)[0]) for matrix in flat.linear.values()) if entries > 16 else 0
        if width <= 16 or width * entries <= 50_000 or flat.is_complex or atoms_in(flat):
            return flat
        return Affine(
            np.zeros((1, 1)), (), {Unknown(str(self), (1, 1), "full", definition=self): np.ones((1, 1))}
        )


class _Compound(Expression):
    """An expression that is not a variable.

    Python swaps the sides of ``a == b`` if b's class derives from a's, which would flip the sign of the
    dual. So no expression has the base class itself.
    """


def as_expression(value: Any) -> Expression:
    """An expression as it is, and a number or an array as a constant expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, constraints.Constraint):
        raise ExpressionError(f"The constraint {value} cannot be used as an expression.")
    if isinstance(value, Deferred):
        raise ExpressionError(f"{value} depends on a parameter. Give it a value first, with problem.at(...).")
    if isinstance(value, constraints.RankOf):
        value.refuse()
    array = constant_array(value)
    return Expression(Affine(_stored(array)), array.shape, text.constant(array))


def _stored(array: Any) -> Any:
    return array if array.ndim == 2 else array.reshape(array.size, 1)


def _factor(value: Any) -> tuple[Any, text.Text]:
    if isinstance(value, Expression):
        return value.affine.constant.reshape(value.shape), value.formula
    array = constant_array(value, keep_sparse=True)
    return array, text.constant(array)


def _common_shape(first: Expression, second: Expression, verb: str) -> tuple[int, ...]:
    if first.shape == second.shape:
        return first.shape
    try:
        return np.broadcast_shapes(first.shape, second.shape)
    except ValueError:
        raise ExpressionError(f"Cannot {verb} {first!r} and {second!r}: the shapes differ.") from None


def _column_and_vector(first: Expression, second: Expression) -> bool:
    """Whether NumPy would broadcast the two to a square, which is hardly ever what is meant."""
    return first.size > 1 and {first.shape, second.shape} == {(first.size,), (first.size, 1)}


def _difference(first: Expression, second: Expression) -> Expression:
    if _column_and_vector(first, second):
        return first.reshape(-1, 1) - second.reshape(-1, 1)
    return first - second


def _inequality(left: Expression, sign: str, right: Expression) -> "Inequality":
    difference = _difference(left, right) if sign == "≥" else _difference(right, left)
    words = f"{left} {sign} {right}"
    difference = as_real(difference, words, "For a matrix inequality write >> or <<; else compare")
    warn_if_meant_as_lmi(left, right, difference, words)
    return constraints.Inequality(difference, words)


def _product_shape(left: tuple[int, ...], right: tuple[int, ...], formula: text.Text) -> tuple[int, ...]:
    if left and right and left[-1] == right[0]:
        return left[:-1] + right[1:]
    reason = "the inner sizes differ" if left and right else "use * for a scalar"
    raise ExpressionError(
        f"Cannot form {formula.words} from shapes {text.shape(left)} and {text.shape(right)}: {reason}."
    )


def _not_affine(first: Expression, second: Expression, sign: str = "·") -> NoReturn:
    raise ExpressionError(
        f"{text.times(first.formula, second.formula, sign).words} is not affine in the variables. Make the "
        "product a new variable (Y for P @ K), use a Schur complement, or fix one of the factors."
    )
