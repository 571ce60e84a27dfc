"""CVXOPT's ``conelp``, which solves ``minimize c'x subject to G x + s = h, s in K`` on full matrices."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lmiform.errors import InputError, unknown_name
from lmiform.lowering.flat import FlatProgram, to_full
from lmiform.lowering.program import ConicProgram
from lmiform.runtime import Deadline
from lmiform.solving.backend import Backend, RawResult
from lmiform.solving.status import Status
from lmiform_backends.solvers.forms import in_smaller_form

_STATUS = {
    "optimal": Status.OPTIMAL,
    "primal infeasible": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
}
_OPTIONS = (
    "abstol",
    "debug",
    "feastol",
    "kktreg",
    "kktsolver",
    "maxiters",
    "refinement",
    "reltol",
    "show_progress",
)
_KKT_SOLVERS = ("qr", "chol", "ldl", "ldl2")


@dataclass(frozen=True, kw_only=True)
class Cvxopt(Backend):
    """CVXOPT: a dense interior-point solver, accurate on small problems.

    `options` are the keys of ``cvxopt.solvers.options``, and ``kktsolver`` by name.
    """

    name: ClassVar[str] = "cvxopt"
    requires: ClassVar = {"cvxopt": "pip install cvxopt"}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.options:
            if name not in _OPTIONS:  # CVXOPT itself would pass over a misspelt one.
                raise unknown_name("CVXOPT option", name, _OPTIONS)
        if self.options.get("kktsolver", "qr") not in _KKT_SOLVERS:
            raise unknown_name("kktsolver", self.options["kktsolver"], _KKT_SOLVERS)

    def solve(self, program: ConicProgram) -> RawResult:
        return in_smaller_form(partial(self._solve, deadline=Deadline(self.time_limit)), program)

    def _solve(self, flat: FlatProgram, deadline: Deadline) -> RawResult:
        from cvxopt import matrix, solvers

        full = to_full(flat.cones)
        G = to_cvxopt(-full @ flat.G)
        dims = {"l": flat.cones.linear, "q": [*flat.cones.second_order], "s": [*flat.cones.semidefinite]}
        # Options that are passed in the call replace the global ones and leave them as they are.
        options = {
            "show_progress": self.verbose,
            "maxiters": int(self.max_iterations),
            **dict.fromkeys(["abstol", "reltol", "feastol"], float(self.tolerance)),
            **self.options,
        }
        kktsolver = self._kktsolver(G, dims, deadline)
        try:
            found = solvers.conelp(
                matrix(flat.c), G, matrix(full @ flat.h), dims, kktsolver=kktsolver, options=options
            )
        except (ArithmeticError, ValueError) as error:
            if "options[" in str(error):
                raise InputError(f"CVXOPT refused an option: {error}.") from error
            if deadline.expired:
                return RawResult(Status.LIMIT, message="stopped at the time limit")
            return RawResult(Status.FAILED, message=f"numerical breakdown: {error}")
        limited = deadline.expired or found["iterations"] >= options["maxiters"]
        status = _STATUS.get(found["status"], Status.LIMIT if limited else Status.FAILED)
        x = None if found["x"] is None else np.ravel(found["x"])
        z = None if found["z"] is None else full.T @ np.ravel(found["z"])
        return RawResult(status, x, z, found["iterations"], found["status"])

    def _kktsolver(self, G: Any, dims: dict[str, Any], deadline: Deadline) -> Any:
        """CVXOPT's own factorization, with the time limit that it lacks."""
        from cvxopt import misc, spmatrix

        kind = self.options.get("kktsolver", "qr")
        extra = {"kktreg": self.options.get("kktreg")} if kind == "ldl" else {}
        factor = getattr(misc, f"kkt_{kind}")(G, dims, spmatrix([], [], [], (0, G.size[1])), **extra)

        def timed(scaling: Any) -> Any:
            if deadline.expired:
                raise ArithmeticError  # conelp takes this for a singular matrix and returns its iterate.
            return factor(scaling)

        return timed


def to_cvxopt(array: sparse.sparray) -> Any:
    """A sparse array as a CVXOPT matrix, dense where that is the faster."""
    from cvxopt import matrix, spmatrix

    if array.nnz > 0.05 * array.shape[0] * array.shape[1]:
        return matrix(array.toarray(order="F"))
    entries = sparse.csc_array(array).tocoo()
    return spmatrix(entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), array.shape, "d")
