"""The MODEL argument, with the options for what its file does not say."""

import argparse
import re
from typing import Any

from lmiform.cli.common import whole_numbers
from lmiform.errors import InputError


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a .mat, .npz, .json, Touchstone, .uff, .xlsx or CSV file, a Matrix Market folder or stem, "
        "or example:NAME",
    )
    add = parser.add_argument_group("what the file does not say").add_argument
    add("--dt", type=float, metavar="SECONDS", help="sample time of a discrete-time system; 0 for continuous")
    add(
        "--variables",
        metavar="NAMES",
        help="the struct or object that holds the model, or names as in A=Ar,B=Br,E=M or taps=h; "
        "or a workbook's sheet",
    )
    add(
        "--columns",
        metavar="KINDS",
        help="what a table's columns hold, as in hz,db,deg: hz, khz, mhz, ghz, rad/s, re, im, mag, db, deg, "
        "rad, complex or skip",
    )
    add("--kind", help="the kind of problem that the file holds, such as loop; see `lmiform list`")
    for name in ("inputs", "outputs"):
        add(
            f"--{name}",
            type=_ports,
            metavar="LIST",
            help=f"{name} to keep, counted from 0, as in 0,2-4; with --mass, rows or nodes as in 12:z",
        )
    add = parser.add_argument_group(
        "a family, with terms A0, A1, ... or named as in A0=K,A1=K2-K"
    ).add_argument
    add(
        "--box",
        nargs=2,
        type=float,
        action="append",
        metavar=("LOW", "HIGH"),
        help="the range of a parameter; give it for each in turn, or once for all",
    )
    add("--hull", action="store_true", default=None, help="the numbered matrices are the models of a hull")
    add = parser.add_argument_group("matrices from Abaqus or Ansys, with MODEL as the stiffness").add_argument
    add("--mass", metavar="FILE", help="the mass matrix")
    add("--damping", metavar="FILE", help="a damping matrix")
    add("--rayleigh", nargs=2, type=float, metavar=("ALPHA", "BETA"), help="damping ALPHA M + BETA K")
    add("--modal-damping", type=_share, metavar="RATIO", help="of every mode, as in 0.02 or 2%%")
    add("--mapping", metavar="FILE", help="the file in which Ansys gives the node of each row")
    add("--velocity", action="store_true", default=None, help="the outputs are velocities, not displacements")
    add = parser.add_argument_group(
        "the ports of a network; samples that have others are converted"
    ).add_argument
    add("--parameter", metavar="TYPE", help="S, Y or Z; for two ports also G or H")
    add(
        "--reference",
        type=_ohms,
        metavar="OHMS",
        help="reference impedance of all ports, or of each as in 50,75 (default for S: 50)",
    )
    add("--port-names", type=lambda text: text.split(","), metavar="NAMES", help="one per port, as in in,out")
    add = parser.add_argument_group("a controller in its loop, with MODEL as the plant").add_argument
    add(
        "--controller",
        metavar="FILE",
        help="the controller to reduce; it connects to MODEL's last channels by u = K y",
    )
    add("--feedback", action="store_true", help="MODEL is a plain plant, under negative feedback")
    add("--keep", metavar="WHAT", help="response (the default with a controller) or performance")
    for name in ("controls", "measurements"):
        add(
            f"--{name}",
            type=int,
            metavar="N",
            help=f"the number of {name}, to design a controller from scratch",
        )


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `load` that were given."""
    names = ("dt", "variables", "columns", "inputs", "outputs", "kind", "box", "hull")
    exported = ("mass", "damping", "rayleigh", "modal_damping", "mapping", "velocity")
    return {name: value for name in names + exported if (value := getattr(arguments, name)) is not None}


def other_files(arguments: argparse.Namespace) -> list[str]:
    """What a command reads beside its models."""
    flags = ("controller", "weight", "input_weight", "mass", "damping", "mapping")
    return [name for flag in flags if (name := getattr(arguments, flag))]


def _ports(text: str) -> list[int | str]:
    ports: list[int | str] = []
    for item in map(str.strip, text.split(",")):
        ports += [item] if ":" in item else [int(item)] if item.isdecimal() else whole_numbers(item)
    return ports


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.02 or 2%") from None


def load_model(arguments: argparse.Namespace, path: str | None = None) -> Any:
    return model_and_code(arguments, path)[0]


def model_and_code(arguments: argparse.Namespace, path: str | None = None) -> tuple[Any, str | None]:
    """The system, and the Python that makes it from what `load` gave as G, unless it is G itself.

    An example is complete as it is, but for its channels, where it stands among several files.
    """
    from lmiform.io import load

    options = reading_options(arguments)
    if path is not None and path.startswith("example:"):
        options = {name: value for name, value in options.items() if name in ("inputs", "outputs")}
    system = load(path or arguments.model, **options)
    names = ("parameter", "reference", "port_names")
    ports = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    system, code = _in_loop(system, arguments)
    if not ports:
        return system, code
    if not hasattr(system, "with_ports"):
        raise InputError(f"A {type(system).__name__} is not a network. Leave the flags for ports out.")
    keywords = ", ".join(f"{name}={value!r}" for name, value in ports.items())
    return system.with_ports(**ports), f"G.with_ports({keywords})"


def load_beside(path: str, dt: float | None) -> Any:
    """A controller or a weight. Its file gets none of MODEL's flags but --dt, which an error must say."""
    from lmiform.io import load

    try:
        return load(path, dt=dt)
    except InputError as error:
        if not re.search(r"\b(variables|columns|mass)=", str(error)):
            raise
        raise InputError(
            f"{error} That flag applies to MODEL only, so save this system in a file of its own, or read it "
            "with lmiform.load in Python."
        ) from None


def _ohms(text: str) -> list[complex]:
    try:
        return [value if value.imag else value.real for value in map(complex, text.split(","))]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of impedances, such as 50 or 50,75"
        ) from None


def _in_loop(system: Any, arguments: argparse.Namespace) -> tuple[Any, str | None]:
    from lmiform.systems import Loop

    names = ("keep", "controls", "measurements")
    keywords = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if not (keywords or arguments.controller or arguments.feedback):
        return system, None
    if arguments.feedback and (isinstance(system, Loop) or keywords.keys() - {"keep"}):
        raise InputError("--feedback takes a plain plant, all of whose channels are in the loop.")
    P, K, codes = system, None, ["G", "None"]
    if isinstance(system, Loop):  # The flags replace what the file says.
        P, K, codes = system.plant, system.controller, ["G.plant", "G.controller"]
        keywords = {name: getattr(system, name) for name in names[K is None :]} | keywords
    if arguments.controller:
        K = load_beside(arguments.controller, arguments.dt)
        codes[1] = f"lf.load({arguments.controller!r}{f', dt={arguments.dt!r}' * (arguments.dt is not None)})"
    codes += [f"{name}={value!r}" for name, value in keywords.items()]
    build: Any = Loop.feedback if arguments.feedback else Loop
    return build(P, K, **keywords), f"lf.{build.__qualname__}({', '.join(codes)})"
