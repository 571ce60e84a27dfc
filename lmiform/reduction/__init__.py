"""The interfaces of a kind of problem and of a method, and the one driver that serves them all."""

from lmiform.descent import Trial
from lmiform.errors import warn
from lmiform.reduction.driver import reduce, sweep
from lmiform.reduction.kind import MINIMAL, Kind, Request
from lmiform.reduction.method import Method
from lmiform.reduction.normalization import natural_units, task_in
from lmiform.reduction.refined import without
from lmiform.reduction.result import Entry, Result
from lmiform.reduction.task import Candidate, Task
from lmiform.reduction.units import NYQUIST, Units

__all__ = [
    "MINIMAL",
    "NYQUIST",
    "Candidate",
    "Entry",
    "Kind",
    "Method",
    "Request",
    "Result",
    "Task",
    "Trial",
    "Units",
    "natural_units",
    "reduce",
    "sweep",
    "task_in",
    "warn",
    "without",
]
