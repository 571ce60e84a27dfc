"""Solving a Problem: the interfaces of backends and strategies, verification, and the Solution."""

from lmiform.solving.backend import Backend, RawResult
from lmiform.solving.bisection import Bracket, bisect
from lmiform.solving.conformance import check_backend
from lmiform.solving.driver import solve
from lmiform.solving.memory import require_memory
from lmiform.solving.rank_search import Search
from lmiform.solving.solution import Attempt, Solution
from lmiform.solving.status import Status
from lmiform.solving.strategy import Strategy, default_strategy
from lmiform.solving.verification import Check

__all__ = [
    "Attempt",
    "Backend",
    "Bracket",
    "Check",
    "RawResult",
    "Search",
    "Solution",
    "Status",
    "Strategy",
    "bisect",
    "check_backend",
    "default_strategy",
    "require_memory",
    "solve",
]
