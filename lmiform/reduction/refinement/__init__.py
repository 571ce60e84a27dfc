"""Local refinement of a reduced model, for `refine=True` and for the default method."""

from lmiform.reduction.method import Method as Refined

__all__ = ["Refined"]
