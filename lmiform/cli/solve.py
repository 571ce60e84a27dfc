"""Solve a semidefinite program from an SDPA sparse file."""

import argparse
from dataclasses import asdict

from lmiform.cli.common import add_backend, print_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="an SDPA sparse file, usually *.dat-s")
    add_backend(parser)
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long")


def run(arguments: argparse.Namespace) -> int:
    from lmiform.io.sdpa import read_sdpa
    from lmiform.solving import Status, solve

    problem = read_sdpa(arguments.problem)
    solution = solve(problem, backend=arguments.backend, time_limit=arguments.time_limit)
    if arguments.json:
        facts = ("status", "claimed", "objective", "bound", "gap", "violation", "backend", "message")
        record = {name: getattr(solution, name) for name in facts}
        record["x"] = solution[problem.variables[0]].ravel() if solution.has_point else None
        record["attempts"] = [asdict(attempt) for attempt in solution.attempts]
        print_json(record)
    else:
        print(solution)
    answers = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE, Status.UNBOUNDED)
    return 0 if solution.status in answers else 1
