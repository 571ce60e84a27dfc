"""The flags for weights, and the files that they name."""

import argparse
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from lmiform.cli.source import load_beside
from lmiform.errors import InputError


def add_weights(parser: Any) -> None:
    parser.add_argument(
        "--weight",
        metavar="FILE",
        help="a stable model that multiplies the error, or one value per sample; or the word relative",
    )
    parser.add_argument("--input-weight", metavar="FILE", help="the same on the side of the inputs")


def read_weights(arguments: argparse.Namespace, system: Any = None) -> dict[str, tuple[Any, str]]:
    """For each weight that was given, its value and the Python that gives it."""
    paths = {"weight": arguments.weight, "input_weight": arguments.input_weight}
    return {
        name: _read_weight(path, arguments.dt, system) for name, path in paths.items() if path is not None
    }


def _read_weight(path: str, dt: float | None, system: Any) -> tuple[Any, str]:
    import numpy as np

    from lmiform.io.text import read_numbers, read_text
    from lmiform.systems import FrequencyData

    if path == "relative":
        return path, repr(path)
    if isinstance(system, FrequencyData) and os.path.isfile(path):
        with suppress(InputError, OSError):
            values = read_numbers(path, re.sub("#.*", "", read_text(Path(path))))
            if 1 in values.shape:
                return values.ravel(), f"np.loadtxt({path!r})"
    dt = None if path.startswith("example:") else dt
    weight, code = load_beside(path, dt), f"lf.load({path!r}{'' if dt is None else f', dt={dt!r}'})"
    if not isinstance(weight, FrequencyData):
        return weight, code
    alike = isinstance(system, FrequencyData) and weight.response.size == len(weight) == len(system)
    if not (alike and np.allclose(weight.omega, system.omega, rtol=1e-5, atol=0)):
        raise InputError(
            f"{path}: A weight of samples needs one channel, and MODEL as samples at the same frequencies. "
            "Otherwise give the weight as a model."
        )
    return weight.response.ravel(), f"{code}.response.ravel()"
