"""Systems and results as the variables that are written, and a result from those read back."""

import json
from typing import Any

import numpy as np

from lmiform import __version__
from lmiform.analysis.certificate import Certificate
from lmiform.analysis.norms import NORMS
from lmiform.errors import InputError
from lmiform.io import jsonfile
from lmiform.io.families import family_variables
from lmiform.io.kinds import kind_variables
from lmiform.io.matrices import SECOND_ORDER
from lmiform.io.signals import signal_variables
from lmiform.io.values import as_array
from lmiform.io.variables import Variables, resolved
from lmiform.reduction import Entry, Result, Trial
from lmiform.systems import Family, FrequencyData, SecondOrder, StateSpace, as_system

FORMAT_VERSION = 1
VERSION, FIGURES = "lmiform_format", "lmiform_result"


def system_variables(system: Any) -> Variables:
    if isinstance(system, Family):
        return {VERSION: FORMAT_VERSION} | family_variables(system)
    if type(system) not in (StateSpace, FrequencyData):
        if own := kind_variables(system):
            return {VERSION: FORMAT_VERSION} | own | signal_variables(system)
        system = as_system(system)
    names = ("A", "B", "C", "D", "E") if isinstance(system, StateSpace) else ("omega", "response")
    values = {name: getattr(system, name) for name in (*names, "dt")}
    if isinstance(system, SecondOrder):
        values |= {name: getattr(system, attribute) for name, attribute in SECOND_ORDER.items()}
    known = {name: value for name, value in values.items() if value is not None}
    return {VERSION: FORMAT_VERSION} | known | signal_variables(system)


def figures(result: Result) -> Variables:
    """All of a result but its model and the system that was reduced."""
    return result.to_dict() | {
        "bounds": [bound if np.isfinite(bound) else "inf" for bound in result.bounds],
        "weight": system_variables(result.weight) if isinstance(result.weight, StateSpace) else None,
        "input_weight": result.input_weight and system_variables(result.input_weight),
        "certificate": result.certificate and vars(result.certificate),
        "written_by": f"lmiform {__version__}",
    }


def figures_text(result: Result) -> str:
    return json.dumps(figures(result), default=jsonfile.plain, allow_nan=False)


def check_version(variables: Variables) -> None:
    if VERSION not in variables:
        return
    stored = as_array(VERSION, variables[VERSION])
    version = stored.sum() if np.prod(stored.shape) == 1 and stored.dtype.kind == "f" else np.nan
    if version > FORMAT_VERSION:
        raise InputError(
            f"It is in format {version:g}, from a newer lmiform; lmiform {__version__} reads up to format "
            f"{FORMAT_VERSION}. Upgrade lmiform to read it."
        )
    if not version >= 1:
        raise InputError(
            f"{VERSION} must be a version number, such as {FORMAT_VERSION}. The file is damaged."
        )


def _weight(stored: Any) -> StateSpace | None:
    return stored and StateSpace(**{name: stored.get(name) for name in (*"ABCD", "dt")})


def _certificate(stored: Any) -> Certificate | None:
    if stored is None:
        return None
    frequencies, weights = (np.array(stored[name], float) for name in ("frequencies", "weights"))
    poles = np.array(stored["poles"]["real"], float) + 1j * np.array(stored["poles"]["imag"], float)
    if frequencies.shape != weights.shape or (frequencies.ndim, poles.ndim) != (1, 1):
        raise ValueError
    return Certificate(
        bound=float(stored["bound"]),
        order=int(stored["order"]),
        frequencies=frequencies,
        weights=weights,
        poles=poles,
        transposed=bool(stored["transposed"]),
    )


def read_result(variables: Variables, model: Any) -> Result:
    if FIGURES not in variables or isinstance(model, FrequencyData):
        raise InputError("It holds a system, not a saved result. Leave result=True out.")
    stored = resolved(variables[FIGURES])
    try:
        stored = json.loads(stored) if isinstance(stored, str) else stored
        options = dict(stored["options"])
        if "band" in options:
            low, high = map(float, options["band"])
            options["band"] = [low, high]
        fields: dict[str, Any] = {
            name: float(stored[name]) for name in ("error", "relative_error", "seconds")
        }
        fields |= {name: str(stored[name]) for name in ("norm", "method", "origin")}
        for name in ("lower_bound", "gamma", "baseline_error", "worst_frequency", "backend", "strategy"):
            kind = str if name in ("backend", "strategy") else float
            fields[name] = None if stored[name] is None else kind(stored[name])
        fields["kind"] = stored.get("kind") and str(stored["kind"])
        fields["worst_parameters"] = tuple(map(float, stored.get("worst_parameters", ()))) or None
        if worst := stored.get("worst_entry"):
            place = (range(model.outputs).index(worst["output"]), range(model.inputs).index(worst["input"]))
            fields["worst_entry"] = Entry(*place, float(worst["error"]), float(worst["frequency"]))
            fields["rms_error"] = float(stored["rms_error"])
        built_in = fields["kind"] in (None, "model", "samples", "large-model")
        if (built_in and fields["norm"] not in NORMS) or stored["order"] != model.order:
            raise ValueError
        return Result(
            model=model,
            error_is_exact=bool(stored["error_is_exact"]),
            tried=tuple(Trial(str(trial["origin"]), float(trial["error"])) for trial in stored["tried"]),
            notes=tuple(map(str, stored["notes"])),
            options=options,
            details={str(name): float(value) for name, value in dict(stored.get("details", {})).items()},
            bounds=tuple(map(float, stored["bounds"])),
            certificate=_certificate(stored.get("certificate")),
            weight=_weight(stored["weight"]),
            input_weight=_weight(stored.get("input_weight")),
            **fields,
        )
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        raise InputError(
            f"The figures in {FIGURES} are damaged, or belong to another model. Leave result=True out to "
            "read the model alone."
        ) from None
