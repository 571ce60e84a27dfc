"""The exceptions and the warning that lmiform raises."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from types import FrameType

#: The packages that lie between a caller and a warning. Context managers run through contextlib.
_INSIDE = ("lmiform", "lmiform_problems", "contextlib")


class LmiformError(Exception):
    """Base of every error that lmiform raises."""


class InputError(LmiformError, ValueError):
    """A model, problem, file or option is not valid. The command line exits with status 2."""


class ExpressionError(InputError, TypeError):
    """An operation on expressions has no meaning in the modeling language."""


class SolveError(LmiformError, RuntimeError):
    """The input was valid but no verified answer was found. The command line exits with status 1."""


class LmiformWarning(UserWarning):
    """The input was read under an assumption, or is valid but probably not what was meant."""


def warn(message: str) -> None:
    """Warn at the line that called into the library."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LmiformWarning, stacklevel=level)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the near matches first."""
    choices = sorted(known)
    near = get_close_matches(str(name).lower(), choices, n=3, cutoff=0.6)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} The choices are: {', '.join(choices)}.")
