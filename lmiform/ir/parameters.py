"""The data that a user names now and gives later."""

from collections.abc import Mapping, Sequence
from typing import Any
from zlib import crc32

import numpy as np

from lmiform.errors import InputError
from lmiform.ir.arrays import constant_array, count, require_room
from lmiform.ir.deferred import Binding, Deferred
from lmiform.ir.expression import Expression, as_expression
from lmiform.ir.text import Text


class Parameter(Deferred):
    """A constant number, vector or matrix whose value is given later, by `Problem.at`."""

    def __init__(self, name: str, *shape: int) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A parameter needs a name first, as in Parameter('A', 3, 3); got {name!r}.")
        if len(shape) > 2:
            raise InputError(f"The parameter {name} has at most two axes; got shape {shape}.")
        self.name, shape = name, tuple(count(size, f"The size of {name}") for size in shape)
        require_room(np.prod(shape, dtype=float), f"The parameter {name}")
        value = np.random.default_rng(crc32(repr(name).encode())).uniform(0.25, 0.75, shape)
        if (
            len(shape) == 2 and shape[0] == shape[1]
        ):  # Whether it has to be symmetric is seen from its values.
            value = value + value.T + 2 * len(value) * np.eye(len(value))
        super().__init__(self._constant(value))

    def with_value(self, value: Any) -> Expression:
        """The constant that takes this parameter's place."""
        try:
            array = constant_array(value)
        except InputError as error:
            raise InputError(f"The value of {self!r} is not valid. {error}") from None
        if array.shape != self.shape:
            raise InputError(f"The value of {self!r} has shape {array.shape}.")
        return self._constant(array)

    def _constant(self, array: np.ndarray) -> Expression:
        return Expression(as_expression(array).affine, array.shape, Text(self.name))

    def __repr__(self) -> str:
        return f"Parameter({', '.join(map(repr, (self.name, *self.shape)))})"


def bind(parameters: Sequence[Parameter], values: Any) -> Binding:
    """Values for all of these parameters, and for any others that are to be read from a solution."""
    if not isinstance(values, Mapping) or not all(isinstance(key, Parameter) for key in values):
        raise InputError("at takes a dict from the Parameter objects to their values, as in at({A: A0}).")
    if missing := [parameter.name for parameter in parameters if parameter not in values]:
        raise InputError(f"at needs a value for every parameter, and has none for {', '.join(missing)}.")
    return Binding({parameter: parameter.with_value(value) for parameter, value in values.items()})
