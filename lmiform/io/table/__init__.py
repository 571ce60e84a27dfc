"""Frequency responses in CSV, TSV or text: `rows` finds the table, `columns` what its columns mean,
`cells` the numbers in them, and `response` puts these together.
"""

from lmiform.io.table.response import read

__all__ = ["read"]
