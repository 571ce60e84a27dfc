"""The interface of a way to handle rank constraints."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from lmiform.ir import Problem
from lmiform.runtime import Deadline
from lmiform.solving.backend import Backend
from lmiform.solving.solution import Solution

DEFAULT = "convex-iteration"
"""The strategy for a problem with rank constraints when none is named."""


@dataclass(frozen=True, kw_only=True)
class Strategy(ABC):
    """A heuristic that answers a problem with rank constraints by solving convex ones."""

    name: ClassVar[str] = "unnamed"

    @abstractmethod
    def solve(self, problem: Problem, backend: Backend, deadline: Deadline) -> Solution:
        """Solve a problem that has at least one rank constraint."""
