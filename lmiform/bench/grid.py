"""Which runs a sweep makes, which it leaves out and why, and the key that each is saved under."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from lmiform.analysis import Goal
from lmiform.analysis.norms import NORMS
from lmiform.bench.axes import MAX_RUNS, Entry
from lmiform.bench.fingerprint import fingerprint
from lmiform.bench.rows import Row, complete
from lmiform.errors import InputError
from lmiform.reduction import Method
from lmiform.reduction.arguments import property_names, read_goal, weight_option
from lmiform.reduction.orders import Order, total
from lmiform.reduction.selection import refusal, select

_OF_THE_GOAL = {"weight", "input_weight", "band", "preserve", "match_feedthrough"}


@dataclass(frozen=True, eq=False)
class Case:
    """A model, an order, a method and a strategy: one row for each backend, or one if it needs none."""

    model: Entry
    order: Order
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
        if "preserve" in options:
            options["preserve"] = property_names(options["preserve"])
        for name in {"weight", "input_weight"} & options.keys():
            options[name] = weight_option(options[name])
        if "band" in options:
            options["band"] = [edge if edge < float("inf") else "inf" for edge in options["band"]]
        return complete(
            {
                "model": self.model.name,
                "order": total(self.order),
                "orders": list(self.order) if isinstance(self.order, tuple) else None,
                "method": self.method.name,
                "strategy": self.strategy and self.strategy.name,
                "backend": backend and backend.name,
                "norm": self.options["norm"],
                "notes": [],
                "options": options,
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

    return max([*NORMS, *(norm for method in methods for norm in method.value.norms)], key=support)


def plan(
    models: list[Entry],
    orders: list[Order],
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
                model.value,
                options["norm"],
                **{name: options[name] for name in _OF_THE_GOAL & options.keys()},
            )
        except InputError as error:
            faults[model] = str(error)
    if not goals:
        raise InputError(faults[models[0]])
    if "band" in options:
        options = options | {"band": tuple(map(float, options["band"]))}
    setting, cases = fingerprint([options, seed]), []
    reasons = {
        (model, method): faults.get(model) or _refusal(method.value, model.value, options, goals[model])
        for model, method in product(models, methods)
    }
    for model, order, method in product(models, orders, methods):
        reason = reasons[model, method]
        ranked = strategies and not reason and "strategy" in method.value.options
        for strategy in strategies if ranked else [None]:
            cases.append(Case(model, order, method, strategy, options, seed, setting, reason))
    return cases


def _refusal(method: Method, system: Any, options: dict[str, Any], goal: Goal) -> str | None:
    chosen = select(system, method, goal.norm, properties=goal.properties)
    reason = refusal(*chosen, goal, {"match_dc", "refine", "time_varying"} & set(options))
    return reason and f"The method {reason}."
