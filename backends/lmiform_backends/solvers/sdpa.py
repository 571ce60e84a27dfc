"""SDPA through sdpa-python, whose input is SeDuMi's ``maximize b'y subject to c - A'y in K``.

That is the program itself with y = x, so SDPA's Schur matrix has one row a variable. SDPA prints from C,
ends the process on some errors and has no time limit, so it runs in a child process.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from scipy import sparse

from lmiform.errors import InputError, unknown_name
from lmiform.lowering.flat import FlatProgram, to_full
from lmiform.lowering.program import ConicProgram
from lmiform.solving.backend import Backend, RawResult
from lmiform.solving.status import Status
from lmiform_backends.solvers import worker
from lmiform_backends.solvers.forms import in_smaller_form

# In these names d is the side with the LMI and p its dual.
_STATUS = {
    "pdOPT": Status.OPTIMAL,
    "pINF_dFEAS": Status.UNBOUNDED,
    "dUNBD": Status.UNBOUNDED,
    "pdINF": Status.INFEASIBLE,
    "pFEAS_dINF": Status.INFEASIBLE,
    "pUNBD": Status.INFEASIBLE,
}


@dataclass(frozen=True, kw_only=True)
class Sdpa(Backend):
    """SDPA: an interior-point solver, fast on large sparse LMIs.

    `options` are those of ``sdpap.param``.
    """

    name: ClassVar[str] = "sdpa"
    requires: ClassVar = {"sdpap": "pip install 'lmiform[sdpa]'"}

    def solve(self, program: ConicProgram) -> RawResult:
        options = {
            "print": "display" if self.verbose else "no",
            "maxIteration": int(self.max_iterations),
            "epsilonStar": float(self.tolerance),
            "epsilonDash": float(self.tolerance),
            "lowerBound": -1e30,  # By default an objective beyond ±1e5 counts as unbounded.
            "upperBound": 1e30,
            "numThreads": 1,
            **self.options,
        }
        return in_smaller_form(partial(worker.run, self, partial(_solve, options=options)), program)


def _solve(flat: FlatProgram, options: dict[str, Any]) -> RawResult:
    # sdpap.solve would only add copies of the data and an eigenvalue check that solve() does anyway.
    from sdpap import SymCone
    from sdpap.sdpacall.sdpacall import solve_sdpa

    full = to_full(flat.cones, arrows=True)  # SDPA has no second-order cones.
    cone = SymCone(l=flat.cones.linear, s=flat.cones.second_order + flat.cones.semidefinite)
    A = sparse.csr_matrix(-(full @ flat.G).T)
    b, c = (sparse.csc_matrix(vector[:, None]) for vector in (-flat.c, full @ flat.h))
    settings = _settings(options)
    Z, y, _, report = solve_sdpa(A, b, c, cone, settings)
    x, z = y.toarray().ravel(), full.T @ Z.toarray().ravel()
    phase, iterations = report["phasevalue"], report["iteration"]
    otherwise = Status.INACCURATE if phase == "pdFEAS" else Status.FAILED
    status = _STATUS.get(phase, Status.LIMIT if iterations >= settings["maxIteration"] else otherwise)
    return RawResult(status, x, z, iterations, phase)


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    """The full set of parameters. sdpa-python alone would put its default in the place of a bad one."""
    from sdpap import param

    settings = param()
    for name, value in options.items():
        if name not in settings:
            raise unknown_name("SDPA option", name, settings)
        kind = type(settings[name])
        if not isinstance(value, int | float if kind is float else kind):
            raise InputError(f"The SDPA option {name!r} takes a {kind.__name__}; got {value!r}.")
        settings[name] = kind(value)
    return settings
