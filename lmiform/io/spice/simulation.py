"""The response of a netlist, by nodal analysis of its text. It knows nothing of how that was made."""

from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lmiform.numerics.arrays import Array


def simulated(lines: list[str], pins: list[str], maps: Array, omega: Array) -> Array:
    """The network's parameters, as the `port_maps` of its pins define them; NaN where it is singular."""
    ports = len(pins)
    # The unknowns are the currents into the pins, and then the voltages. Ground is dropped at the end.
    index = defaultdict(count(ports + 1).__next__, {"0": 0})
    currents, voltages = np.arange(1, ports + 1), np.array([index[pin] for pin in pins])
    entries: list[tuple[Any, Any, complex]] = []
    for line in lines:
        name, *nodes, text = line.split()
        plus, minus, *control = (index[node] for node in nodes)
        high, low = control or (plus, minus)
        value = 1 / float(text) if name[0] == "R" else {"G": 1, "C": 1j}[name[0]] * float(text)
        entries += [(plus, high, value), (plus, low, -value), (minus, high, -value), (minus, low, value)]
    for current, voltage, (by_voltage, by_current) in zip(currents, voltages, maps[:, 0], strict=True):
        entries += [(voltage, current, -1), (current, voltage, by_voltage), (current, current, by_current)]
    rows, columns, values = zip(*entries, strict=True)
    admittance = sp.csc_array((np.array(values, complex), (rows, columns)))[1:, 1:]
    inputs = np.eye(admittance.shape[0], ports, dtype=complex)
    response = np.full((len(omega), ports, ports), np.nan + 0j)
    for sample, frequency in enumerate(omega):
        matrix = sp.csc_array(admittance.real + 1j * frequency * admittance.imag)
        try:
            factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
        except RuntimeError:
            continue
        X = factors.solve(inputs)
        X += factors.solve(inputs - matrix @ X)
        response[sample] = maps[:, 1, :1] * X[voltages - 1] + maps[:, 1, 1:] * X[currents - 1]
    return response
