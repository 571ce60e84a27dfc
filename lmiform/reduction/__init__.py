"""`reduce`: prepare the model, run a method, restore the model's units and measure the error."""

from lmiform.reduction.driver import reduce, sweep
from lmiform.reduction.method import Method
from lmiform.reduction.result import Result
from lmiform.reduction.task import Candidate, Task, Trial

__all__ = ["Candidate", "Method", "Result", "Task", "Trial", "reduce", "sweep"]
