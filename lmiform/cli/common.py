"""The arguments and the output that commands share."""

import argparse
import json
import math
from collections.abc import Mapping
from typing import Any


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .mat or .npz file, or example:NAME")
    parser.add_argument("--dt", type=float, help="sampling time, for a discrete-time file that has none")


def add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", default="auto", help="LMI solver; see `lmiform list` (default: auto)")


def print_json(record: Mapping[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(record), indent=2, allow_nan=False))


def print_rows(rows: Mapping[str, Any], *, indent: str = "") -> None:
    """Print labels and values in two columns, leaving out values that are None."""
    shown = {label.replace("_", " "): value for label, value in rows.items() if value is not None}
    width = max(map(len, shown), default=0)
    for label, value in shown.items():
        print(f"{indent}{label:<{width}}  {_text(value)}".rstrip())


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
