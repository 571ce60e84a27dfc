"""The arguments and the output that commands share."""

import argparse
import json
import math
import re
import sys
from collections.abc import Mapping
from typing import Any

#: How messages write an argument: ``order=``, ``norm='h2'``, ``dt=SECONDS``, ``relative=True``.
_ARGUMENT = re.compile(
    r"(?<![\w=,'(-])(order|tolerance|relative|norm|method|backend|strategy|refine|weight|band|preserve|match_dc"
    r"|input_weight|match_feedthrough|time_limit|dt|variables|columns|inputs|outputs|kind"
    r"|mass|damping|rayleigh|modal_damping|mapping|velocity"
    r"|parameter|reference|time_varying|hull|box)=(?:'([^']*)'|(True)|(SECONDS|5?0(?![.,]?[0-9]))|(?![\w(-]))"
)


def add_backend(parser: Any) -> None:
    parser.add_argument("--backend", default="auto", help="LMI solver; see `lmiform list` (default: auto)")


def add_band(parser: Any, purpose: str) -> None:
    parser.add_argument(
        "--band",
        nargs=2,
        type=_frequency,
        metavar=("LOW", "HIGH"),
        help=f"{purpose}: in rad/s, or with a unit as in 10Hz 2.5GHz",
    )


def add_preserve(parser: Any) -> None:
    parser.add_argument(
        "--preserve",
        type=lambda text: [name.strip() for name in text.split(",")] if "," in text else text,
        metavar="PROPERTY",
        help="passivity, bounded-real (passivity of S-parameters), reciprocal, negative-imaginary or "
        "second-order; several with commas",
    )


def add_matches(parser: Any) -> None:
    parser.add_argument("--match-dc", action="store_true", help="keep the gain at frequency zero exactly")
    parser.add_argument(
        "--match-feedthrough",
        action="store_true",
        help="keep D exactly, so that a strictly proper model stays so",
    )


def add_time_varying(parser: Any) -> None:
    parser.add_argument(
        "--time-varying",
        action="store_true",
        help="for a family: prove a gamma that holds however fast the parameters move",
    )


def say(message: str) -> None:
    """Tell the user something on standard error."""
    print(f"lmiform: {message}", file=sys.stderr)


def in_flags(message: str) -> str:
    """A message of the library, with its arguments written as flags."""

    def flag(found: re.Match[str]) -> str:
        return " ".join(filter(None, ["--" + found[1].replace("_", "-"), found[2], found[4]]))

    message = re.sub(r"(reduce\(\) )?band=\(low, high\)", "--band LOW HIGH", message)
    return _ARGUMENT.sub(flag, re.sub(r"with_ports\((.*?)\)", r"\1", message))


def print_json(record: Mapping[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(record), indent=2, allow_nan=False))


def print_rows(rows: Mapping[str, Any], *, indent: str = "") -> None:
    """Print labels and values in two columns, leaving out values that are None."""
    shown = {label.replace("_", " "): value for label, value in rows.items() if value is not None}
    width = max(map(len, shown), default=0)
    for label, value in shown.items():
        print(f"{indent}{label:<{width}}  {_text(value)}".rstrip())


def _frequency(text: str) -> float:
    found = re.fullmatch(r"(.*?)\s*(?:([kmMGT]?)(?i:(hz))|rad/s)?", text, re.DOTALL)
    try:
        if found is None or (found[2] == "m" and found[3] != "Hz"):  # "mhz" could be milli or mega.
            raise ValueError
        scale = {"m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}.get(found[2], 1.0)
        return float(found[1]) * (math.tau * scale if found[3] else 1.0)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a frequency such as 100, 15Hz, 2.5GHz or inf"
        ) from None


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return " ".join(map(_text, value[:8])) + (" ..." if len(value) > 8 else "")
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def whole_numbers(text: str) -> list[int]:
    """The type of a flag that lists orders or channels."""
    numbers: list[int] = []
    for item in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,5})(?:-([0-9]{1,5}))?\s*", item)
        if found is None or int(found[2] or found[1]) < int(found[1]):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a list of whole numbers, such as 4 or 2,4,8-12"
            )
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def order(text: str) -> int | tuple[int, ...]:
    """The type of a flag for one order: a number of states, or one for each part as in 2+3."""
    try:
        first, *rest = map(int, re.split(r"(?<=[0-9])[+,]", text))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an order, such as 4, or 2+3 for two parts"
        ) from None
    return (first, *rest) if rest else first


def orders(text: str) -> list[int | tuple[int, ...]]:
    return [
        one for item in text.split(",") for one in ([order(item)] if "+" in item else whole_numbers(item))
    ]
