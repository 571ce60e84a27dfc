"""Hunts for wrong numbers: random inputs in every form, judged by an oracle that shares no code with lmiform.

    python benchmarks/hunt.py [--seed 0] [--cases 1000] [--families NAME ...] [--workers 1]
    python benchmarks/hunt.py --seed 0 --replay 123

A case depends only on the seed and its index. `--families` runs those of the cases that belong to them.
The families loop, weighted, relative, optimum and nu-gap are outside that mix: each runs only when it is
named, also with `--replay`, and then takes every index.
The exit status is 1 if any answer is wrong, or if more than 1% of the cases are refused. The oracle's
tolerances, with their reasons, are in `hunting/verdicts.py`.
"""

import argparse
import sys
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hunting import errors, loops, models, optima, rank_problems, samples, transfer_functions
from hunting.given import pick
from hunting.systems import Trial
from hunting.verdicts import Refused, Undecided, Wrong

_STATE_SPACE = ("plain", "stiff", "light", "repeated", "marginal", "unstable", "rescaled", "non-minimal")
#: Each family's share of the cases, in percent, and what draws its input.
FAMILIES: dict[str, tuple[float, Callable[[np.random.Generator], Any] | None]] = {
    **{kind: (3.5, partial(models.state_space, kind=kind)) for kind in _STATE_SPACE},
    "descriptor": (7, models.descriptor),
    "large": (1, models.large),
    "samples": (4, samples.draw),
    "coefficients": (7, partial(transfer_functions.rational, form="coefficients")),
    "roots": (6, partial(transfer_functions.rational, form="roots")),
    "sections": (3, partial(transfer_functions.rational, form="sections")),
    "matrix": (5, transfer_functions.matrix),
    **{
        design: (4.4, partial(transfer_functions.iir, design=design))
        for design in ("butter", "cheby1", "cheby2", "ellip", "bessel")
    },
    "resonator": (3, transfer_functions.resonator),
    "fir": (6, transfer_functions.fir),
    "rank": (8, None),
}
#: What draws the input of each family outside the mix, and what judges it.
ON_REQUEST: dict[str, tuple[Callable[..., Any], Callable[..., None]]] = {
    "loop": (loops.draw, loops.check),
    "weighted": (errors.draw, lambda given, rng: errors.WeightedTrial(given, rng).run()),
    "relative": (errors.draw, lambda given, rng: errors.RelativeTrial(given, rng).run()),
    "optimum": (optima.draw, optima.check),
    "nu-gap": (partial(errors.draw, marginal=2), errors.check_gap),
}
VERDICTS = ("right", "wrong", "refused", "undecided")


class Outcome(NamedTuple):
    index: int
    family: str
    verdict: str
    detail: str
    seconds: float


def family_of(seed: int, index: int) -> str:
    return pick(
        np.random.default_rng([seed, index, 0]), {name: share for name, (share, _) in FAMILIES.items()}
    )


def run_case(seed: int, index: int, family: str | None = None, *, trace: bool = False) -> Outcome:
    """A case of the mix, unless `family` is outside it."""
    started, rng = time.process_time(), np.random.default_rng([seed, index, 1])
    if family in ON_REQUEST:
        draw, check = ON_REQUEST[family]
    else:
        family = family_of(seed, index)
        draw, check = FAMILIES[family][1], samples.check if family == "samples" else _check_model
    label, verdict, detail = "", "right", ""
    try:
        if draw is None:
            label, verdict, detail = rank_problems.case(seed, index)
        else:
            given = draw(rng)
            label = given.label
            check(given, rng)
    except Exception as error:  # Whatever is not a justified refusal is wrong, a crash included.
        verdict = {Refused: "refused", Undecided: "undecided"}.get(type(error), "wrong")
        judged = isinstance(error, Refused | Undecided | Wrong)
        detail = str(error) if judged else f"{type(error).__name__}: {error}"
        if trace:
            traceback.print_exc()
    return Outcome(index, family, verdict, f"{label}: {detail}", time.process_time() - started)


def _check_model(given: Any, rng: np.random.Generator) -> None:
    Trial(given, rng).run()


def hunt(seed: int, cases: list[tuple[int, str]], workers: int = 1) -> Iterable[Outcome]:
    """`cases` holds indices with their families."""
    columns = [[case[k] for case in cases] for k in range(2)]
    if workers == 1:
        with threadpool_limits(1):
            yield from map(partial(run_case, seed), *columns)
        return
    with ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        yield from pool.map(partial(run_case, seed), *columns, chunksize=8)


def table(outcomes: list[Outcome]) -> str:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[outcome.family].append(outcome)
    lines = ["| Family | Right | Wrong | Refused | Undecided | CPU seconds |", "|---|" + "---:|" * 5]
    names = [name for name in (*FAMILIES, *ON_REQUEST) if name in groups]
    for name, group in [*((name, groups[name]) for name in names), ("all", outcomes)]:
        counts = Counter(outcome.verdict for outcome in group)
        cells = [
            name,
            *(str(counts[verdict]) for verdict in VERDICTS),
            f"{sum(o.seconds for o in group):.0f}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def passed(outcomes: list[Outcome]) -> bool:
    counts = Counter(outcome.verdict for outcome in outcomes)
    return not counts["wrong"] and counts["refused"] <= np.ceil(0.01 * len(outcomes))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=1000)
    names = [*FAMILIES, *ON_REQUEST]
    parser.add_argument("--families", nargs="+", choices=names, metavar="NAME", help=", ".join(names))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--replay", type=int, metavar="INDEX", help="run one case, and show its traceback")
    options = parser.parse_args(arguments)
    families = options.families or list(FAMILIES)
    if options.replay is not None:
        with threadpool_limits(1):
            outcome = run_case(options.seed, options.replay, families[0], trace=True)
        print(f"{outcome.verdict} ({outcome.family}) {outcome.detail}")
        return int(outcome.verdict == "wrong")
    cases = [
        (index, family)
        for index in range(options.cases)
        for family in (family_of(options.seed, index), *ON_REQUEST)
        if family in families
    ]
    outcomes = []
    for outcome in hunt(options.seed, cases, options.workers):
        outcomes.append(outcome)
        if outcome.verdict in ("wrong", "refused"):
            print(f"{outcome.verdict} {outcome.index} ({outcome.family}) {outcome.detail}", flush=True)
    print(f"\n{table(outcomes)}")
    return int(not passed(outcomes))


if __name__ == "__main__":
    sys.exit(main())
