"""A system's `Signals`, as one variable of a file."""

import json
from dataclasses import fields
from typing import Any

from lmiform.errors import InputError, warn
from lmiform.io import jsonfile
from lmiform.io.values import as_array
from lmiform.io.variables import Variables, resolved
from lmiform.numerics.arrays import numbers
from lmiform.systems import FrequencyData
from lmiform.systems.networks import WAVES, read_parameter, read_reference
from lmiform.systems.signals import Described, Signals, named, read_names

SIGNALS = "lmiform_signals"


def signal_variables(system: Any) -> Variables:
    if not isinstance(system, Described) or system.signals is None:
        return {}
    record = {field.name: getattr(system.signals, field.name) for field in fields(Signals)}
    if isinstance(system, FrequencyData):
        del record["omega"]
    known = {name: value for name, value in record.items() if value is not None}
    return {SIGNALS: json.dumps(known, default=jsonfile.plain)}


def with_signals(system: Any, variables: Variables) -> Any:
    """The system with what the file says of its signals. The user may have edited its matrices since."""
    if SIGNALS not in variables or not isinstance(system, Described):
        return system
    try:
        return named(system, _signals(json.loads(resolved(variables[SIGNALS])), system))
    except (ValueError, TypeError, AttributeError, RecursionError):
        warn(f"{SIGNALS} is damaged or belongs to another system, so its names and ports are left out.")
        return system


def _signals(record: Variables, system: Described) -> Signals:
    omega, parameter, reference = (record.get(name) for name in ("omega", "parameter", "reference"))
    if isinstance(system, FrequencyData):
        omega = system.omega
    elif omega is not None:
        omega = numbers("omega", omega).ravel()
    if reference is not None:
        samples = None if omega is None else len(omega)
        reference = read_reference(as_array("reference", reference), system.inputs, samples)
    if (waves := record.get("waves", WAVES[0])) not in WAVES:
        raise InputError(f"Waves are one of {WAVES}.")
    return Signals(
        outputs=read_names(record.get("outputs"), system.outputs),
        inputs=read_names(record.get("inputs"), system.inputs),
        hertz=bool(record.get("hertz")),
        parameter=None if parameter is None else read_parameter(parameter, system.outputs, system.inputs),
        reference=reference,
        waves=waves,
        omega=omega,
    )
