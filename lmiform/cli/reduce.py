"""Reduce a model, or fit frequency samples, and measure the error."""

import argparse
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lmiform.cli.common import (
    add_backend,
    add_band,
    add_matches,
    add_preserve,
    add_time_varying,
    order,
    print_json,
    say,
)
from lmiform.cli.source import add_model, model_and_code, other_files, reading_options
from lmiform.cli.weights import add_weights, read_weights
from lmiform.errors import InputError
from lmiform.runtime import stop_on_interrupt

#: The flags that go to `lmiform.reduce` as they are.
_PASSED_ON = (
    "order norm method backend strategy refine band preserve match_dc match_feedthrough time_varying "
    "time_limit"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL (--order N | --tolerance ERROR) [-o OUT] [--report OUT.html] [options]"
    parser.epilog = "Ctrl-C stops the search and gives the best verified model so far; a second one aborts."
    goal = parser.add_argument_group("what to reach")
    size = goal.add_mutually_exclusive_group(required=True)
    size.add_argument(
        "--order",
        type=order,
        metavar="N",
        help="number of states to keep; for a system with parts, as in 2+3",
    )
    size.add_argument(
        "--tolerance",
        type=_tolerance,
        metavar="ERROR",
        help="largest error, as in 1e-3 or 1%%; the smallest order that meets it is found",
    )
    add = goal.add_argument
    add("--relative", action="store_true", help="the tolerance is a share of the system's norm")
    add("--norm", help="hinf, h2, hankel or nu-gap (default: the method's own, or hinf)")
    add_weights(goal)
    add_band(goal, "count the error only between these frequencies")
    add_preserve(goal)
    add_matches(goal)
    add_time_varying(goal)

    search = parser.add_argument_group("how to search")
    add = search.add_argument
    add("--method", default="auto", help="see `lmiform list` (default: auto, the best model)")
    add_backend(search)
    add("--strategy", help="how the method's rank constraint is handled; see `lmiform list`")
    add("--refine", action="store_true", help="improve the method's model by local optimization")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best verified model so far")
    add("--scheduler", metavar="ADDRESS", help="sample a large sparse model on this Dask cluster")

    add = parser.add_argument_group("what to write").add_argument
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="the reduced model and its figures as .mat, .npz or .json; a network also as a SPICE "
        "subcircuit (.sp) or as Touchstone (.s2p and the like, .ts)",
    )
    add("--report", metavar="OUT.html", help="one self-contained page of plots and figures")
    add_model(parser)


def run(arguments: argparse.Namespace) -> int:
    from lmiform.io import export
    from lmiform.reduction import reduce

    _check_outputs(arguments)
    system, wrapping = model_and_code(arguments)
    if export.is_export(suffix := Path(arguments.output or "").suffix.lower()):
        export.check_exportable(system, suffix)
    options = {name: getattr(arguments, name) for name in _PASSED_ON.split()}
    tolerance, is_percentage = arguments.tolerance or (None, False)
    weights = read_weights(arguments, system)
    options |= {"weight": None, "input_weight": None} | {name: value for name, (value, _) in weights.items()}
    with _placement(arguments.scheduler) as placement, stop_on_interrupt():
        result = reduce(
            system,
            tolerance=tolerance,
            relative=arguments.relative or is_percentage,
            **placement,
            **options,
        )
    try:
        written = _write(arguments, result, wrapping, {name: code for name, (_, code) in weights.items()})
    finally:  # The figures are worth having even if a file could not be written.
        if arguments.json:
            print_json(result.to_dict())
        else:
            print(result, flush=True)
    if written and not arguments.json:
        say(f"wrote {' and '.join(written)}")
    return 0


@contextmanager
def _placement(scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The arguments of `reduce` that send the sampling to a cluster."""
    if scheduler is None:
        yield {}
        return
    from lmiform.bench.cluster import connect

    with connect(scheduler) as client:
        yield {"executor": client.get_executor(pure=False)}


def _write(
    arguments: argparse.Namespace, result: Any, wrapping: str | None, weights: dict[str, str]
) -> list[str]:
    from lmiform.io import save

    if arguments.output:
        save(arguments.output, result)
    if arguments.report:
        from lmiform.io.writing import write_page
        from lmiform.report import Run

        facts = Run(
            source=arguments.model,
            wrapping=wrapping,
            reading=reading_options(arguments),
            weight=weights.get("weight"),
            input_weight=weights.get("input_weight"),
            plugins=tuple(name.removesuffix(".py") for name in arguments.plugin),
            command=shlex.join(["lmiform", *arguments.words]),
            warnings=tuple(arguments.warnings),
        )
        write_page(arguments.report, result, facts)
    return [path for path in (arguments.output, arguments.report) if path]


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse before the work what would fail, or do harm, after it."""
    from lmiform.io.atomic import check_writable
    from lmiform.io.export import SPICE, is_export
    from lmiform.io.reading import files_of
    from lmiform.io.writing import MODEL_SUFFIXES, PAGE_SUFFIXES

    inputs: list[Path] = []
    for name in [arguments.model, *other_files(arguments)]:
        with suppress(OSError):  # `load` says what is wrong with an input.
            inputs += files_of(Path(name))
    outputs = (
        ("-o", arguments.output, (*MODEL_SUFFIXES, SPICE, ".s2p", ".ts")),
        ("--report", arguments.report, PAGE_SUFFIXES),
    )
    for flag, path, suffixes in outputs:
        if path is None:
            continue
        if os.path.exists(path) and any(os.path.exists(file) and file.samefile(path) for file in inputs):
            raise InputError(f"{path} is an input, and is never overwritten. Give {flag} another name.")
        suffix = Path(path).suffix.lower()
        if suffix not in suffixes and not (flag == "-o" and is_export(suffix)):
            raise InputError(f"The name after {flag} must end in {' or '.join(suffixes)}; got {path!r}.")
        check_writable(path)


def _tolerance(text: str) -> tuple[float, bool]:
    """The value, and whether it was a percentage."""
    try:
        return (float(text[:-1]) / 100, True) if text.endswith("%") else (float(text), False)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 1e-3 or 0.5%") from None
