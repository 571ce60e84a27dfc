"""A system from the variables that were selected for it."""

from typing import Any

import numpy as np

from lmiform.errors import InputError, warn
from lmiform.io import filters, limits, matrices
from lmiform.io.assumptions import check_time_domain
from lmiform.io.selection import Selection
from lmiform.io.values import as_array, find
from lmiform.io.variables import resolved
from lmiform.numerics.arrays import dense, numbers, sample_time
from lmiform.systems import FrequencyData, StateSpace

_DELAYS = ("inputdelay", "outputdelay", "iodelay", "iodelaymatrix", "internaldelay")
_BUILDERS = {
    "state space": matrices.first_order,
    "second order": matrices.second_order,
    "polynomials": filters.from_polynomials,
    "filter": filters.from_coefficients,
    "taps": filters.from_taps,
    "roots": filters.from_roots,
    "sections": filters.from_sections,
}


def assemble(parts: Selection, dt: float | None) -> StateSpace | FrequencyData:
    """The system in `parts`. A given `dt` overrides the stored one, and 0 means continuous time."""
    _check_properties(parts)
    form = parts.form or ""
    stated = stored_time(parts) if dt is None else dt
    if form == "samples":
        return _samples(parts, sample_time(stated))
    G = _BUILDERS[form](parts, stated)
    if dt is None and stated != 0 and "lmiform_format" not in parts.variables:
        check_time_domain(G)
    return G


def _check_properties(parts: Selection) -> None:
    """The properties that MATLAB's models have beside their numbers."""
    for name, value in parts.variables.items():
        if name.lower() in _DELAYS and abs(as_array(name, value)).sum():
            raise InputError(
                f"The model has a delay ({name}). Replace it by a Padé approximation first: in MATLAB, with "
                "pade, or with absorbDelay for a discrete model or samples."
            )
    unit = resolved(parts.variables.get("TimeUnit"))
    if isinstance(unit, str) and unit not in ("", "seconds"):
        warn(
            f"The model counts time in {unit[:20]}, and is read as it is: where a figure says seconds, it "
            "means that unit. To convert it, use chgTimeUnit in MATLAB."
        )


def stored_time(parts: Selection) -> float | None:
    """The file's sample time: 0 if it says that the model is continuous, and None if it does not say."""
    times = set()
    for name in parts.names("dt"):
        value = find(parts.variables, name)
        if value is None:
            continue
        stored = as_array(name, value)
        if np.prod(stored.shape) > 1:
            raise InputError(f"{name} must be one sample time; its shape is {stored.shape}. Give dt=SECONDS.")
        time = float(numbers(name, stored).sum())
        if time == -1 or value is True:
            warn("The model is discrete with no stated sample time; 1 s is used. Give dt=SECONDS to set it.")
            time = 1.0
        times.add(0.0 if time == -2 else time)  # Octave marks a static gain with -2.
    if len(times) > 1:
        raise InputError(f"{' and '.join(parts.names('dt'))} give different sample times. Give dt=SECONDS.")
    if times:
        return sample_time(times.pop()) or 0.0
    if parts.is_renamed("fs"):
        return filters.period(parts)
    return 0.0 if parts.names("dt") else None


def _samples(parts: Selection, dt: float | None) -> FrequencyData:
    omega, response = parts.needed("omega"), parts.needed("response")
    omega, response = numbers("omega", _dense_samples(omega)), _dense_samples(response)
    if response.ndim == 3 and len(response) != omega.size == response.shape[2]:
        response = np.moveaxis(response, 2, 0)  # As MATLAB's freqresp returns it.
    return FrequencyData(omega, response, dt)


def _dense_samples(matrix: Any) -> Any:
    limits.check_shape("The samples", matrix.shape)
    return dense(matrix)
