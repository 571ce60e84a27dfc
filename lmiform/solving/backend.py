"""The interface between lmiform and a solver: a ConicProgram in, a RawResult out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from lmiform.errors import InputError, SolveError
from lmiform.lowering.program import ConicProgram, Interior
from lmiform.solving.status import Status


@dataclass(frozen=True, eq=False)
class RawResult:
    """What a solver says about ``minimize c'x subject to h + G x in K``. Nothing here is trusted.

    `z` has the layout of `h` (see `ConicProgram.join`), and lies in K whatever the status:

    ====================  =================================================================
    optimal, inaccurate   `x` is the point; ``G'z = c``, and the dual objective is ``-h'z``
    infeasible            `z` is a certificate of any length: ``G'z = 0`` and ``h'z < 0``
    unbounded             `x` is a ray of any length: ``G x in K`` and ``c'x < 0``
    limit, failed         the last iterate, if the solver gives one
    ====================  =================================================================

    Leave out what the solver does not give. Without `z` no point is called optimal.
    """

    status: Status
    x: np.ndarray | None = None
    z: np.ndarray | None = None
    iterations: int | None = None
    message: str = ""
    """The solver's own words for how it ended."""
    interior: Interior | None = None
    """An early iterate, which comes back as ``program.start`` in the next step of a rank strategy."""


@dataclass(frozen=True, kw_only=True)
class Backend(ABC):
    """A solver and its options. Subclass it, set `name`, and write `solve`.

    A subclass with options of its own is a ``@dataclass(frozen=True, kw_only=True)`` too.
    """

    name: ClassVar[str] = "unnamed"
    """The name that solutions and messages show."""
    requires: ClassVar[Mapping[str, str]] = {}
    """The modules that the solver needs, each with the command that installs it."""

    tolerance: float = 1e-8
    """The relative accuracy to aim for, in the residuals and in the duality gap."""
    max_iterations: int = 100
    """The most iterations of one run."""
    time_limit: float | None = None
    """Seconds for one solve."""
    verbose: bool = False
    """Let the solver print its log."""
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The solver's native options. They override the ones above."""

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise InputError(f"tolerance must be a number between 0 and 1; got {self.tolerance!r}.")
        if not (isinstance(self.max_iterations, Integral) and self.max_iterations > 0):
            raise InputError(f"max_iterations must be a positive integer; got {self.max_iterations!r}.")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and 0 < limit < math.inf):
            raise InputError(f"time_limit must be a positive number of seconds, or None; got {limit!r}.")
        if not isinstance(self.options, Mapping):
            raise InputError(f"options must be a dict of the solver's own options; got {self.options!r}.")
        object.__setattr__(self, "options", dict(self.options))

    def unavailable(self) -> str | None:
        """Why this backend cannot run here and how to get it, or None if it can run."""
        for module, remedy in self.requires.items():
            if find_spec(module) is None:
                return f"the package {module!r} is not installed; get it with: {remedy}"
        return None

    def require(self) -> None:
        """Raise SolveError, with the reason, if this backend cannot run here."""
        if (reason := self.unavailable()) is not None:
            raise SolveError(f"The backend {self.name!r} cannot run: {reason}")

    def candidates(self, program: ConicProgram) -> "Iterable[Backend]":
        """The backends to try in turn until an answer is verified. Only a chooser overrides this."""
        return [self]

    @abstractmethod
    def solve(self, program: ConicProgram) -> RawResult:
        """Solve `program` without changing it.

        The program has at least one variable and one cone, and G has independent columns. Report a
        numerical breakdown as `Status.FAILED`. Raise `InputError` for a bad option, and `SolveError` to
        refuse a program, such as one too large for memory.
        """
