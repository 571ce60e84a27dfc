"""Networks for other programs: what a SPICE subcircuit or a Touchstone file is made from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lmiform import __version__
from lmiform.errors import InputError
from lmiform.io import spice, touchstone
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import pole_grid, slowest_rate
from lmiform.reduction import Result
from lmiform.reduction.selection import as_problem
from lmiform.systems import FrequencyData, StateSpace, to_continuous, unwarp, without_mass
from lmiform.systems.signals import Described, Signals, named

SPICE = ".sp"


def is_export(suffix: str) -> bool:
    return suffix == SPICE or bool(touchstone.SUFFIX.fullmatch(suffix))


def check_exportable(system: Any, suffix: str) -> None:
    """Refuse a system if neither it nor a model of it can be written in this format."""
    if not isinstance(system, Described):
        raise InputError(f"A {type(system).__name__} is not a network, so it cannot be written as {suffix}.")
    if system.parameter is None:
        raise InputError(
            f"A {suffix} file needs to know what the inputs and outputs are. State it by "
            "with_ports(parameter='S'), or Y or Z. Part of a network needs the same ports on both sides."
        )
    if suffix == SPICE:
        spice.check_exportable(system)
    else:
        touchstone.check_exportable(system, suffix)


def exported(path: Path, source: Any, omega: Any) -> str:
    """The text of the file, for a system or a result."""
    result = source if isinstance(source, Result) else None
    system, suffix = result.model if result else as_problem(source), path.suffix.lower()
    check_exportable(system, suffix)
    title = f"Written by lmiform {__version__}"
    if isinstance(system, FrequencyData):
        if suffix == SPICE or omega is not None:
            raise InputError(
                "Samples have no circuit, and no other frequencies. Fit a model by reduce first."
            )
        return touchstone.text(system, suffix, f"{title}.")
    title += f": a model of order {system.order}" + (f" with error {result.error:.4g}." if result else ".")
    if suffix != SPICE:
        return touchstone.text(_sampled(system, omega), suffix, title)
    asked = np.atleast_1d(result.options.get("preserve", [])).tolist() if result else []
    return spice.subcircuit(
        system, path.stem, title, {name.replace("passivity", "positive-real") for name in asked}
    )


def _sampled(model: StateSpace, omega: Any) -> FrequencyData:
    signals = model.signals or Signals()
    if omega is None:
        omega = _around_poles(model) if signals.omega is None else signals.omega
    elif signals.reference is not None and signals.reference.ndim > 1:
        if signals.parameter == "S":
            raise InputError(
                "The reference impedances are known only at the samples' frequencies. Leave omega= out."
            )
        signals = replace(signals, reference=None)
    return named(FrequencyData(omega, model.response(omega), model.dt), signals)


def _around_poles(model: StateSpace) -> Array:
    """From zero to a decade above the fastest pole, closely enough to interpolate, and on no pole."""
    poles = to_continuous(without_mass(model)).poles()
    slowest = slowest_rate(poles)
    least, top = 1e-6 * np.maximum(np.abs(poles), slowest), 10 * np.abs(poles).max(initial=slowest)
    grid = pole_grid(1j * poles.imag - np.maximum(np.abs(poles.real), least), spacing=0.1, band=(0, top))
    for pole, width in zip(poles, least, strict=True):
        grid = grid[np.abs(1j * grid - pole) > width / 2]
    return unwarp(grid, model.dt)
