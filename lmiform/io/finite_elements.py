"""A second-order model from the matrices that a finite-element program exports, one a file."""

import os
import re
from dataclasses import dataclass, fields
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError, warn
from lmiform.io import harwell, limits, market
from lmiform.io.text import read_numbers, read_text
from lmiform.io.variables import from_triplets
from lmiform.numerics.arrays import MAX_DENSE_STATES, Array, numbers
from lmiform.numerics.vibration import is_symmetric, normal_modes
from lmiform.systems import SecondOrder

_DIRECTIONS = {
    name: number
    for names in ("x y z rx ry rz", "ux uy uz rotx roty rotz")
    for number, name in enumerate(names.split(), 1)
}
#: A degree of freedom is labelled by its node times this, plus its direction.
_PER_NODE = 100
#: Abaqus marks a fixed degree of freedom by a stiffness of 1e36.
_FIXED = 1e35


class _Entries(NamedTuple):
    """A matrix whose rows and columns are counted from 0 or, if it is `labelled`, are labels."""

    rows: Array
    columns: Array
    values: Array
    size: int
    labelled: bool = False


@dataclass(frozen=True)
class Export:
    """The arguments of `load` that go with the file of a stiffness matrix."""

    mass: Any = None
    damping: Any = None
    rayleigh: Any = None
    modal_damping: Any = None
    mapping: Any = None
    velocity: bool = False

    @property
    def given(self) -> list[str]:
        return [each.name for each in fields(self) if getattr(self, each.name) is not each.default]

    def read(self, stiffness: Any, inputs: Any, outputs: Any) -> SecondOrder:
        """The model with forces at `inputs` and sensors at `outputs`. Either stands for both."""
        if self.mass is None:
            raise InputError(f"{self.given[0]}= goes with exported matrices. Give the file of mass= too.")
        if inputs is None and outputs is None:
            raise InputError(
                "Exported matrices have no ports. Give inputs= and outputs= as degrees of freedom."
            )
        paths = [stiffness, self.mass] + [self.damping] * (self.damping is not None)
        (K, M, *dampers), labels = _assembled([_from_file(path, _entries) for path in paths])
        if self.mapping is not None:
            if labels is not None:
                raise InputError("The matrices name their own nodes. Leave mapping= out.")
            labels = _from_file(self.mapping, lambda name, text: _mapping(name, text, K.shape[0]))
        attached = sum(abs(X).sum(axis=1) for X in (K, M, *dampers)) > 0
        free = attached & (K.diagonal() < _FIXED)
        if inputs is None or outputs is None:
            inputs = outputs = outputs if inputs is None else inputs
        B, C = (_selection(ports, labels, free) for ports in (inputs, outputs))
        K, M, *dampers = (X[free][:, free] for X in (K, M, *dampers))
        if self.rayleigh is not None:
            alpha, beta = _factors("rayleigh", self.rayleigh, (2,), "(α, β), for the damping α M + β K")
            dampers.append(alpha * M + beta * K)
        if self.modal_damping is not None:
            ratio = _factors("modal_damping", self.modal_damping, (), "a share of critical, such as 0.02")
            M, K, dampers, B, C = _in_modes(M, K, dampers, B, C, float(ratio))
        if not dampers:
            warn("The model is undamped. To damp it, give rayleigh=, modal_damping= or damping=.")
        damping = sum(dampers[1:], dampers[0]) if dampers else None
        return SecondOrder(M, damping, K, B, *((None, C.T) if self.velocity else (C.T, None)))


