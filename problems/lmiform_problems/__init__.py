"""One folder a kind of problem, with its methods and their LMIs. `auto` serves those of one model."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from lmiform.registry import register

register("kind", "model", "lmiform_problems.models.kind:DenseModels")
register("kind", "samples", "lmiform_problems.samples.kind:Samples")
register("kind", "large-model", "lmiform_problems.large.kind:LargeModels")
register("kind", "loop", "lmiform_problems.loops.kind:Loops")
register("kind", "nu-gap", "lmiform_problems.gap.kind:NuGap")
register("kind", "second-order", "lmiform_problems.second_order.kind:SecondOrderModels")
register("kind", "family", "lmiform_problems.families.kind:Families")

register("property", "passivity", "lmiform.analysis:PositiveReal")
register("property", "positive-real", "lmiform.analysis:PositiveReal")
register("property", "bounded-real", "lmiform.analysis:BoundedReal")
register("property", "negative-imaginary", "lmiform.analysis:NegativeImaginary")
register("property", "second-order", "lmiform_problems.second_order.form:SecondOrderForm")
register("property", "reciprocal", "lmiform.analysis:Reciprocal")

register("method", "balanced-truncation", "lmiform_problems.models.truncation:BalancedTruncation")
register("method", "singular-perturbation", "lmiform_problems.models.truncation:SingularPerturbation")
register("method", "enns-truncation", "lmiform_problems.models.weighted_truncation:EnnsTruncation")
register(
    "method", "stochastic-truncation", "lmiform_problems.models.weighted_truncation:StochasticTruncation"
)
register("method", "ankelhed-a", "lmiform_problems.models.ankelhed:AnkelhedA")
register("method", "ankelhed-b", "lmiform_problems.models.ankelhed:AnkelhedB")
register("method", "ankelhed-c", "lmiform_problems.models.ankelhed:AnkelhedC")
register("method", "ebihara-two-step", "lmiform_problems.models.ebihara:EbiharaTwoStep")
register("method", "ebihara-one-step", "lmiform_problems.models.ebihara:EbiharaOneStep")
register("method", "hinf-rank", "lmiform_problems.models.hinf_rank:HinfRank")
register("method", "hinf-descent", "lmiform_problems.models.hinf_descent:HinfDescent")
register("method", "h2-rank", "lmiform_problems.models.h2_rank:H2Rank")
register("method", "nu-gap-truncation", "lmiform_problems.gap.methods:GapTruncation")
register("method", "nu-gap-descent", "lmiform_problems.gap.methods:GapSearch")
register("method", "shmr", "lmiform_problems.samples.matching:Shmr")
register("method", "qco", "lmiform_problems.samples.matching:Qco")
register("method", "shmr-iterative", "lmiform_problems.samples.matching:ShmrIterative")
register("method", "hankel-approximation", "lmiform_problems.models.hankel:HankelApproximation")
register("method", "auto", "lmiform_problems.auto:Auto")
register("method", "loop-truncation", "lmiform_problems.loops.truncation:WeightedTruncation")
register("method", "coprime-truncation", "lmiform_problems.loops.truncation:CoprimeTruncation")
register("method", "loop-rank", "lmiform_problems.loops.rank:LoopRank")
register("method", "loop-descent", "lmiform_problems.loops.auto:LoopAuto")
register("method", "modal-truncation", "lmiform_problems.second_order.truncation:ModalTruncation")
register(
    "method", "second-order-truncation", "lmiform_problems.second_order.truncation:SecondOrderTruncation"
)
register("method", "second-order-descent", "lmiform_problems.second_order.auto:SecondOrderSearch")
register("method", "family-truncation", "lmiform_problems.families.methods:FamilyTruncation")
register("method", "family-convex", "lmiform_problems.families.methods:FamilyConvex")
register("method", "family-rank", "lmiform_problems.families.methods:FamilyRank")
register("method", "family-descent", "lmiform_problems.families.auto:FamilySearch")


class _ShortPath(ModuleType):
    """``lmiform_problems.ankelhed`` and the like: a method's module, without the folder of its kind."""

    def __init__(self, home: str) -> None:
        super().__init__(f"{__name__}.{home.rpartition('.')[2]}")
        self._home = f"{__name__}.{home}"
        sys.modules[self.__name__] = self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools that walk through all modules must not import them.
            raise AttributeError(name)
        return getattr(import_module(self._home), name)


ankelhed, ebihara = _ShortPath("models.ankelhed"), _ShortPath("models.ebihara")
hinf_descent, hinf_rank = _ShortPath("models.hinf_descent"), _ShortPath("models.hinf_rank")
h2_rank, hankel = _ShortPath("models.h2_rank"), _ShortPath("models.hankel")
truncation, matching = _ShortPath("models.truncation"), _ShortPath("samples.matching")
