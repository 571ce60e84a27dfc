"""The nuclear norm in place of the rank."""

from dataclasses import dataclass
from typing import Any

from lmiform.solving import Search, Solution
from lmiform_backends.strategies.levels import Descent, LevelSearch
from lmiform_backends.strategies.spectra import identities, penalty


@dataclass(frozen=True, kw_only=True)
class Trace(LevelSearch):
    """Minimize the trace, which for a positive semidefinite matrix is the nuclear norm."""

    name = "trace"
    patience = 0
    restarts: int = 0

    def approach(self, search: Search, state: Descent, limit: list[Any]) -> Solution:
        return search.solve(penalty(search, identities(search)), limit)