def _from_file(path: Any, parse: Any) -> Any:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(
            f"mass=, damping= and mapping= take the path of a file; got {path!r:.60}. For damping by "
            "numbers, give rayleigh= or modal_damping=."
        )
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError("It is a folder, a device or a pipe. Give the name of a file.")
        return parse(Path(path).name, read_text(Path(path)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entries(name: str, text: str) -> _Entries:
    if harwell.recognizes(text):
        matrix = harwell.matrix(name, text)
    elif "matrixmarket" in text[:200].lower():
        matrix = sp.coo_array(market.matrix(name, text))
    else:
        table = numbers(name, read_numbers(name, re.sub(r"(?m)^[ \t]*[*%#].*", "", text).replace(",", " ")))
        if table.shape[1] not in (3, 5) or np.any(table[:, :-1] % 1) or np.abs(table[:, :-1]).max() > 1e12:
            raise InputError(
                "An exported matrix is in the Matrix Market or the Harwell-Boeing format, or has the lines "
                "'row, column, value' or 'node, direction, node, direction, value' that Abaqus writes."
            )
        places = table[:, :-1].astype(np.int64)
        if table.shape[1] == 5:
            rows, columns = (places[:, ::2] * _PER_NODE + places[:, 1::2]).T
            return _Entries(rows, columns, table[:, -1], 0, labelled=True)
        matrix = from_triplets(name, (places.max(),) * 2, places[:, 0] - 1, places[:, 1] - 1, table[:, -1])
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The matrix must be square; its shape is {matrix.shape}.")
    matrix = sp.coo_array(matrix)
    return _Entries(matrix.row, matrix.col, numbers(name, matrix.data), matrix.shape[0])


def _assembled(files: list[_Entries]) -> tuple[list[Any], Array | None]:
    """The matrices in one numbering, and the label of each row if the files have labels."""
    labelled, size = files[0].labelled, max(each.size for each in files)
    if any(each.labelled != labelled for each in files):
        raise InputError("Some of the matrices name nodes and some do not. Export all in one format.")
    labels = None
    if labelled:
        labels = np.unique(np.concatenate([side for each in files for side in each[:2]]))
        size = len(labels)
    elif size > files[0].size:
        raise InputError(
            f"The stiffness has {files[0].size:,} rows, and another matrix has {size:,}. Export all from "
            "one model."
        )
    matrices = []
    for rows, columns, values, *_ in files:
        if labels is not None:
            rows, columns = np.searchsorted(labels, rows), np.searchsorted(labels, columns)
        X = sp.csr_array((values, (rows, columns)), shape=(size, size))
        off = X - sp.diags_array(X.diagonal())
        # The triangle that Abaqus stores is one in its own order of the nodes.
        matrices.append(X if off.multiply(off.T).count_nonzero() else X + off.T)
    return matrices, labels


def _mapping(name: str, text: str, size: int) -> Array:
    """The label of each row, from the table that HBMAT writes, or from the nodes in the solver's order."""
    if table := re.findall(r"(?m)^[ \t]*([0-9]{1,9})[ \t]+([0-9]{1,12})[ \t]+([A-Za-z]+)[ \t]*$", text):
        table.sort(key=lambda line: int(line[0]))
        if [int(line[0]) for line in table] == list(range(1, size + 1)):
            labels = [int(node) * _PER_NODE + _DIRECTIONS.get(way.lower(), 0) for _, node, way in table]
            return np.array(labels)
    else:
        nodes = market.matrix(name, text)
        if not sp.issparse(nodes) and 1 in nodes.shape and size in (3 * nodes.size, 6 * nodes.size):
            return (nodes.reshape(-1, 1) * _PER_NODE + np.arange(size // nodes.size) + 1).ravel()
    raise InputError(
        f"A mapping has a line 'equation, node, direction' for each of the {size:,} rows, or lists the "
        "nodes, each of which then has three or six rows."
    )


def _selection(ports: Any, labels: Array | None, free: Array) -> Array:
    """A column for each port, with a one in its row among those that are `free`."""
    listed = [ports] if isinstance(ports, str) or not np.iterable(ports) else list(ports)
    limits.check_shape("The matrix of ports", (len(free), len(listed)))
    matrix = np.zeros((len(free), len(listed)))
    for column, port in enumerate(listed):
        row = _row(port, labels, len(free))
        if not free[row]:
            raise InputError(f"The degree of freedom {port} is fixed, or not in use. Choose another.")
        matrix[row, column] = 1
    return matrix[free]


def _row(port: Any, labels: Array | None, size: int) -> int:
    if isinstance(port, Integral) and not isinstance(port, bool) and 0 <= int(port) < size:
        return int(port)
    found = re.fullmatch(r"([0-9]{1,12}):([1-9][0-9]?|[a-z]+)", str(port).lower())
    if found is None or not (found[2].isdigit() or found[2] in _DIRECTIONS):
        raise InputError(
            f"There is no degree of freedom {port!r:.40}. Give a row from 0 to {size - 1}, or a node and a "
            "direction among x, y, z, rx, ry and rz, as in '12:z'."
        )
    if labels is None:
        raise InputError(
            f"These files do not say which row is {port}. Give the row, or the file of mapping=."
        )
    rows = np.flatnonzero(labels == int(found[1]) * _PER_NODE + (_DIRECTIONS.get(found[2]) or int(found[2])))
    if not rows.size:
        raise InputError(f"The matrices have no degree of freedom {port}. It may be fixed; choose another.")
    return int(rows[0])


def _factors(name: str, value: Any, shape: tuple[int, ...], meaning: str) -> Array:
    factors = numbers(name, value)
    if factors.shape != shape or np.any(factors < 0):
        raise InputError(f"{name}= is {meaning}, and is not negative; got {value!r:.60}.")
    return factors


def _in_modes(M: Any, K: Any, dampers: list[Any], B: Array, C: Array, ratio: float) -> tuple[Any, ...]:
    """The same in modal coordinates, the only ones in which modal damping is sparse."""
    if K.shape[0] > MAX_DENSE_STATES or not (is_symmetric(M) and is_symmetric(K)):
        raise InputError(
            f"Modal damping takes all modes, so the matrices must be symmetric with at most "
            f"{MAX_DENSE_STATES:,} rows; these have {K.shape[0]:,}. Give rayleigh= instead."
        )
    squares, shapes, massless = normal_modes(M, K)
    V, extra = np.hstack([shapes, massless]), massless.shape[1]
    M, K, modal = (
        sp.diags_array(np.append(values, [rest] * extra))
        for values, rest in (
            (np.ones(len(squares)), 0),
            (squares, 1),
            (2 * ratio * np.abs(squares) ** 0.5, 0),
        )
    )
    return M, K, [modal, *(V.T @ (X @ V) for X in dampers)], V.T @ B, V.T @ C
