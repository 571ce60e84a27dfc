"""Hankel-norm approximation."""

from lmiform_problems.hankel.method import HankelApproximation

__all__ = ["HankelApproximation"]
