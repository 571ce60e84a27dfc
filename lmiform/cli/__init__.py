"""The command line: one module a command, each with ``configure(parser)`` and ``run(arguments)``.

To add a command, write its module and name it in `_COMMANDS`; its docstring is its help. Commands
import the library inside ``run``, so that ``--help`` is quick.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from lmiform import __version__
from lmiform.cli.common import in_flags, say
from lmiform.errors import InputError, LmiformError, LmiformWarning
from lmiform.runtime import show_progress

_COMMANDS = {
    "reduce": "lmiform.cli.reduce",
    "info": "lmiform.cli.info",
    "solve": "lmiform.cli.solve",
    "bench": "lmiform.cli.bench",
    "list": "lmiform.cli.listing",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 for success, 2 for bad input and 1 when no answer was found."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _parser()
    if not words:
        parser.print_help(sys.stderr)
        return 2
    arguments = parser.parse_args(words, argparse.Namespace(words=words, warnings=[]))
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console may lack letters that a note or a name has.
        sys.stdout.reconfigure(errors="backslashreplace")

    def show(message: object, *_: object, **__: object) -> None:
        if (text := in_flags(str(message))) not in arguments.warnings:
            arguments.warnings.append(text)
            say(f"warning: {text}")

    try:
        with warnings.catch_warnings(), show_progress():
            warnings.simplefilter("always", LmiformWarning)
            warnings.showwarning = show
            for module in arguments.plugin:
                _import_plugin(module)
            status = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except LmiformError as error:
        say(f"error: {in_flags(str(error))}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except BrokenPipeError:  # The reader has gone, as `head` does; Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        say("error: Out of memory. Select fewer inputs and outputs, or store large matrices as sparse ones.")
        return 1
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        say(f"error: Unexpected {type(error).__name__}: {error} (set PYTHONDEVMODE=1 to see where).")
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lmiform",
        description="Reduce linear models with verified errors, and solve LMI problems.",
        epilog="Try: lmiform reduce example:autm --order 5 --report autm.html",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lmiform {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, home in _COMMANDS.items():
        module = import_module(home)
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print the answer as JSON")
        command.add_argument(
            "--plugin",
            action="append",
            default=[],
            metavar="MODULE",
            help="import this module first, to use what it registers; may be repeated",
        )
        command.set_defaults(run=module.run)
    return parser


def _import_plugin(name: str) -> None:
    module = name.removesuffix(".py")
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(
            f"--plugin takes the name of a module, such as my_methods; got {name!r}. Run the command in the "
            "module's folder, or add that folder to PYTHONPATH."
        )
    if os.getcwd() not in sys.path:  # Last, so that no file here stands in for a library.
        sys.path.append(os.getcwd())
    try:
        import_module(module)
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        raise InputError(f"Cannot import the plug-in {name!r}: {type(error).__name__}: {error}") from error
