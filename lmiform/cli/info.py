"""Describe a system, and show what error each order can reach at best."""

import argparse
import math
from typing import Any

from lmiform.cli.common import add_band, in_flags, print_json, print_rows
from lmiform.cli.source import add_model, load_model
from lmiform.runtime import stop_on_interrupt

_LISTED_ORDERS = {*range(13), 14, 16, 18, 20, 25, 30, 35, 40, 50, 60, 80, 100, 150, 200}
_TARGETS = (0.1, 0.01, 0.001)
#: The table ends once the best error is this share of the norm.
_SMALL_ENOUGH = 1e-7


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [options]"
    add_model(parser)
    add_band(parser, "bound the error between these frequencies only")
    parser.add_argument(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="how long to sample a large sparse model (default: 60)",
    )


def run(arguments: argparse.Namespace) -> int:
    from lmiform.report.system_facts import system_facts

    system = load_model(arguments)
    with stop_on_interrupt():
        facts = system_facts(system, band=arguments.band, time_limit=arguments.time_limit)
    if arguments.json:
        print_json(facts)
        return 0
    print_rows(_summary(facts, system))
    if facts["orders"] and facts["hinf_norm"]:
        _print_orders(facts["orders"], facts["hinf_norm"])
    if facts["notes"]:
        print("", *(f"Note: {in_flags(note)}" for note in facts["notes"]), sep="\n")
    return 0


def _summary(facts: dict[str, Any], system: Any) -> dict[str, Any]:
    from lmiform.systems.signals import frequency_text, printable

    order, minimal, norm, peak = (
        facts[name] for name in ("order", "minimal_order", "hinf_norm", "peak_frequency")
    )
    if order is not None:
        order = f"{order}" + ", with E" * facts["descriptor"]
        order += f" ({minimal} matter above rounding error)" * (minimal not in (None, facts["order"]))
    unstable, part = facts["unstable_poles"], " (stable part)" * bool(facts["unstable_poles"])
    return {
        "order": order,
        "samples": facts["samples"] and f"{facts['samples']}, from {_span(facts['frequencies'], system)}",
        "inputs": facts["inputs"],
        "outputs": facts["outputs"],
        "parameters": facts["box"] and _ranges(facts["box"], facts["is_hull"]),
        "parameter": facts["parameter"],
        "reference": facts["reference"],
        "ports": facts["port_names"] and ", ".join(map(printable, facts["port_names"])),
        "time": facts["time"] + (f", sample time {facts['dt']:g} s" if facts["dt"] else ""),
        "band": facts["band"] and _span(facts["band"], system),
        "stable": f"no: {unstable} unstable or marginal pole{'s' * (unstable > 1)}"
        if unstable
        else facts["stable"],
        "H-infinity norm": None
        if norm is None
        else f"{norm:.6g}"
        + (f" at {frequency_text(peak, system)}" if norm and peak is not None else "")
        + part,
        "H2 norm": None if facts["h2_norm"] is None else f"{facts['h2_norm']:.6g}{part}",
    }


def _ranges(box: list[list[float]], is_hull: bool) -> str:
    if is_hull:
        return f"the weights of a hull of {len(box)} models"
    return ", ".join(f"p{index} from {low:g} to {high:g}" for index, (low, high) in enumerate(box, 1))


def _span(edges: list[float], system: Any) -> str:
    from lmiform.systems import in_hertz, span_text

    low, high = edges
    hertz = "" if in_hertz(system) else f" ({low / math.tau:.4g} to {high / math.tau:.4g} Hz)"
    return span_text(low, high, system) + hertz


def _print_orders(orders: list[dict[str, Any]], norm: float) -> None:
    titles = {"hinf_at_most": "H-inf at most", "h2_at_least": "H2 at least"}
    extra = [name for name in titles if name in orders[0]]
    print("\nThe error of the best model of each order:\n")
    print(
        f"{'order':>6}{'H-inf at least':>17}{'of the norm':>14}"
        + "".join(f"{titles[name]:>16}" for name in extra)
    )
    for index, row in enumerate(orders):
        if index in _LISTED_ORDERS or len(orders) <= 21:
            least = row["hinf_at_least"]
            line = f"{row['order']:>6}{least:>17.4g}{100 * least / norm:>13.3g}%"
            print(line + "".join(f"{row[name]:>16.4g}" for name in extra))
            if least < _SMALL_ENOUGH * norm:
                break
    print()
    for share in _TARGETS:
        first, sure = (
            next((row["order"] for row in orders if row.get(name, math.inf) <= share * norm), None)
            for name in ("hinf_at_least", "hinf_at_most")
        )
        needed = f"more than order {orders[-1]['order']}" if first is None else f"order {first}"
        needed += " or more" * (first is not None and first != sure)
        print(
            f"An error of {100 * share:g}% needs {needed}"
            + f"; {sure} is enough" * (sure not in (None, first))
            + "."
        )
