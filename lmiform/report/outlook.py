"""What can be said of a system before it is reduced: its size, its norms and the best error by order."""

from typing import Any

import numpy as np

from lmiform.errors import LmiformError
from lmiform.reduction.dense import DenseSubject
from lmiform.reduction.goal import read_goal
from lmiform.reduction.preparation import is_large, prepare
from lmiform.reduction.subject import Subject
from lmiform.runtime import Deadline, dense_threads
from lmiform.systems import FrequencyData, StateSpace
from lmiform.systems.bounds import h2_bounds
from lmiform.systems.norms import h2_norm

#: A large model is sampled closely enough for bounds up to this order.
_SAMPLED_ORDER = 20
_MAX_ORDER = 200


def outlook(
    G: StateSpace | FrequencyData, *, band: Any = None, time_limit: float | None = None
) -> dict[str, Any]:
    """Plain facts by name; None where one does not apply. Norms and errors are those of the stable part."""
    goal, deadline = read_goal(G, "hinf", None, band, None), Deadline(time_limit)
    samples = isinstance(G, FrequencyData)
    facts: dict[str, Any] = {
        "order": getattr(G, "order", None),
        "samples": len(G) if isinstance(G, FrequencyData) else None,
        "frequencies": [float(G.omega.min()), float(G.omega.max())] if isinstance(G, FrequencyData) else None,
        "inputs": G.inputs,
        "outputs": G.outputs,
        "time": "continuous" if G.dt is None else "discrete",
        "dt": G.dt,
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
        with dense_threads(0 if is_large(G) else facts["order"] or 0):
            subject = prepare(G, goal, order=_SAMPLED_ORDER, samples=True, deadline=deadline)
            facts |= _analysis(subject, _SAMPLED_ORDER if not (samples or subject.exact) else _MAX_ORDER)
    except LmiformError as error:
        facts["notes"] = [str(error)]
    return facts


def _analysis(subject: Subject, highest: int) -> dict[str, Any]:
    norm, frequency = subject.measure(subject.zero())
    kept = subject.kept.order
    facts: dict[str, Any] = {"hinf_norm": norm, "peak_frequency": frequency if norm else None}
    columns = {"hinf_at_least": np.zeros(0) if subject.bounds is None else subject.bounds}
    count = min(highest + 1, len(columns["hinf_at_least"]))
    if isinstance(subject, DenseSubject):
        G, count = subject.target, min(highest, subject.target.order) + 1
        facts |= {"stable": not kept, "unstable_poles": kept, "minimal_order": G.order + kept}
        facts |= {"hankel_singular_values": [np.inf] * kept + subject.hsv.tolist()}
        columns["hinf_at_most"] = np.minimum(2 * np.cumsum(subject.hsv[::-1])[::-1], norm)
        if subject.goal.band is None:
            facts["h2_norm"] = h2_norm(G)
            columns["h2_at_least"] = h2_bounds(G)
    facts["orders"] = [
        {"order": k + kept}
        | {name: float(values[k]) if k < len(values) else 0.0 for name, values in columns.items()}
        for k in range(count)
    ]
    if subject.exact:
        return facts | {"notes": list(subject.notes)}
    return facts | {
        "notes": ["The norm and the bounds are taken over frequency samples.", *subject.notes[1:]]
    }
