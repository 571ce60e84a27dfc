"""A model from a transfer function in a file: coefficients, zeros and poles, or second-order sections.

The file's own numbers go to `StateSpace`. Roots are taken here only to tell which time domain is meant.
Each builder takes the stated sample time: 0 for continuous time, and None if nothing says.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lmiform.errors import InputError, warn
from lmiform.io import limits, unnamed
from lmiform.io.assumptions import MOST_INTEGRATORS, time_domain
from lmiform.io.selection import Selection
from lmiform.io.values import as_array, is_vector
from lmiform.io.variables import Deferred, resolved
from lmiform.numerics.arrays import Array, dense, numbers
from lmiform.systems import StateSpace

#: One array for each output and input.
_Grid = list[list[Array]]

_MOST_ENTRIES = 2000
#: A longer numerator over a constant is a digital filter, and not a controller with derivatives.
_LONGEST_POLYNOMIAL = 3


def from_polynomials(parts: Selection, dt: float | None) -> StateSpace:
    """``num`` and ``den``, in descending powers."""
    num, den = (_polynomials(role, parts.raw(role)) for role in ("num", "den"))
    den = _shared(
        den, num, "num and den must have one polynomial for each output and input, or share one den."
    )
    limits.check_shape("The realization", [sum(entry.size for row in den for entry in row)] * 2)
    variable = resolved(parts.variables.get("Variable"))
    if isinstance(variable, str) and variable in ("z^-1", "q^-1"):
        return _digital(num, den, _filter_time(parts, dt, None))
    is_plain = len(num) == 1 and not _is_grid(parts.raw("num"))
    b, a = num[0][0], den[0][0]
    if is_plain and dt != 0 and np.trim_zeros(b, "f").size > a.size and a[:1].any():
        if a.size == 1 and (dt or parts.names("fs") or b.size > _LONGEST_POLYNOMIAL):
            warn(
                "num over a constant den is not causal in descending powers, so it is read as the taps of an "
                "FIR filter, in powers of 1/z. Name them b and a to say so."
            )
            return _digital(num, den, _filter_time(parts, dt, None))
        if dt:
            raise InputError(
                "num is longer than den, which is not causal in descending powers of z. If they are a "
                "filter's coefficients, in powers of 1/z, give "
                f"variables='b={parts.names('num')[0]},a={parts.names('den')[0]}'."
            )
    if dt is None and a.size > MOST_INTEGRATORS + 1 and not a[1:].any():  # An FIR filter.
        dt = _filter_time(parts, dt, None)
    elif dt is None and parts.names("fs"):
        dt = _time_beside_rate(parts, _roots([entry for row in den for entry in row]))
    return StateSpace.from_tf(_unwrapped(num), _unwrapped(den), dt)


def from_coefficients(parts: Selection, dt: float | None) -> StateSpace:
    """``b`` and ``a`` as SciPy and MATLAB design them: in powers of 1/z, or descending powers of s."""
    b, a = (_vector(role.lower(), parts.needed(role)) for role in "BA")
    dt = _filter_time(parts, dt, None if a.size == 1 else [a])
    return _digital([[b]], [[a]], dt) if dt else StateSpace.from_tf(b, a)


def from_taps(parts: Selection, dt: float | None) -> StateSpace:
    """The impulse response of an FIR filter."""
    name = parts.names("taps")[0]
    if dt == 0 or (dt is None and not parts.names("fs") and not unnamed.TAPS.fullmatch(name)):
        raise InputError(
            f"It holds no model but a list of numbers{f', {name}' * (name != unnamed.NAME)}. If those are "
            "the taps of an FIR filter, give its sample time as dt=SECONDS, or 1 if it has none."
        )
    return _digital([[_vector(name, parts.needed("taps"))]], [[np.ones(1)]], _filter_time(parts, dt, None))


def from_roots(parts: Selection, dt: float | None) -> StateSpace:
    """Zeros, poles and gain: for several channels, cell arrays and a matrix."""
    zeros, poles = (_root_lists(role, parts.raw(role)) for role in ("zeros", "poles"))
    poles = _shared(poles, zeros, "zeros and poles must have one list for each output and input.")
    limits.check_shape("The realization", [sum(entry.size for row in poles for entry in row)] * 2)
    gain, shape = numbers("gain", _small("gain", parts.needed("gain"))), (len(zeros), len(zeros[0]))
    if gain.shape != shape and not (1 in shape and gain.size == max(shape)):
        raise InputError(
            f"The gain must be one number for each list of zeros, {shape[0]} by {shape[1]}; its shape is "
            f"{gain.shape}."
        )
    if dt is None and poles[0][0].size > MOST_INTEGRATORS and not poles[0][0].any():  # An FIR filter.
        dt = _filter_time(parts, dt, None)
    elif dt is None and parts.names("fs"):
        dt = _time_beside_rate(parts, np.concatenate([entry for row in poles for entry in row]))
    gains = gain.item() if gain.size == 1 else gain.reshape(shape)
    return StateSpace.from_zpk(_unwrapped(zeros), _unwrapped(poles), gains, dt)


def from_sections(parts: Selection, dt: float | None) -> StateSpace:
    """Rows of ``b0 b1 b2 a0 a1 a2``, with MATLAB's gain or scale values if the file has them."""
    sos = np.atleast_2d(numbers("sos", _small("sos", parts.needed("sos"))))
    if sos.ndim != 2 or sos.shape[1] != 6:
        raise InputError(f"sos must have a row of 6 coefficients for each section; its shape is {sos.shape}.")
    role = "G" if parts.names("G") or parts.is_renamed("G") else "gain"
    stored = parts.optional(role)
    gains = np.ones(1) if stored is None else numbers("g", _small("g", stored))
    if gains.size not in (1, len(sos), len(sos) + 1):
        raise InputError(
            f"{parts.names(role)[0]} beside sos must be one gain, or a scale value for each section; its "
            f"shape is {gains.shape}. If it is neither, give variables='{role}='."
        )
    if role == "gain" and stored is not None and not parts.is_renamed(role):
        name = parts.names(role)[0]
        raise InputError(
            f"The gain {name} may or may not be part of sos already. Give variables='g={name}' to apply "
            "it, or variables='g=' to leave it out."
        )
    G = StateSpace.from_sos(sos, _filter_time(parts, dt, list(sos[:, 3:])) or None)
    return G if stored is None else G * float(gains.prod())


