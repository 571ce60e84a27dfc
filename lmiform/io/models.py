"""`load`: from a path and the options for what its file does not say, to a system or a result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from lmiform.errors import InputError
from lmiform.io import families, kinds, reading, results
from lmiform.io.assembly import assemble
from lmiform.io.finite_elements import Export
from lmiform.io.selection import select
from lmiform.io.signals import with_signals
from lmiform.numerics.arrays import sample_time
from lmiform.systems import FrequencyData, example


def load(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    variables: str | Mapping[str, str] | None = None,
    columns: str | Sequence[str] | None = None,
    inputs: Any = None,
    outputs: Any = None,
    result: bool = False,
    kind: str | None = None,
    mass: str | os.PathLike[str] | None = None,
    damping: str | os.PathLike[str] | None = None,
    rayleigh: tuple[float, float] | None = None,
    modal_damping: float | None = None,
    mapping: str | os.PathLike[str] | None = None,
    velocity: bool = False,
    box: Any = None,
    hull: bool = False,
) -> Any:
    """Read a StateSpace, a FrequencyData or a Family from a file, or build ``example:NAME``.

    Args:
        path: A MATLAB, Octave, .npz, JSON, Touchstone or universal file, a table or a workbook, or a Matrix
            Market folder or stem.
        dt: The sample time in seconds, in place of the file's; 0 for continuous time.
        variables: The struct or MATLAB object that holds the model, or the names of its parts:
            ``{"A": "Ar", "E": "M"}``, also written ``"A=Ar,E=M"``. An empty name leaves a part out.
            Of a workbook, the sheet.
        columns: What a table's columns hold, from the left, as in ``"hz,db,deg"``.
        inputs: The inputs to keep, counted from 0.
        outputs: The outputs to keep, counted from 0.
        result: Return the whole Result that `save` wrote, not only its model.
        kind: The kind of problem that the file holds, if a plug-in defines it and the file does not say.
        mass: The file of a mass matrix as Abaqus or Ansys exports it. `path` is then that of the stiffness,
            and `inputs` and `outputs` are degrees of freedom: rows, or a node and a direction as in "12:z".
        damping: With `mass`, the file of a damping matrix.
        rayleigh: With `mass`, the factors (α, β) of a damping α M + β K.
        modal_damping: With `mass`, the damping of every mode as a share of critical.
        mapping: With `mass`, the file in which Ansys gives the node of each row.
        velocity: With `mass`, whether the outputs are velocities and not displacements.
        box: For the terms A0, A1, ... of a Family, the range (low, high) of each parameter, or one for all.
            `variables` may name the terms, also as sums: ``"A0=K,A1=K2-K"``.
        hull: Whether the numbered matrices are whole models, of which the Family is the hull.

    Raises:
        InputError: The file cannot be read, or leaves open something that an option must settle.
    """
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"load takes the path of a file; got {path!r:.60}.")
    sample_time(dt)
    export = Export(mass, damping, rayleigh, modal_damping, mapping, bool(velocity))
    span = {"box": box, "hull": bool(hull)} if box is not None or hull else None
    if export.given:
        if result or dt or any(option is not None for option in (variables, columns, kind, span)):
            raise InputError("Exported matrices take no dt=, variables=, columns=, kind=, box= or result=.")
        return export.read(path, inputs, outputs)
    if result and any(option is not None for option in (dt, variables, columns, inputs, outputs, kind, span)):
        raise InputError(
            "A result's figures hold only for the model as it was saved. Give result=True alone."
        )
    if isinstance(path, str) and path.startswith("example:"):
        if result or any(option is not None for option in (dt, variables, columns, kind, span)):
            raise InputError("An example is complete as it is; only its inputs and outputs can be chosen.")
        system = example(path.removeprefix("example:"))
    else:
        try:
            # Overflow shows up as entries that are not finite, which are refused by name.
            with ExitStack() as cleanup, np.errstate(all="ignore"):
                system = _from_file(Path(path), cleanup, dt, variables, columns, result, kind, span)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if inputs is None and outputs is None:
        return system
    if not hasattr(system, "__getitem__"):
        raise InputError(
            f"A {type(system).__name__} has no channels to select. Leave inputs= and outputs= out."
        )
    return system[tuple(slice(None) if index is None else index for index in (outputs, inputs))]


def _from_file(
    path: Path,
    cleanup: ExitStack,
    dt: Any,
    variables: Any,
    columns: Any,
    result: bool,
    name: str | None,
    span: Any,
) -> Any:
    content = reading.read(path, cleanup, columns=columns, dt=dt, sheet=variables)
    if isinstance(content, FrequencyData):
        chooses = variables is not None and not reading.workbook.recognizes(path)
        if chooses or result or span or name not in (None, "samples"):
            raise InputError("It holds a frequency response, with no variables to choose or result to read.")
        suffix = path.suffix.lower()
        if columns is not None and (
            reading.touchstone.SUFFIX.fullmatch(suffix) or suffix in reading.uff.SUFFIXES
        ):
            raise InputError("A Touchstone or universal file states its own columns. Leave columns= out.")
        return content
    if columns is not None:
        raise InputError("It holds variables, not a table. Leave columns= out.")
    results.check_version(content)
    kind = kinds.kind_of(content, name) if name or variables is None else None
    if kind is not None and variables is not None:
        raise InputError(
            f"A problem of the kind '{name}' is read from {', '.join(kind.variables)}. Leave variables= out."
        )
    if kind:
        system = kinds.read_system(kind, content, dt)
    elif span or name == "family" or families.holds_family(content, variables):
        system = families.read_family(content, variables, dt, **span or {})
    else:
        system = assemble(select(content, variables), dt)
    system = with_signals(system, content) if variables is None else system
    return results.read_result(content, system) if result else system
