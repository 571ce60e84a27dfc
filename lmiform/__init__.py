"""Model order reduction on a solver-agnostic language for LMI, rank and KYP problems.

The names in ``__all__`` are the public interface. Each is imported when first used, so that
``import lmiform`` stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["InputError", "LmiformError", "LmiformWarning", "SolveError"],
    "registry": ["register"],
    "ir": [
        "Diagonal",
        "Matrix",
        "Problem",
        "Scalar",
        "Symmetric",
        "block",
        "block_diag",
        "cone",
        "kyp",
        "rank",
        "strict",
        "trace",
    ],
    "solving": ["Backend", "Solution", "Status", "Strategy", "bisect", "check_backend", "solve"],
    "systems": ["FrequencyData", "StateSpace", "example", "hankel_singular_values", "norm"],
    "reduction": ["Candidate", "Method", "Result", "Task", "reduce", "sweep"],
    "io": ["load", "save"],
    "io.sdpa": ["read_sdpa", "write_sdpa"],
    "bench": ["benchmark"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'lmiform' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"lmiform.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
