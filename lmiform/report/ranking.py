"""A sweep's rows ranked: which methods ran on which problems, and how far each was from the best."""

import math
from collections import defaultdict
from statistics import geometric_mean

from lmiform.report.tables import Row

#: A model, a norm, an order and any orders of its parts.
Problem = tuple[str, str, int, tuple[int, ...]]

#: Relative errors below this are rounding, and tie.
_ROUNDING = 1e-12


class Ranking:
    """An entrant is a method with a strategy and a backend. Of two rows for one run, the later counts."""

    def __init__(self, rows: list[Row]) -> None:
        backends: dict[tuple[str, str | None], dict[str, None]] = defaultdict(dict)
        for row in rows:
            if row["backend"] and row["status"] != "skipped":
                backends[row["method"], row["strategy"]][row["backend"]] = None
        several = len({name for names in backends.values() for name in names}) > 1
        #: For each entrant that ran at all, its rows by problem.
        self.entrants: dict[str, dict[Problem, Row]] = defaultdict(dict)
        for row in rows:
            if row["status"] == "skipped":
                continue
            # A run that needed no backend stands for all that its method used on other problems.
            for backend in (
                [row["backend"]] if row["backend"] else backends[row["method"], row["strategy"]] or [None]
            ):
                name = " / ".join(
                    filter(None, [row["method"], row["strategy"], backend if several else None])
                )
                self.entrants[name][
                    row["model"], row["norm"], row["order"], tuple(row.get("orders") or ())
                ] = row
        self.problems = list(dict.fromkeys(problem for runs in self.entrants.values() for problem in runs))
        self.error_ratios, self.time_ratios = self._ratios("error"), self._ratios("seconds")
        #: The entrants, by the problems that they solved and then by their mean error ratio.
        self.names = sorted(
            self.entrants, key=lambda name: (-len(self.error_ratios[name]), mean(self.error_ratios[name]))
        )

    def leaders(self, count: int) -> list[str]:
        """At most `count` entrants, in the order of the ranking: each method's best, then the next best."""
        methods = {name: next(iter(runs.values()))["method"] for name, runs in self.entrants.items()}
        best = {methods[name]: name for name in reversed(self.names)}
        chosen = sorted(self.names, key=lambda name: best[methods[name]] != name)[:count]
        return [name for name in self.names if name in chosen]

    def _ratios(self, field: str) -> dict[str, list[float]]:
        """For each entrant, its figure over the best one, on each problem for which it found a model."""
        values = {
            name: {problem: _floored(row, field) for problem, row in runs.items() if solved(row)}
            for name, runs in self.entrants.items()
        }
        best: dict[Problem, float] = {}
        for figures in values.values():
            for problem, value in figures.items():
                best[problem] = min(value, best.get(problem, math.inf))
        return {name: sorted(value / best[p] for p, value in found.items()) for name, found in values.items()}


def solved(row: Row) -> bool:
    return row["error"] is not None and row["seconds"] is not None


def mean(ratios: list[float]) -> float:
    return geometric_mean(ratios) if ratios else math.inf


def _floored(row: Row, field: str) -> float:
    if field == "seconds":
        return max(row["seconds"], 1e-6)
    return max(row["relative_error"] or row["error"] or 0.0, _ROUNDING)
