"""Touchstone 1 and 2: `reading` for the numbers, `comments` for what simulators add, and `writing`."""

from lmiform.io.touchstone.reading import SUFFIX, read
from lmiform.io.touchstone.writing import check_exportable, text

__all__ = ["SUFFIX", "check_exportable", "read", "text"]