def period(parts: Selection) -> float | None:
    """The sample time that the file's sample rate gives."""
    stored = parts.optional("fs")
    if stored is None:
        return None
    rate = numbers("fs", _small("fs", stored))
    if rate.size != 1 or not rate.item() > 0:
        raise InputError(f"{parts.names('fs')[0]} must be one positive sample rate. Give dt=SECONDS.")
    return 1 / rate.item()


def _filter_time(parts: Selection, dt: float | None, denominators: Sequence[Array] | None) -> float:
    """The sample time of a filter, or 0. One with no `denominators` to judge by is digital."""
    if (dt := period(parts) if dt is None else dt) is not None:
        return dt
    domain = "discrete" if denominators is None else time_domain(_roots(denominators))
    if domain is None:
        raise InputError(
            "The file does not say whether the filter is digital or analog. Give dt=SECONDS if it is "
            "digital (1 if it has no sample time), or dt=0 if it is analog."
        )
    if domain == "continuous":
        warn("The filter is read as analog, since it is stable only as such. Give dt=0, or else dt=SECONDS.")
        return 0.0
    warn("The filter is read as digital, with no stated sample time; 1 s is used. Give dt=SECONDS to set it.")
    return 1.0


def _time_beside_rate(parts: Selection, poles: Array) -> float | None:
    """A sample rate beside a transfer function may be that of a signal, so the poles must agree."""
    domain = time_domain(poles)
    if domain is None:
        name = parts.names("fs")[0]
        warn(
            f"{name} is not used, and the model is read as continuous. If it is discrete at that rate, give "
            f"variables='fs={name}'; if not, give dt=0."
        )
    return period(parts) if domain == "discrete" else None


