"""How a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Each member equals its own name in lower case."""

    OPTIMAL = "optimal"
    """The solver claims an optimum, and the point and the duality gap were both verified."""
    FEASIBLE = "feasible"
    """A verified point with no claim of optimality: there is no objective, or a heuristic found it."""
    INACCURATE = "inaccurate"
    """A usable point that misses the tolerance on a constraint or on the objective."""
    INFEASIBLE = "infeasible"
    """No point satisfies the constraints."""
    UNBOUNDED = "unbounded"
    """The objective improves without limit."""
    STALLED = "stalled"
    """A heuristic gave up, which proves nothing."""
    LIMIT = "limit"
    """The limit on time or iterations was reached."""
    FAILED = "failed"
    """The solver broke down, or its claim did not survive verification."""
