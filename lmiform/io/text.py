"""Text files, in whichever encoding and with whichever line ends they were saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

import numpy as np

from lmiform.errors import InputError
from lmiform.io import limits
from lmiform.numerics.arrays import Array

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOK_ALIKES = {
    "": "\ufeff\u200b\u200e\u200f\u2060\u202a\u202c\x1a",
    " ": "\xa0\u2007\u2009\u202f\u3000\f",
    "-": "\u2212\u2013\u2010\u2011",
    "\n": "\r\x85\u2028\u2029",
}


def read_text(path: Path) -> str:
    """The text of a file, which may be gzipped, with plain line ends, spaces and minus signs."""
    limits.check_bytes("The file", path.stat().st_size, limits.MAX_TEXT_BYTES)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_TEXT_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError("The compressed file is damaged or cut short. Copy it again.") from None
        limits.check_bytes("The unpacked file", len(data), limits.MAX_TEXT_BYTES)
    text = re.sub("\r+\n", "\n", re.sub("\r{3,}", "\r", _decode(data))).rstrip("\0")
    if "\0" in text:
        raise InputError("It holds binary data of no known format. Check that it is the right file.")
    if not (text := plain_text(text)).strip():
        raise InputError("The file is empty.")
    return text


def plain_text(text: str) -> str:
    for plain, others in _LOOK_ALIKES.items():
        for other in others:
            text = text.replace(other, plain)
    return text


def read_numbers(name: str, text: str) -> Array:
    """Rows of real numbers between spaces, with Fortran's exponents too, as a matrix."""
    if not text.strip():
        return np.zeros((0, 0))
    try:
        return np.loadtxt(io.StringIO(text.replace("D", "e").replace("d", "e")), ndmin=2, comments=None)
    except ValueError as error:
        reason = str(error).partition(";")[0].rstrip(".")[:120]
        raise InputError(f"{name} is damaged or cut short: {reason}.") from None


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    start = data[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > 8 * start[1 - offset :: 2].count(0):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:  # Code pages differ in titles and labels, never in numbers.
        return data.decode("cp1252", errors="replace")
