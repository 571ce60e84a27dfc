"""Reduce a model and measure the error."""

import argparse

from lmiform.cli.common import add_backend, add_model, print_json


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    goal = parser.add_mutually_exclusive_group(required=True)
    goal.add_argument("--order", type=int, help="number of states to keep")
    goal.add_argument("--tolerance", type=float, help="largest absolute error; the order is chosen")
    parser.add_argument("--norm", help="hinf or h2 (default: the method's own, or hinf)")
    parser.add_argument("--method", default="auto", help="see `lmiform list` (default: auto)")
    add_backend(parser)
    parser.add_argument("-o", "--output", metavar="OUT", help="write the reduced model to a .mat or .npz")


def run(arguments: argparse.Namespace) -> int:
    from lmiform.io.models import format_of, load, save
    from lmiform.reduction import reduce

    if arguments.output:
        format_of(arguments.output)  # Refuse a bad name before the work, not after it.
    given = {name: getattr(arguments, name) for name in ("order", "tolerance", "norm", "method", "backend")}
    options = {name: value for name, value in given.items() if value is not None}
    result = reduce(load(arguments.model, dt=arguments.dt), **options)
    if arguments.output:
        save(arguments.output, result.model)
    if arguments.json:
        print_json(result.to_dict())
    else:
        print(result)
    return 0
