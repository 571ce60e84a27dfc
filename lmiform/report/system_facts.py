"""What can be said of a system before it is reduced: its size, its norms and the best error by order."""

from typing import Any

from lmiform import registry
from lmiform.errors import LmiformError
from lmiform.reduction import Method, Request
from lmiform.reduction.arguments import read_goal
from lmiform.reduction.selection import select
from lmiform.runtime import Budget, dense_threads
from lmiform.systems import Family, FrequencyData
from lmiform.systems.signals import reference_text

#: A large model is sampled closely enough for bounds up to this order.
_SAMPLED_ORDER = 20


def system_facts(G: Any, *, band: Any = None, time_limit: float | None = None) -> dict[str, Any]:
    """Plain facts by name; None where one does not apply. Norms and errors are those of the stable part."""
    kind, method = select(G, registry.resolve("method", "auto", Method))
    goal, deadline = read_goal(G, kind.norms[0], band=band), Budget(time_limit, strict=False)
    samples, dt = isinstance(G, FrequencyData), getattr(G, "dt", None)
    facts: dict[str, Any] = {
        "kind": kind.name,
        "order": getattr(G, "order", None),
        "samples": len(G) if isinstance(G, FrequencyData) else None,
        "frequencies": [float(G.omega.min()), float(G.omega.max())] if isinstance(G, FrequencyData) else None,
        "inputs": getattr(G, "inputs", None),
        "outputs": getattr(G, "outputs", None),
        "box": G.box.tolist() if isinstance(G, Family) else None,
        "is_hull": getattr(G, "is_hull", None),
        "parameter": getattr(G, "parameter", None),
        "reference": reference_text(G),
        "port_names": getattr(G, "port_names", None),
        "time": "continuous" if dt is None else "discrete",
        "dt": dt,
        "descriptor": None if samples else getattr(G, "E", None) is not None,
        "band": goal.band and list(goal.band),
        **dict.fromkeys(
            ["stable", "unstable_poles", "minimal_order", "hinf_norm", "peak_frequency", "h2_norm"]
        ),
        "hankel_singular_values": None,
        "orders": [],
        "notes": [],
    }
    try:
        with dense_threads(facts["order"] or 0):
            facts |= kind.create(G, Request(method, goal, False, _SAMPLED_ORDER, None, deadline)).facts()
    except LmiformError as error:
        facts["notes"] = [str(error)]
    return facts
