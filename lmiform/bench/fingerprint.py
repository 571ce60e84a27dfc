"""A digest of what decides a run, equal from one process to the next.

Pickles will not do: they hold addresses, file names and the order of sets.
"""

import dis
import hashlib
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.bench.pickling import is_users
from lmiform.systems import FrequencyData, SecondOrder, StateSpace

_DEEPEST = 40
#: What Python adds to a class, and which says nothing of what it computes.
_BOOKKEEPING = ("__", "_abc_")


def fingerprint(value: Any) -> str:
    """Covers data, options and the user's own code. Installed code counts by its name alone."""
    digest = hashlib.sha256()
    for piece in _pieces(value, {}, 0):
        data = piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece
        digest.update(b"%d:" % len(data))
        digest.update(data)
    return digest.hexdigest()[:24]


def _pieces(value: Any, entered: dict[int, int], depth: int) -> Iterator[str | bytes]:
    if value is None or isinstance(value, str | bytes | Number | PurePath | range | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype.str}{value.shape}"
        yield value.tobytes()
    elif id(value) in entered or depth > _DEEPEST:
        yield f"cycle {entered.get(id(value))}"
    else:
        entered[id(value)] = depth
        parts = _parts(value)
        yield f"{type(value).__name__} of {len(parts)}"
        for part in parts:
            yield from _pieces(part, entered, depth + 1)
        if not isinstance(value, type | FunctionType):  # Code is read once, however often it is called.
            del entered[id(value)]


def _parts(value: Any) -> list[Any]:
    if type(value) in (StateSpace, SecondOrder):
        return [value.A, value.B, value.C, value.D, value.E, value.dt]
    if type(value) is FrequencyData:
        return [value.omega, value.response, value.dt]
    if sp.issparse(value):
        M = sp.csr_array(value, copy=True)
        M.sum_duplicates()
        return [M.shape, M.data, M.indices.astype(np.int64), M.indptr.astype(np.int64)]
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: fingerprint(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, list | tuple | np.ndarray):
        return list(np.atleast_1d(value) if isinstance(value, np.ndarray) else value)
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, type | FunctionType):
        return _code(value) if is_users(value.__module__) else [value.__name__]
    if isinstance(value, MethodType | staticmethod | classmethod):
        return [value.__func__, getattr(value, "__self__", None)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if callable(value) and hasattr(value, "__name__"):
        return [value.__name__, getattr(value, "__wrapped__", None)]
    try:
        return [type(value), *value.__reduce_ex__(4)[1:3]]
    except Exception:  # Such as a lock, or a file.
        return [type(value)]


def _code(value: type | FunctionType) -> list[Any]:
    if isinstance(value, type):
        members = {
            name: member
            for name, member in vars(value).items()
            if name in ("__call__", "__post_init__") or not name.startswith(_BOOKKEEPING)
        }
        return [value.__name__, value.__bases__, members]
    steps = [step for step in _instructions(value.__code__) if step.opcode in dis.hasname]
    names = {step.argval for step in steps}
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    used = {name: value.__globals__[name] for name in read if name in value.__globals__}
    for name, module in list(used.items()):
        if isinstance(module, ModuleType) and is_users(module.__name__):
            used[name] = {part: vars(module)[part] for part in names if part in vars(module)}
    cells = []
    for cell in value.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # The variable has no value yet.
            cells.append(None)
    return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
