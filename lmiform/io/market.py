"""Sets of Matrix Market files, one a matrix, as the benchmark collections ship them.

SciPy's reader takes ``1.5D+03`` for 1.5 and allocates what the header claims, so it is not used.
"""

import re
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lmiform.errors import InputError
from lmiform.io import limits
from lmiform.io.text import read_numbers, read_text
from lmiform.io.variables import Deferred, Variables, from_triplets

_MEMBER = re.compile(r"(?:(.*)[._-])?([A-E][0-9]{0,3}|M|K|Cp|Cv)(?:\.(?:mtx|mm))?(?:\.gz)?", re.IGNORECASE)
_MAIN = re.compile(r"(.+)\.(?:mtx|mm)(?:\.gz)?", re.IGNORECASE)
_BANNER = re.compile(
    r"\s*%+ ?MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex)"
    r"[ \t]*(general|symmetric|skew-symmetric|hermitian)?",
    re.IGNORECASE,
)


def members(path: Path) -> dict[str, Path]:
    """The file of each matrix in the set that a folder, a stem or one of its files names; or none."""
    folder = path if path.is_dir() else path.parent
    if not folder.is_dir() or (
        path.is_file() and not (_MEMBER.fullmatch(path.name) or _MAIN.fullmatch(path.name))
    ):
        return {}
    files = sorted(file for file in folder.iterdir() if not file.name.startswith(".") and file.is_file())
    sets: dict[str, dict[str, Path]] = {}
    for file in files:
        if found := _MEMBER.fullmatch(file.name):
            sets.setdefault(found[1] or "", {}).setdefault(found[2].capitalize(), file)
    for file in files:  # The SuiteSparse collection leaves the main matrix without a letter.
        if (found := _MAIN.fullmatch(file.name)) and found[1] in sets:
            sets[found[1]].setdefault("K" if "M" in sets[found[1]] else "A", file)
    whole = {stem: group for stem, group in sets.items() if len(group) > 1}
    if not path.is_dir():
        return whole.get(path.name) or next((group for group in whole.values() if path in group.values()), {})
    if len(whole) > 1:
        stems = ", ".join(str(path / stem) for stem in list(whole)[:8])
        raise InputError(f"The folder holds several sets of matrices. Name one: {stems}.")
    return next(iter(whole.values()), {})


def read(files: dict[str, Path]) -> Variables:
    return {name: Deferred(cache(partial(_file, path))) for name, path in files.items()}


def _file(path: Path) -> Any:
    try:
        text = read_text(path)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return matrix(path.name, text)


def matrix(name: str, text: str) -> Any:
    """The matrix in one file. Without a banner, the file is plain rows of numbers."""
    banner = _BANNER.match(text)
    body = re.sub(r"(?m)^[ \t]*%.*", "", text)
    if banner is None:
        if "matrixmarket" in text[:200].lower():
            raise InputError(f"{name} must be a Matrix Market matrix with real or integer values.")
        return read_numbers(name, body)
    layout, field, symmetry = (word.lower() for word in banner.groups("general"))
    sparse, width = layout == "coordinate", 1 + (field == "complex")
    sizes, _, body = body.lstrip().partition("\n")
    if not re.fullmatch(r"[0-9]{1,18}" + r"\s+[0-9]{1,18}" * (1 + sparse), sizes.strip()):
        raise InputError(f"{name} has no line of sizes after its banner. It is damaged or cut short.")
    height, length, *stored = map(int, sizes.split())
    limits.check_shape(name, (height, length), entries=stored[0] if sparse else None)
    mirrored, skew = symmetry != "general", symmetry == "skew-symmetric"
    if mirrored and height != length:
        raise InputError(f"{name} is marked {symmetry} but is not square. Correct its banner.")
    count = stored[0] if sparse else height * (height + 1 - 2 * skew) // 2 if mirrored else height * length
    numbers = read_numbers(name, body)
    if numbers.size != count * (width + 2 * sparse):
        raise InputError(f"{name} does not hold the {count:,} entries that it claims. Is it cut short?")
    table = numbers.reshape(count, width + 2 * sparse)
    values = table[:, -1] if width == 1 else table[:, -2] + 1j * table[:, -1]
    if not (sparse or mirrored):
        return values.reshape((height, length), order="F")
    rows, columns = (table[:, 0] - 1, table[:, 1] - 1) if sparse else np.triu_indices(height, skew)[::-1]
    if mirrored:
        off = rows != columns
        if (rows > columns).any() and (rows < columns).any():
            raise InputError(f"{name} is marked {symmetry} but stores both triangles. Mark it as general.")
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, -values[off] if skew else values[off])
    result = from_triplets(name, (height, length), rows, columns, values)
    return result if sparse else result.toarray()
