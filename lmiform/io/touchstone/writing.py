"""Samples of a network as Touchstone: version 1 where that can hold them as they are, and else version 2."""

import math

import numpy as np

from lmiform.errors import InputError, warn
from lmiform.io.touchstone.reading import SUFFIX
from lmiform.numerics.arrays import Array
from lmiform.systems import FrequencyData
from lmiform.systems.networks import USUAL_REFERENCE
from lmiform.systems.signals import Described, Signals, printable


def check_exportable(system: Described, suffix: str) -> None:
    """Refuse a name that would misstate the network."""
    found, ports, parameter = SUFFIX.fullmatch(suffix), system.inputs, str(system.parameter).lower()
    if found and found[1] and (int(found[1]) != ports or suffix[1] not in ("s", parameter)):
        raise InputError(
            f"These are the {system.parameter}-parameters of {ports} port{'s' * (ports > 1)}, so the name "
            f"must end in .s{ports}p or .ts, not in {suffix}."
        )
    if system.parameter == "S" and system.reference is None:
        raise InputError("The reference impedances are not known. State them by with_ports(reference=50).")


def text(samples: FrequencyData, suffix: str, title: str) -> str:
    check_exportable(samples, suffix)
    signals, ports = samples.signals or Signals(), samples.inputs
    reference = np.full(ports, USUAL_REFERENCE) if signals.reference is None else signals.reference
    resistive = reference.ndim == 1 and np.isrealobj(reference) and reference.min() > 0
    ohms = reference if resistive else np.full(ports, USUAL_REFERENCE)
    # Version 1 has one resistance, and divides other parameters by it in a way that readers disagree on.
    second = suffix == ".ts" or signals.parameter != "S" or np.ptp(ohms) > 0
    hertz, response, impedances = _rising(samples, np.broadcast_to(reference, (len(samples), ports)))

    lines = [f"! {title}"]
    lines += [f"! Port[{port}] = {printable(name)}" for port, name in enumerate(signals.outputs or (), 1)]
    lines += [f"! S-parameter uses the {signals.waves} definition"] * (not resistive)
    lines += ["[Version] 2.0"] * int(second) + [f"# Hz {signals.parameter} RI R {ohms[0]:.15g}"]
    if second:
        lines += [f"[Number of Ports] {ports}"] + ["[Two-Port Data Order] 21_12"] * (ports == 2)
        lines += [
            f"[Number of Frequencies] {len(hertz)}",
            f"[Reference] {' '.join(map(repr, ohms.tolist()))}",
        ]
        lines.append("[Network Data]")
    for frequency, matrix, row in zip(hertz, response, impedances, strict=True):
        rows = [matrix.T.ravel()] if ports == 2 else matrix
        parts = [_pairs(values[start : start + 4]) for values in rows for start in range(0, len(values), 4)]
        lines.append(f"{frequency:.15g} " + "\n  ".join(parts))
        if not resistive:
            lines.append(f"! Port Impedance {_pairs(row)}")
    return "\n".join([*lines, *["[End]"] * int(second), ""])


def _rising(samples: FrequencyData, reference: Array) -> tuple[Array, Array, Array]:
    """The frequencies in Hz as they are written, each once and rising, with responses and references."""
    written = [float(f"{abs(omega) / math.tau:.15g}") for omega in samples.omega]
    hertz, first, places, counts = np.unique(written, True, True, True)
    response = np.where(samples.omega[:, None, None] < 0, samples.response.conj(), samples.response)
    mean = np.zeros_like(response[first])
    np.add.at(mean, places, response / counts[places, None, None])
    if not np.allclose(mean[places], response, rtol=1e-12, atol=0):
        warn("Touchstone holds each frequency once, so the samples at a repeated one are averaged.")
    return hertz, mean, reference[first]


def _pairs(values: Array) -> str:
    return " ".join(f"{value.real!r} {value.imag!r}" for value in values.tolist())
