"""Touchstone 1 and 2: `reading` for the numbers, `comments` for what simulators add, and `writing`."""

from lmiform.io.touchstone.reading import SUFFIX, read

__all__ = ["SUFFIX", "read"]
