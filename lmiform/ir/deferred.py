"""Operations that wait for the values of parameters, and are then carried out as if those were constants.

A `Deferred` has no coefficients, so nothing can solve with it by mistake. Each operation is tried at once on
made-up values, which gives its shape and its formula, and finds mistakes at the line that made them.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import wraps
from typing import Any, NoReturn, ParamSpec, TypeVar

import numpy as np
from scipy import sparse

from lmiform.errors import ExpressionError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_NESTED = (list, tuple, dict)


class OutsideDomain(ExpressionError):
    """A function of a constant is not finite. `stand_in` has the shape and the formula of its value."""

    def __init__(self, message: str, stand_in: Any = None) -> None:
        super().__init__(message)
        self.stand_in = stand_in


def deferrable(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a function of expressions take parameters too."""

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if _holds_deferred(args) or (kwargs and _holds_deferred(kwargs)):
            return defer(wrapper, *args, **kwargs)
        return function(*args, **kwargs)

    return wrapper


def defer(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> "Deferred":
    call = _each((function, args, kwargs), _private)
    try:
        return Deferred(_run(call, sample), call)
    except OutsideDomain as error:  # That says nothing of the values to come.
        return Deferred(error.stand_in, call)


def _method(name: str) -> Callable[..., Any]:
    return lambda *args, **kwargs: defer(_call, name, *args, **kwargs)


def _attribute(name: str) -> Any:
    return property(lambda self: defer(getattr, self, name))


class UfuncHook:
    """An `__array_ufunc__` that NumPy finds on the class.

    Masked arrays look on the instance, and give way to a reflected operator only if they find None there.
    """

    def __get__(self, instance: Any, owner: type) -> Callable[..., Any] | None:
        return self._call if instance is None else None

    @staticmethod
    def _call(_: Any, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        from lmiform.ir.dispatch import call_ufunc

        return call_ufunc(ufunc.__name__, method, args, kwargs)


class Deferred:
    """An expression or a constraint that depends on parameters."""

    __array_ufunc__ = UfuncHook()

    def __init__(self, sample: Any, call: Any = ()) -> None:
        self.sample, self.call = sample, call
        self.operands = list(deferred_in(call))

    T, H, real, imag, P = map(_attribute, ("T", "H", "real", "imag", "P"))
    conj, diagonal, multiply = map(_method, ("conj", "diagonal", "multiply"))
    ravel, reshape, sum = map(_method, ("ravel", "reshape", "sum"))
    __abs__, __neg__, __pos__ = map(_method, ("__abs__", "__neg__", "__pos__"))
    __getitem__, __pow__, __rpow__ = map(_method, ("__getitem__", "__pow__", "__rpow__"))
    __add__, __radd__, __sub__, __rsub__ = map(_method, ("__add__", "__radd__", "__sub__", "__rsub__"))
    __mul__, __matmul__, __rmatmul__ = map(_method, ("__mul__", "__matmul__", "__rmatmul__"))
    __truediv__, __rtruediv__ = map(_method, ("__truediv__", "__rtruediv__"))
    __lshift__, __rshift__ = map(_method, ("__lshift__", "__rshift__"))
    __le__, __ge__, __lt__, __gt__ = map(_method, ("__le__", "__ge__", "__lt__", "__gt__"))
    __eq__, __ne__ = map(_method, ("__eq__", "__ne__"))
    __rmul__, __rlshift__, __rrshift__ = __mul__, __rshift__, __lshift__
    __hash__ = object.__hash__

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sample.shape

    @property
    def ndim(self) -> int:
        return self.sample.ndim

    @property
    def size(self) -> int:
        return self.sample.size

    def __len__(self) -> int:
        return len(self.sample)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> NoReturn:
        raise ExpressionError(
            f"{self} depends on a parameter, and has no value here. Give it one with problem.at(...), or "
            "compute what you need from it beforehand, as another parameter."
        )

    __float__ = __bool__

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return opaque(self)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        from lmiform.ir.dispatch import call_numpy

        return call_numpy(function.__name__, args, kwargs)

    def __str__(self) -> str:
        return str(self.sample)

    def __repr__(self) -> str:
        return repr(self.sample)


class Binding:
    """Values for parameters. It makes one expression or constraint of each Deferred, and remembers it."""

    def __init__(self, values: Mapping[Deferred, Any]) -> None:
        self._made = dict(values)

    def __call__(self, item: Any) -> Any:
        """`item`, or the same lists of items, with each Deferred carried out."""
        for node in in_order(deferred_in(item), self._made):
            if not node.call:
                raise ExpressionError(f"The parameter {node} has no value: it is not one of this problem's.")
            self._made[node] = _run(node.call, self._result)
        return _each(item, self._result)

    def _result(self, item: Any) -> Any:
        return self._made[item] if isinstance(item, Deferred) else item


def sample(item: Any) -> Any:
    """What `item` is at the made-up values."""
    return item.sample if isinstance(item, Deferred) else item


def in_order(roots: Iterable[Deferred], known: Container[Deferred] = ()) -> Iterator[Deferred]:
    """These and all that they are made of, each after its operands. A long sum is too deep for recursion."""
    seen, stack = set(), [(root, False) for root in roots][::-1]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen and node not in known:
            seen.add(node)
            stack += [(node, True), *((operand, False) for operand in node.operands[::-1])]


def deferred_in(item: Any) -> Iterator[Deferred]:
    if isinstance(item, Deferred):
        yield item
    elif isinstance(item, _NESTED):
        for part in item.values() if isinstance(item, dict) else item:
            yield from deferred_in(part)


def opaque(item: Any) -> np.ndarray:
    """An array of one object, which makes SciPy's sparse arrays give way as NumPy's do."""
    box = np.empty((), dtype=object)
    box[()] = item
    return box


def _holds_deferred(items: Any) -> bool:
    for item in items.values() if isinstance(items, dict) else items:
        if isinstance(item, Deferred) or (isinstance(item, _NESTED) and _holds_deferred(item)):
            return True
    return False


def _each(item: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(item, dict):
        return {key: _each(part, change) for key, part in item.items()}
    if isinstance(item, _NESTED):
        parts = [_each(part, change) for part in item]
        return parts if isinstance(item, list) else tuple(parts)
    return change(item)


def _private(item: Any) -> Any:
    return item.copy() if isinstance(item, np.ndarray) or sparse.issparse(item) else item


def _run(call: Any, value: Callable[[Any], Any]) -> Any:
    function, args, kwargs = _each(call, value)
    return function(*args, **kwargs)


def _call(name: str, owner: Any, /, *args: Any, **kwargs: Any) -> Any:
    return getattr(owner, name)(*args, **kwargs)
