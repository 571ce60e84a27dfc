"""The goal that the arguments of `reduce` describe, checked against the system."""

from numbers import Real
from typing import Any

import numpy as np

from lmiform.analysis.goal import Goal
from lmiform.analysis.properties import read_properties
from lmiform.analysis.splitting import split
from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, Band, numbers
from lmiform.systems.conversion import as_system
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace


def read_goal(
    G: Any,
    norm: str,
    weight: Any = None,
    band: Any = None,
    preserve: Any = None,
    input_weight: Any = None,
    match_feedthrough: bool = False,
) -> Goal:
    properties, weighted = read_properties(preserve), weight is not None or input_weight is not None
    if (properties or weighted) and not hasattr(G, "outputs"):
        raise InputError(
            f"A {type(G).__name__} has no outputs for weight= or preserve= to act on. Leave them out."
        )
    for wanted in properties:
        wanted.require(G)
    if norm == "hankel" and (weighted or band is not None or properties):
        raise InputError("The Hankel norm takes no weight, band or property to preserve. Use norm='hinf'.")
    if match_feedthrough and not hasattr(G, "D"):
        raise InputError(f"A {type(G).__name__} has no feedthrough D to keep. Leave match_feedthrough= out.")
    relative = isinstance(weight, str) and weight == "relative"
    if relative and isinstance(G, StateSpace) and G.inputs != G.outputs:
        raise InputError(
            f"A relative error divides by the model, which is not invertible with {G.outputs} outputs and "
            f"{G.inputs} inputs. Select a square part, or give frequency samples, whose error is over ‖G‖."
        )
    return Goal(
        norm,
        None if relative else _read_weight(weight, G, "outputs"),
        _read_band(band, getattr(G, "dt", None)),
        properties,
        input_weight=_read_weight(input_weight, G, "inputs"),
        relative=G if relative else None,
        feedthrough=G.D if match_feedthrough else None,
    )


def weight_option(weight: Any) -> str | bool:
    """A weight as a plain value: its name, or whether there is one."""
    return weight if isinstance(weight, str) else weight is not None


def property_names(preserve: Any) -> Any:
    """`preserve` as plain values: a name, a list of names or None."""
    if isinstance(preserve, list | tuple):
        return [property_names(each) for each in preserve]
    return preserve if preserve is None or isinstance(preserve, str) else preserve.name


def _read_band(band: Any, dt: float | None) -> Band | None:
    if band is None:
        return None
    try:
        low, high = (float(edge) for edge in ((band,) if isinstance(band, str) else band))
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low < high:
        raise InputError(f"band must be (low, high) in rad/s, with 0 <= low < high; got {band!r}.")
    if dt is not None and low >= np.pi / dt:
        raise InputError(
            f"band starts at {low:g} rad/s, past the Nyquist frequency {np.pi / dt:g}. Lower it."
        )
    top = np.inf if dt is None else np.pi / dt
    return None if low == 0 and high >= top else (low, min(high, top))


def _read_weight(weight: Any, G: StateSpace | FrequencyData, side: str) -> StateSpace | Array | None:
    """`side` is "inputs" or "outputs"."""
    if weight is None:
        return None
    if isinstance(weight, str):
        raise InputError(
            f"The only weight with a name is weight='relative'; got {weight!r} for the {side}. "
            "To read a file, call lmiform.load first."
        )
    ports = getattr(G, side)
    if isinstance(weight, Real | list | np.ndarray) or (
        isinstance(weight, tuple) and all(map(np.isscalar, weight))
    ):
        values = numbers("weight", weight, complex_allowed=True)
        if values.shape not in ((), (ports, ports)):
            return _sample_weights(values, G, ports)
        weight = StateSpace.constant(numbers("weight", values), G.dt)
    W = as_system(weight)
    if not isinstance(W, StateSpace):
        raise InputError("A weight is a state-space model, a constant, or an array of one value per sample.")
    return _system_weight(W, G, side)


def _sample_weights(values: Array, G: StateSpace | FrequencyData, ports: int) -> Array:
    if not isinstance(G, FrequencyData):
        raise InputError(
            "Weight values need frequency samples. For a model, give the weight as a system, or as a "
            f"{ports} by {ports} matrix."
        )
    values = np.abs(np.atleast_1d(np.squeeze(values)))
    if values.shape != G.omega.shape or not values.any():
        raise InputError(
            f"weight needs one value for each of the {len(G)} samples, not all zero; its shape is "
            f"{values.shape}."
        )
    return values


def _system_weight(W: StateSpace, G: StateSpace | FrequencyData, side: str) -> StateSpace:
    """The weight without E, and with a channel for each port on that side of G."""
    ports = getattr(G, side)
    if W.dt != G.dt and W.order:
        raise InputError(f"The weight has dt={W.dt} and the model dt={G.dt}. Give both the same.")
    if W.D.shape not in ((1, 1), (ports, ports)):
        raise InputError(
            f"A weight has one channel, or is {ports} by {ports} to act on the {side}; this one is "
            f"{W.outputs} by {W.inputs}."
        )
    W, unstable = split(W)
    if unstable.order:
        raise InputError(
            "The weight is not stable. Mirror its unstable poles, and move integrators just left."
        )
    if not W.order and not W.D.any():
        raise InputError("The weight is zero, so every model would do. Give a nonzero weight.")
    copies = np.eye(ports // W.outputs)
    A, B, C, D = (np.kron(copies, M) for M in (W.A, W.B, W.C, W.D))
    return StateSpace(A, B, C, D, dt=G.dt)
