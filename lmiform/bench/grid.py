"""Which runs a sweep makes, which it leaves out and why, and the key that each is saved under."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from lmiform.bench.axes import MAX_RUNS, Entry
from lmiform.bench.fingerprint import fingerprint
from lmiform.bench.rows import Row, complete
from lmiform.errors import InputError
from lmiform.reduction import Method
from lmiform.reduction.goal import read_goal
from lmiform.systems import FrequencyData
from lmiform.systems.norms import NORMS


@dataclass(frozen=True, eq=False)
class Case:
    """A model, an order, a method and a strategy: one row for each backend, or one if it needs none."""

    model: Entry
    order: int
    method: Entry
    strategy: Entry | None
    #: The arguments of `reduce` that the whole sweep shares, without those left at their defaults.
    options: dict[str, Any]
    seed: int
    #: The digest of `options` and `seed`.
    setting: str
    #: Why it makes no sense, if it does not.
    refusal: str | None = None

    def key(self, backend: Entry | None) -> str:
        entries = (self.model, self.method, self.strategy, backend)
        return fingerprint([self.order, self.setting, *(e and f"{e.digest} {e.name}" for e in entries)])

    def row(self, backend: Entry | None, outcome: Row) -> Row:
        options = {name: value for name, value in self.options.items() if name != "norm"}
        if "band" in options:
            options["band"] = [edge if edge < float("inf") else "inf" for edge in options["band"]]
        return complete(
            {
                "model": self.model.name,
                "order": self.order,
                "method": self.method.name,
                "strategy": self.strategy and self.strategy.name,
                "backend": backend and backend.name,
                "norm": self.options["norm"],
                "notes": [],
                "options": options | ({"weight": True} if "weight" in options else {}),
                "seed": int(self.strategy.value.seed) if self.strategy else self.seed,
                "key": self.key(backend),
                **outcome,
            }
        )


def common_norm(methods: list[Entry]) -> str:
    """The norm that the most methods serve; of several, the one that the most imply, and then H∞."""

    def support(norm: str) -> tuple[int, int, bool]:
        served = [method.value.norms for method in methods if norm in method.value.norms]
        return len(served), sum(norms[0] == norm for norms in served), norm == "hinf"

    return max(NORMS, key=support)


def plan(
    models: list[Entry],
    orders: list[int],
    methods: list[Entry],
    strategies: list[Entry],
    backends: list[Entry],
    options: dict[str, Any],
    seed: int,
) -> list[Case]:
    variants = sum(max(len(strategies), 1) if "strategy" in m.value.options else 1 for m in methods)
    if len(models) * len(orders) * variants * len(backends) > MAX_RUNS:
        raise InputError(f"The grid has more than {MAX_RUNS:,} runs. Give fewer orders, or split the sweep.")
    goals, faults = {}, {}
    for model in models:
        try:
            goals[model] = read_goal(
                model.value, options["norm"], *map(options.get, ("weight", "band", "preserve"))
            )
        except InputError as error:
            faults[model] = str(error)
    if not goals:
        raise InputError(faults[models[0]])
    if "band" in options:
        options = options | {"band": tuple(map(float, options["band"]))}
    setting, cases = fingerprint([options, seed]), []
    for model, order, method in product(models, orders, methods):
        refusal = faults.get(model) or _refusal(method.value, model.value, options, goals[model].options)
        ranked = strategies and not refusal and "strategy" in method.value.options
        for strategy in strategies if ranked else [None]:
            cases.append(Case(model, order, method, strategy, options, seed, setting, refusal))
    return cases


def _refusal(method: Method, system: Any, options: dict[str, Any], asked: set[str]) -> str | None:
    # The refinement honours the options for any method.
    asked = set() if "refine" in options else asked | ({"match_dc"} & set(options))
    reason = method.lacks(options["norm"], isinstance(system, FrequencyData), asked)
    return reason and f"The method {reason}."
