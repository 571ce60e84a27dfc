"""What simulators write in the comments of a Touchstone file: port names, and impedances by frequency."""

import re

import numpy as np

from lmiform.errors import warn
from lmiform.numerics.arrays import Array
from lmiform.systems.networks import WAVES

#: A port's number and name, as Sigrity, as HFSS and scikit-rf, and as CST write them.
_NAMES = (
    r"(?=port([0-9]{1,6})[_:])(\S+::.*)",
    r"port ?\[? ?([0-9]{1,6}) ?\]?[ \t]*[=:](.*)",
    r'touchstone port ([0-9]{1,6}) = cst mws port [0-9]+ \("(.*)"\)',
)
#: The values may go on in further comments that hold nothing but numbers.
_NUMBERS = r"(?=[ \t]*+[-+]?\.?[0-9])[-+.0-9e \t]++$"
_IMPEDANCES = re.compile(rf"(?im)![ \t]*port[ \t]+impedance({_NUMBERS}(?:\s*+!{_NUMBERS})*+)")


def port_names(text: str, ports: int) -> tuple[str, ...] | None:
    for pattern in _NAMES:
        found = {
            int(number): name.strip() for number, name in re.findall(rf"(?im)^[ \t]*![ \t]*{pattern}", text)
        }
        if any(names := tuple(found.get(port + 1, "") for port in range(ports))):
            return names
    return None


def impedance_blocks(text: str) -> list[str]:
    """Those among the data. A comment above the option line is for people."""
    option_line = re.search(r"(?m)^[ \t]*#", text)
    return _IMPEDANCES.findall(text, option_line.end() if option_line else 0)


def impedances(blocks: list[str], ports: int, samples: int) -> Array | None:
    """A row of reference impedances a frequency, which HFSS gives for data that it has not renormalized."""
    try:
        rows = [np.array(block.replace("!", " ").split(), float) for block in blocks]
        values = np.array(rows).view(complex).reshape(samples, -1)
        if (
            values.shape[1] == ports**2
        ):  # Terminal data have a whole matrix, with each port's on its diagonal.
            values = values[:, :: ports + 1]
        if len(rows) == samples and values.shape[1] == ports and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    warn(
        "Its 'Port Impedance' comments do not give one impedance for each port and frequency, so the "
        "reference impedances are not known. State them, as in reference=50, to export the network."
    )
    return None


def waves(text: str) -> str:
    """The definition that goes with `impedances`: HFSS's own, unless scikit-rf's comment names another."""
    found = re.search(rf"(?m)^[ \t]*![ \t]*S-parameter uses the ({'|'.join(WAVES)}) definition", text)
    return found[1] if found else "traveling"
