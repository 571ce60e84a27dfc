"""Model order reduction on a solver-agnostic language for LMI, rank and KYP problems.

The names in ``__all__`` are the public interface. Each is imported when first used, so that
``import lmiform`` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lmiform import hooks

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["InputError", "LmiformError", "LmiformWarning", "SolveError"],
    "registry": ["register"],
    "ir": [
        "Diagonal",
        "Hermitian",
        "Matrix",
        "Parameter",
        "Problem",
        "Scalar",
        "Symmetric",
        "block",
        "block_diag",
        "cone",
        "kyp",
        "lambda_max",
        "log_det",
        "rank",
        "strict",
        "trace",
    ],
    "solving": ["Backend", "Solution", "Status", "Strategy", "bisect", "check_backend", "solve"],
    "systems": ["Family", "FrequencyData", "Loop", "SecondOrder", "StateSpace", "example"],
    "analysis": ["Property", "hankel_singular_values", "norm", "peak", "port_hamiltonian"],
    "reduction": ["Candidate", "Kind", "Method", "Result", "Task", "reduce", "sweep"],
    "io": ["load", "save"],
    "io.sdpa": ["read_sdpa", "write_sdpa"],
    "bench": ["benchmark", "check_kind", "check_method"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)

hooks.provide("lmiform.io.libraries", "from_library", "to_control", "to_pymor", "to_scipy")
hooks.provide("lmiform.report", "plot", "summary_html")

if TYPE_CHECKING:  # The same names, for type checkers and editors.
    from lmiform.analysis import (
        Property as Property,
        hankel_singular_values as hankel_singular_values,
        norm as norm,
        peak as peak,
        port_hamiltonian as port_hamiltonian,
    )
    from lmiform.bench import benchmark as benchmark, check_kind as check_kind, check_method as check_method
    from lmiform.errors import (
        InputError as InputError,
        LmiformError as LmiformError,
        LmiformWarning as LmiformWarning,
        SolveError as SolveError,
    )
    from lmiform.io import load as load, save as save
    from lmiform.io.sdpa import read_sdpa as read_sdpa, write_sdpa as write_sdpa
    from lmiform.ir import (
        Diagonal as Diagonal,
        Hermitian as Hermitian,
        Matrix as Matrix,
        Parameter as Parameter,
        Problem as Problem,
        Scalar as Scalar,
        Symmetric as Symmetric,
        block as block,
        block_diag as block_diag,
        cone as cone,
        kyp as kyp,
        lambda_max as lambda_max,
        log_det as log_det,
        rank as rank,
        strict as strict,
        trace as trace,
    )
    from lmiform.reduction import (
        Candidate as Candidate,
        Kind as Kind,
        Method as Method,
        Result as Result,
        Task as Task,
        reduce as reduce,
        sweep as sweep,
    )
    from lmiform.registry import register as register
    from lmiform.solving import (
        Backend as Backend,
        Solution as Solution,
        Status as Status,
        Strategy as Strategy,
        bisect as bisect,
        check_backend as check_backend,
        solve as solve,
    )
    from lmiform.systems import (
        Family as Family,
        FrequencyData as FrequencyData,
        Loop as Loop,
        SecondOrder as SecondOrder,
        StateSpace as StateSpace,
        example as example,
    )


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'lmiform' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"lmiform.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
