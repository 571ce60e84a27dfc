"""Exact passes from a Problem to one ConicProgram, each with the map that carries a point back.

In order: `expansion` (KYP to LMI), `faces` (equalities hidden in LMIs), `splitting` (KYP matrices out of
equalities), `assembly` (constraints to blocks), `scaling`, `equalities`, `kyp` (matrices that a solver can do
without) and `dependence`. All of them keep the factors ``L X R'``.
"""

from lmiform.lowering.blocks import Block
from lmiform.lowering.flat import FlatProgram, to_full
from lmiform.lowering.gram import EntryGram, FactorGram, add_square
from lmiform.lowering.kyp import Basis, Lemma
from lmiform.lowering.lowered import Lowered, lower
from lmiform.lowering.program import Cones, ConicProgram, Interior, pack, triangle

__all__ = [
    "Basis",
    "Block",
    "Cones",
    "ConicProgram",
    "EntryGram",
    "FactorGram",
    "FlatProgram",
    "Interior",
    "Lemma",
    "Lowered",
    "add_square",
    "lower",
    "pack",
    "to_full",
    "triangle",
]
