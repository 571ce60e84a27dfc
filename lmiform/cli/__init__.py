"""The command line: one module a command, each with ``configure(parser)`` and ``run(arguments)``.

Commands import the library inside ``run``, so that ``--help`` is quick.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from lmiform import __version__
from lmiform.cli import info, listing, reduce, solve
from lmiform.errors import InputError, LmiformError
from lmiform.runtime import show_progress

_COMMANDS = {"reduce": reduce, "info": info, "solve": solve, "list": listing}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 for success, 2 for bad input and 1 when no answer was found."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), show_progress():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            status = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except LmiformError as error:
        _say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except BrokenPipeError:  # The reader has gone, as `head` does; Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lmiform",
        description="Reduce linear models with verified errors, and solve LMI problems.",
        epilog="Try: lmiform reduce example:autm --order 5",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lmiform {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        command.set_defaults(run=module.run)
    return parser


def _say(message: str) -> None:
    print(f"lmiform: {message}", file=sys.stderr)
