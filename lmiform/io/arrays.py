"""A model as named arrays, which is how .mat and .npz files hold it."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from lmiform.errors import InputError, LmiformWarning
from lmiform.systems import StateSpace

FORMAT_VERSION = 1
NAMES = ("A", "B", "C", "D", "E", "dt", "lmiform_format")
_DENSE_UP_TO = 5000


def from_arrays(arrays: Mapping[str, Any], *, dt: float | None = None) -> StateSpace:
    """The model with the matrices A, B and, where present, C, D and E. A given `dt` overrides theirs."""
    if np.any(np.asarray(arrays.get("lmiform_format", 1)) != FORMAT_VERSION):
        raise InputError("It was written in a newer format. Upgrade lmiform to read it.")
    found = {name: arrays[name] for name in "ABCDE" if name in arrays}
    faults = [f"{name} is complex" for name, matrix in found.items() if np.iscomplexobj(matrix)]
    if "A" not in found or "B" not in found:
        faults.append("there is no " + " or ".join(name for name in "ABC" if name not in found))
    if faults:
        raise InputError(f"A model needs real matrices A, B and C, but {' and '.join(faults)}.")
    matrices = {name: _real(name, matrix) for name, matrix in found.items()}
    if "C" not in matrices:
        warnings.warn("The file has no C; the transpose of B is used.", LmiformWarning, stacklevel=4)
        matrices["C"] = matrices["B"].T
    if dt is None and "dt" in arrays:
        stored = _real("dt", arrays["dt"])
        if stored.size > 1:
            raise InputError(f"dt must be one number; it has the shape {stored.shape}.")
        dt = float(stored.sum()) or None
    return StateSpace(**matrices, dt=dt)


def to_arrays(model: StateSpace, *, dense: bool) -> dict[str, Any]:
    """The arrays to store; with `dense`, for a format that holds no sparse matrices."""
    arrays = {name: getattr(model, name) for name in ("A", "B", "C", "D", "E", "dt")}
    stored = {name: value for name, value in arrays.items() if value is not None}
    for name, value in stored.items():
        if dense and sparse.issparse(value):
            if model.order > _DENSE_UP_TO:
                raise InputError(f"A sparse model of {model.order} states needs a .mat file.")
            stored[name] = value.toarray()
    return stored | {"lmiform_format": FORMAT_VERSION}


def _real(name: str, matrix: Any) -> Any:
    # Files keep whole numbers as uint8 or int16, on which negation and products wrap around.
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers; it holds {matrix.dtype}.")
    return matrix.astype(float)
