"""Show a model's size, stability, norms and Hankel singular values."""

import argparse
from typing import Any

from lmiform.cli.common import add_model, print_json, print_rows
from lmiform.errors import LmiformError

_ANALYSED_UP_TO = 2000


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)


def run(arguments: argparse.Namespace) -> int:
    from lmiform.io import load

    model = load(arguments.model, dt=arguments.dt)
    facts: dict[str, Any] = {
        "order": model.order,
        "inputs": model.inputs,
        "outputs": model.outputs,
        "time": "continuous" if model.dt is None else "discrete",
        "dt": model.dt,
        "descriptor": model.E is not None,
        **dict.fromkeys(["stable", "hinf_norm", "h2_norm", "hankel_singular_values", "note"]),
    }
    try:
        _analyse(model, facts)
    except LmiformError as error:
        facts["note"] = str(error)
    (print_json if arguments.json else print_rows)(facts)
    return 0


def _analyse(model: Any, facts: dict[str, Any]) -> None:
    from lmiform.systems import hankel_singular_values, norm

    if model.order > _ANALYSED_UP_TO:
        facts["note"] = f"Poles and norms are computed up to {_ANALYSED_UP_TO} states."
        return
    poles = model.poles()
    facts["stable"] = bool((poles.real < 0 if model.dt is None else abs(poles) < 1).all())
    if facts["stable"]:
        facts["hankel_singular_values"] = hankel_singular_values(model).tolist()
        facts["hinf_norm"] = float(norm(model, "hinf"))
        facts["h2_norm"] = float(norm(model, "h2"))