def _roots(polynomials: Sequence[Array]) -> Array:
    try:
        return np.concatenate([np.roots(coefficients) for coefficients in polynomials])
    except np.linalg.LinAlgError:  # The coefficients overflow, which tells nothing of the time domain.
        return np.zeros(0)


def _digital(num: _Grid, den: _Grid, dt: float) -> StateSpace:
    """From powers of 1/z: padded to one length, the same coefficients are in descending powers of z."""

    def padded(grid: _Grid, other: _Grid) -> Any:
        rows = (zip(*pair, strict=True) for pair in zip(grid, other, strict=True))
        return _unwrapped([[np.pad(p, (0, max(q.size - p.size, 0))) for p, q in row] for row in rows])

    if not dt:
        return StateSpace.from_tf(_unwrapped(num), _unwrapped(den))
    return StateSpace.from_tf(padded(num, den), padded(den, num), dt)


def _is_grid(value: Any) -> bool:
    """Whether this is a cell array or nested list that holds arrays, rather than a matrix of numbers."""
    has_rows = isinstance(value, list) and value and all(isinstance(row, list) and row for row in value)
    arrays = list | dict | Deferred | np.ndarray
    return bool(has_rows) and any(isinstance(cell, arrays) for row in value for cell in row)


def _cells(name: str, grid: list[list[Any]], *, complex_allowed: bool = False) -> _Grid:
    limits.check_members(name, sum(map(len, grid)))
    # Octave's transfer functions wrap each polynomial in an object.
    cells = ([resolved(cell) for cell in row] for row in grid)
    bare = ([cell.get("poly", cell) if isinstance(cell, dict) else cell for cell in row] for row in cells)
    return [[_vector(name, as_array(name, cell), complex_allowed) for cell in row] for row in bare]


def _polynomials(name: str, value: Any) -> _Grid:
    """From one row, one row an output, or a cell array of rows."""
    if _is_grid(value):
        return _cells(name, value)
    array = _small(name, as_array(name, value))
    rows = array if array.ndim == 2 and min(array.shape) > 1 else [array]
    return [[_vector(name, row)] for row in rows]


def _root_lists(name: str, value: Any) -> _Grid:
    return _cells(name, value if _is_grid(value) else [[value]], complex_allowed=True)


def _shared(below: _Grid, above: _Grid, fault: str) -> _Grid:
    """The denominators of all channels, of which the file may hold one for all."""
    if len(below) == len(below[0]) == 1:
        below = [below[0] * len(row) for row in above]
    if [len(row) for row in above] != [len(row) for row in below] or len({len(row) for row in above}) != 1:
        raise InputError(fault)
    return below


def _unwrapped(grid: _Grid) -> Any:
    return grid[0][0] if len(grid) == len(grid[0]) == 1 else grid


def _vector(name: str, matrix: Any, complex_allowed: bool = False) -> Array:
    array = numbers(name, _small(name, matrix), complex_allowed=complex_allowed)
    if array.size > 1 and not is_vector(array.shape):
        hint = ' In JSON, complex numbers are written {"real": [...], "imag": [...]}.' * complex_allowed
        raise InputError(f"{name} must be one row or column of numbers; its shape is {array.shape}.{hint}")
    return array.ravel()


def _small(name: str, matrix: Any) -> Array:
    if np.prod(matrix.shape, dtype=float) > _MOST_ENTRIES:
        raise InputError(
            f"{name} has over {_MOST_ENTRIES:,} entries, too many for a transfer function. Give matrices."
        )
    return dense(matrix)
