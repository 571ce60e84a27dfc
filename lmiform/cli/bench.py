"""Compare methods, strategies and backends over models and orders."""

import argparse
import json
import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from lmiform.cli.common import add_band, add_matches, add_preserve, add_time_varying, in_flags, orders, say
from lmiform.cli.source import add_model, load_model, other_files
from lmiform.cli.weights import add_weights, read_weights
from lmiform.errors import InputError

#: The flags that go to `lmiform.benchmark` as they are, if they were given.
_PASSED_ON = (
    "methods strategies backends norm refine band preserve match_dc match_feedthrough "
    "time_varying time_limit seed rows workers scheduler"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s MODEL... --orders LIST [--methods LIST] [--rows FILE] [--report OUT.html] [options]"
    )
    parser.epilog = "Without MODEL, --rows FILE shows the rows that the file holds and runs nothing."
    add = parser.add_argument_group("the grid").add_argument
    add(
        "--orders",
        type=orders,
        action="extend",
        metavar="LIST",
        help="numbers of states, as in 2,4,8-12; for a system with parts, as in 2+2,3+3",
    )
    for name, text in (
        ("methods", "names from `lmiform list`, with commas between (default: all)"),
        ("strategies", "for methods with a rank constraint; names, or all (default: each method's own)"),
        ("backends", "for methods that solve LMIs; names, or all (default: auto)"),
    ):
        add(f"--{name}", type=_names, action="extend", metavar="LIST", help=text)

    goal = parser.add_argument_group("what every run aims for")
    add = goal.add_argument
    add("--norm", help="hinf, h2, hankel or nu-gap (default: the one that the most methods serve)")
    add_weights(goal)
    add_band(goal, "count the error only between these frequencies")
    add_preserve(goal)
    add_matches(goal)
    add_time_varying(goal)
    add("--refine", action="store_true", help="improve each method's model by local optimization")

    add = parser.add_argument_group("how to run").add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="for each run (default: 60; inf for none)")
    add("--seed", type=int, metavar="N", help="for the named strategies and for plug-ins (default: 0)")
    add("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")

    add = parser.add_argument_group("what to write").add_argument
    add("--rows", metavar="FILE", help="save each row here as it finishes; the same command then resumes")
    add("-o", "--output", metavar="OUT", help="the rows as .csv or .json")
    add("--report", metavar="OUT.html", help="one self-contained page of plots and tables")
    several: Any = SimpleNamespace(
        add_argument=partial(parser.add_argument, nargs="*"), add_argument_group=parser.add_argument_group
    )
    add_model(several)


def run(arguments: argparse.Namespace) -> int:
    from lmiform.bench import benchmark, read_rows

    show_only = arguments.rows and not arguments.model and not arguments.orders
    if not show_only and not (arguments.model and arguments.orders):
        raise InputError(
            "Give at least one MODEL and --orders, as in: lmiform bench example:autm --orders 4,5"
        )
    _check_outputs(arguments)
    if show_only:
        rows = read_rows(arguments.rows)
    else:
        options = {
            name: value for name in _PASSED_ON.split() if (value := getattr(arguments, name)) is not None
        }
        options |= {name: value for name, (value, _) in read_weights(arguments).items()}
        try:
            rows = benchmark(
                {name: load_model(arguments, name) for name in arguments.model}, arguments.orders, **options
            )
        except KeyboardInterrupt as interrupt:
            if finished := getattr(interrupt, "rows", None):
                _print(finished, arguments)
            if arguments.rows:
                say(f"the finished rows are in {arguments.rows}; the same command resumes")
            raise
    written = [path for path in (arguments.output, arguments.report) if path]
    try:
        for path in written:
            rows.save(path)
    finally:  # The rows are worth having even if a file could not be written.
        _print(rows, arguments)
    if written and not arguments.json:
        say(f"wrote {' and '.join(written)}")
    return 0


def _print(rows: Any, arguments: argparse.Namespace) -> None:
    if arguments.json:
        print(json.dumps(rows, indent=2), flush=True)
    else:
        print(type(rows)(row | {"reason": in_flags(row["reason"] or "")} for row in rows), flush=True)


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse before the work what would fail, or do harm, after it."""
    from lmiform.io.atomic import check_writable
    from lmiform.io.reading import files_of
    from lmiform.io.writing import PAGE_SUFFIXES

    taken = [arguments.rows] if arguments.rows else []
    for name in [*arguments.model, *other_files(arguments)]:
        with suppress(OSError):  # `load` says what is wrong with an input.
            taken += files_of(Path(name))
    outputs = (("-o", arguments.output, (".csv", ".json")), ("--report", arguments.report, PAGE_SUFFIXES))
    for flag, path, suffixes in outputs:
        if path is None:
            continue
        if os.path.realpath(path) in map(os.path.realpath, taken):
            raise InputError(f"{path} is an input, and is never overwritten. Give {flag} another name.")
        if Path(path).suffix.lower() not in suffixes:
            raise InputError(f"The name after {flag} must end in {' or '.join(suffixes)}; got {path!r}.")
        check_writable(path)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
