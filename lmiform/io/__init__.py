"""Reading and writing models."""

from lmiform.io.models import load, save

__all__ = ["load", "save"]
