"""The variables that a user declares."""

from typing import Any, Literal

import numpy as np

from lmiform.errors import InputError
from lmiform.ir.affine import Affine, add
from lmiform.ir.arrays import count, identity, require_room
from lmiform.ir.expression import Expression
from lmiform.ir.terms import Product, Unknown
from lmiform.ir.text import Text


class Variable(Expression):
    """An unknown matrix. Two variables are the same only if they are the same object."""

    def __init__(
        self, name: str, sizes: tuple[Any, ...], kind: Literal["full", "symmetric", "diagonal"]
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A variable needs a name first, as in Symmetric('P', 3); got {name!r}.")
        shape = tuple(count(size, f"The size of {name}") for size in sizes)
        m, n = (*shape, 1, 1)[:2]
        require_room(m * n, f"The variable {name}")
        self.name, self.unknown = name, Unknown(name, (m, n), kind, self)
        zero = np.zeros((m, n))
        if m * n == 0:
            affine = Affine(zero)
        elif min(m, n) == 1 or max(m, n) > max(200, 20 * min(m, n)):  # Factors would be the larger form.
            affine = Affine(zero, (), {self.unknown: identity(m * n)})
        else:
            affine = Affine(zero, (Product(self.unknown, np.eye(m), np.eye(n)),))
        super().__init__(affine, shape, Text(name))

    def __repr__(self) -> str:
        sizes = self.shape if self.unknown.kind == "full" else self.shape[:1]
        return f"{type(self).__name__}({', '.join(map(repr, (self.name, *sizes)))})"


class Scalar(Variable):
    """A real number."""

    def __init__(self, name: str) -> None:
        super().__init__(name, (), "full")


class Matrix(Variable):
    """A real m×n matrix. ``Matrix(name, m, 1)[:, 0]`` is a vector."""

    def __init__(self, name: str, m: int, n: int) -> None:
        super().__init__(name, (m, n), "full")


class Symmetric(Variable):
    """A real symmetric n×n matrix. It is not semidefinite until a constraint says so."""

    def __init__(self, name: str, n: int) -> None:
        super().__init__(name, (n, n), "symmetric")

    @property
    def T(self) -> Expression:
        return self


class Hermitian(Variable):
    """A complex Hermitian n×n matrix. It is not semidefinite until a constraint says so.

    It counts as n² real variables: the symmetric part of one real matrix is its real part, and the skew
    part is its imaginary part.
    """

    def __init__(self, name: str, n: int) -> None:
        super().__init__(name, (n, n), "full")
        if n > 1:
            half = self.affine.times((1 + 1j) / 2)
            self.affine = add(half, half.conjugate().transpose())

    @property
    def H(self) -> Expression:
        return self

    def __repr__(self) -> str:
        return f"Hermitian({self.name!r}, {len(self)})"


class Diagonal(Variable):
    """A real diagonal n×n matrix."""

    def __init__(self, name: str, n: int) -> None:
        super().__init__(name, (n, n), "diagonal")

    @property
    def T(self) -> Expression:
        return self
