"""The choice of road: dense model, large sparse model or samples."""

from concurrent.futures import Executor

from lmiform.reduction.dense import DenseSubject
from lmiform.reduction.goal import Goal
from lmiform.reduction.samples import SampleSubject
from lmiform.reduction.subject import Subject
from lmiform.runtime import Deadline
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace


def prepare(
    G: StateSpace | FrequencyData,
    goal: Goal,
    *,
    match_dc: bool = False,
    order: int | None = None,
    executor: Executor | None = None,
    deadline: Deadline | None = None,
) -> Subject:
    """Prepare a system for reduction. `order` is the highest that will be asked for, if that is known."""
    if isinstance(G, FrequencyData):
        return SampleSubject(G, goal, match_dc=match_dc)
    return DenseSubject(G, goal, match_dc=match_dc)
