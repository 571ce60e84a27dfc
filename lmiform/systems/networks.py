"""The parameters of an electrical network: what each makes of the voltage and the current at a port."""

from typing import Any

import numpy as np

from lmiform.errors import InputError, unknown_name
from lmiform.numerics.arrays import Array, numbers

#: For each type of parameters, how its ports are driven: by a wave (S), a voltage (Y) or a current (Z).
#: A single letter holds for any number of ports.
DRIVES = {"S": "S", "Y": "Y", "Z": "Z", "G": "YZ", "H": "ZY"}
#: The definitions of a wave, by scikit-rf's names. They differ only at a complex reference impedance.
WAVES = ("power", "pseudo", "traveling")
USUAL_REFERENCE = 50.0


def drives(parameter: str, ports: int) -> str:
    """One letter a port."""
    return DRIVES[parameter] * (ports // len(DRIVES[parameter]))


def parameter_of(letters: str) -> str:
    return next(name for name in DRIVES if drives(name, len(letters)) == letters)


def read_parameter(parameter: Any, outputs: int, inputs: int) -> str:
    if not (isinstance(parameter, str) and parameter.upper() in DRIVES):
        raise unknown_name("type of parameters", parameter, DRIVES)
    parameter = parameter.upper()
    if outputs != inputs or (parameter in "GH" and inputs != 2):
        needed = "two ports" if parameter in "GH" else "an input and an output at each port"
        raise InputError(
            f"{parameter}-parameters have {needed}; this system has {outputs} outputs and {inputs} inputs. "
            "Select the same ports as inputs and as outputs."
        )
    return parameter


def read_reference(reference: Any, ports: int, samples: int | None) -> Array:
    """A read-only impedance a port; or a row of them a sample, if they vary. Real, if they all are."""
    values = numbers("reference", reference, complex_allowed=True)
    if values.shape not in ((), (1,), (ports,), (samples, ports)):
        raise InputError(
            f"reference is one impedance in ohms, or one for each of the {ports} ports; its shape is "
            f"{values.shape}."
        )
    if values.ndim == 2 and np.allclose(values, values[0], rtol=1e-9, atol=0):
        values = values[0]
    values = values if values.imag.any() else values.real
    return np.broadcast_to(values, (*values.shape[:-1], ports))


def port_maps(parameter: str, reference: Array, waves: str = "power") -> Array:
    """For each entry of `reference`, the 2 × 2 matrix from a port's (v, i) to its (input, output)."""
    if parameter != "S":
        maps = [
            np.eye(2) if drive == "Y" else np.eye(2)[::-1] for drive in drives(parameter, reference.shape[-1])
        ]
        return np.broadcast_to(maps, (*reference.shape, 2, 2))
    Z, one = reference, np.ones(reference.shape)
    root = {"power": np.sqrt(Z.real), "pseudo": np.abs(Z) / np.sqrt(Z.real), "traveling": np.sqrt(Z)}[waves]
    maps = np.array([[one, Z], [one, -(Z.conj() if waves == "power" else Z)]]) / (2 * root)
    return np.moveaxis(maps, (0, 1), (-2, -1))


def converted(response: Array, old: Array, new: Array) -> Array:
    """The same network's samples under other `port_maps`. NaN or LinAlgError if it has no such ones."""
    change = (new @ np.linalg.inv(old))[..., None]
    inputs, outputs = (
        change[..., row, 0, :] * np.eye(response.shape[1]) + change[..., row, 1, :] * response
        for row in (0, 1)
    )
    return np.linalg.solve(inputs.mT, outputs.mT).mT
