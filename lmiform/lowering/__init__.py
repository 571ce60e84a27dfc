"""Exact passes from a Problem to one ConicProgram, each with the map that carries a point back.

In order: `expansion` (KYP to LMI), `faces` (equalities hidden in LMIs), `assembly` (constraints to blocks),
`scaling`, `equalities` and `dependence`. All of them keep the factors ``L X R'``.
"""

from lmiform.lowering.lowered import Lowered, lower
from lmiform.lowering.program import Cones, ConicProgram

__all__ = ["Cones", "ConicProgram", "Lowered", "lower"]
