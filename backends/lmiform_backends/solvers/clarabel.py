"""Clarabel, which solves ``minimize c'x subject to A x + s = b, s in K`` and packs matrices as we do."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lmiform import InputError
from lmiform.lowering import ConicProgram
from lmiform.registry import unknown_name
from lmiform.runtime import Pace, Report
from lmiform.solving import Backend, RawResult, Status, require_memory
from lmiform_backends.solvers.forms import flat_operations, separates, stalled
from lmiform_backends.solvers.isolation import in_time
from lmiform_backends.solvers.sparsity import sparse_cost

_STATUS = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.LIMIT,
    "MaxTime": Status.LIMIT,
    "CallbackTerminated": Status.LIMIT,
}


@dataclass(frozen=True, kw_only=True)
class Clarabel(Backend):
    """Clarabel: a sparse interior-point solver, good at many small cones and at sparse LMIs.

    `options` are the attributes of ``clarabel.DefaultSettings``.
    """

    name: ClassVar[str] = "clarabel"
    requires: ClassVar = {"clarabel": "pip install clarabel"}

    def solve(self, program: ConicProgram) -> RawResult:
        stored: float = len(program.h) ** 2
        if stored > 1e6:  # Worth a closer look.
            splits = self.options.get("chordal_decomposition_enable", True)
            stored = sparse_cost(program, splits=splits).stored
        require_memory(50 * stored, "Clarabel's KKT system")
        return in_time(Clarabel._solve, self, program, _operations)

    def _solve(self, program: ConicProgram, report: Report | None) -> RawResult:
        import clarabel

        # Clarabel factors the whole KKT matrix, which has the same size for a program and its dual.
        cones = [clarabel.NonnegativeConeT(program.cones.linear)] if program.cones.linear else []
        cones += map(clarabel.SecondOrderConeT, program.cones.second_order)
        cones += map(clarabel.PSDTriangleConeT, program.cones.semidefinite)
        settings = self._settings(clarabel.DefaultSettings())
        try:  # Its x is minus ours.
            solver = clarabel.DefaultSolver(
                _zero(program.size), -program.c, program.G, program.h, cones, settings
            )
        except Exception as error:
            raise InputError(f"Clarabel refused its options {self.options}: {error}") from error
        if self.time_limit is not None:
            pace = Pace()
            solver.set_termination_callback(lambda info: not pace.allows_step())
        try:
            found = solver.solve()
        except BaseException as error:  # A Rust panic is not an Exception, and its class cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            return RawResult(Status.FAILED, message=str(error))
        ending = str(found.status)
        gap = abs(found.obj_val - found.obj_val_dual) / max(1.0, abs(found.obj_val))
        status = _STATUS.get(ending) or stalled(np.max([gap, found.r_prim, found.r_dual]), self.tolerance)
        if status == Status.FAILED and separates(program, np.array(found.z), 1e-6):
            status = Status.INFEASIBLE
        x = None if status == Status.INFEASIBLE else -np.array(found.x)
        z = None if status == Status.UNBOUNDED else np.array(found.z)
        return RawResult(status, x, z, found.iterations, ending)

    def _settings(self, settings: Any) -> Any:
        chosen = {
            "verbose": bool(self.verbose),
            "max_iter": self.max_iterations,
            "time_limit": self.time_limit or np.inf,
            **dict.fromkeys(["tol_feas", "tol_gap_abs", "tol_gap_rel"], self.tolerance),
            **self.options,
        }
        for name, value in chosen.items():
            if str(name).startswith("_") or not hasattr(settings, str(name)):
                known = [name for name in dir(settings) if not name.startswith("_")]
                raise unknown_name("Clarabel option", name, known)
            try:
                setattr(settings, name, value)
            except (TypeError, OverflowError) as error:
                raise InputError(f"The Clarabel option {name!r} cannot be {value!r}: {error}") from error
        return settings


@lru_cache(maxsize=1)
def _zero(size: int) -> sparse.csc_array:
    return sparse.csc_array((size, size))


def _operations(program: ConicProgram) -> float:
    """Each semidefinite cone adds a dense square to the factorization, which is sparse and so slower."""
    packed = [n * (n + 1) / 2 for n in program.cones.semidefinite]
    return flat_operations(program) + sum(rows**2 * (rows + program.size + 1000) for rows in packed)
