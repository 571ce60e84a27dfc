"""From equations to elements: a resistor and a capacitor from each node to ground, and controlled currents.

Port k has three nodes: its pin pk, and uk and yk for the model's input and output in volts. With v and i
the pin's voltage and current, and r the port's level in ohms, those two are

    S:  u = (v + r i) / 2,  y = (v - r i) / 2        Y:  u = v,  y = r i        Z:  u = r i,  y = v.
"""

import numpy as np
import scipy.sparse as sp

from lmiform.io.spice.forms import Equations
from lmiform.numerics.arrays import Array

#: By a port's drive, the currents into its pin (times r) and into its node u, in terms of v, u and y.
_PORTS = {
    "S": [[-1, 0, 2], [1, -1, -1]],
    "Y": [[0, 0, -1], [1, -1, 0]],
    "Z": [[0, -1, 0], [1, 0, -1]],
}
#: The resistances that every simulator takes as they are.
_LEAST_OHMS, _MOST_OHMS = 2.0**-6, 2.0**40


def pins(ports: int) -> list[str]:
    return [f"p{port + 1}" for port in range(ports)]


def elements(equations: Equations, D: Array, drives: str, levels: Array) -> list[str]:
    """The lines of the subcircuit's body."""
    ports, diagonal = len(D), sp.diags_array
    into_pin, into_input = np.array([_PORTS[drive] for drive in drives], float).transpose(1, 2, 0)
    M = sp.block_array(
        [
            [*(diagonal(each / levels) for each in into_pin), None],
            [*map(diagonal, into_input), None],
            [None, sp.coo_array(D), -sp.eye_array(ports), sp.coo_array(equations.C)],
            [None, sp.coo_array(equations.B), None, equations.A],
        ],
        format="csr",
    )
    M.eliminate_zeros()
    nodes = pins(ports) + [f"{letter}{port + 1}" for letter in "uy" for port in range(ports)]
    nodes += [f"{'x' if value else 'w'}{index + 1}" for index, value in enumerate(equations.capacitances)]
    capacitances = [0.0] * (3 * ports) + equations.capacitances.tolist()
    lines = []
    for row, (node, capacitance) in enumerate(zip(nodes, capacitances, strict=True)):
        span = slice(*M.indptr[row : row + 2])
        gains = dict(zip(M.indices[span].tolist(), M.data[span].tolist(), strict=True))
        if 1 / _MOST_OHMS <= -gains.get(row, 0.0) <= 1 / _LEAST_OHMS:
            ohms = -1 / gains.pop(row)
        else:  # Simulators want a path to ground from every node. A source takes this one's current back.
            largest = max(map(abs, gains.values()), default=1.0)
            ohms = float(np.clip(np.exp2(-np.round(np.log2(largest))), _LEAST_OHMS, _MOST_OHMS))
            gains[row] = gains.get(row, 0.0) + 1 / ohms
        lines.append(f"R{node} {node} 0 {ohms!r}")
        lines += [f"C{node} {node} 0 {capacitance!r}"] * bool(capacitance)
        lines += [f"G{node}_{nodes[by]} 0 {node} {nodes[by]} 0 {gain!r}" for by, gain in gains.items()]
    return lines
