"""SDPA through sdpa-python, whose input is SeDuMi's ``maximize b'y subject to c - A'y in K``.

That is the program itself with y = x, so SDPA's Schur matrix has one row a variable. SDPA prints from C,
ends the process on some errors and has no time limit, so it runs in a child process.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lmiform import InputError
from lmiform.lowering import ConicProgram, FlatProgram, to_full
from lmiform.registry import unknown_name
from lmiform.runtime import Report
from lmiform.solving import Backend, RawResult, Status, require_memory
from lmiform_backends.solvers.forms import in_smaller_form, require_flat, separates, stalled
from lmiform_backends.solvers.isolation import isolated

# In these names d is the side with the LMI and p its dual.
_STATUS = {
    "pdOPT": Status.OPTIMAL,
    "pINF_dFEAS": Status.UNBOUNDED,
    "dUNBD": Status.UNBOUNDED,
    "pFEAS_dINF": Status.INFEASIBLE,
    "pUNBD": Status.INFEASIBLE,
}
# SDPA gives up at an absolute duality gap of 1e-6. With h and c in this unit, that is negligible.
_UNIT = 1e3


@dataclass(frozen=True, kw_only=True)
class Sdpa(Backend):
    """SDPA: an interior-point solver, fast on large sparse LMIs.

    `options` are those of ``sdpap.param``.
    """

    name: ClassVar[str] = "sdpa"
    requires: ClassVar = {"sdpap": "pip install 'lmiform[sdpa]'"}

    def solve(self, program: ConicProgram) -> RawResult:
        require_flat(program)
        return isolated(Sdpa._run, self, program)

    def _run(self, program: ConicProgram, report: Report | None) -> RawResult:
        options = {
            "print": "display" if self.verbose else "no",
            "maxIteration": int(self.max_iterations),
            "epsilonStar": float(self.tolerance),
            "epsilonDash": _UNIT * self.tolerance,  # An absolute residual.
            "lambdaStar": _UNIT * 100,
            "omegaStar": 1e4,  # A wider search before infeasibility is declared gives a sharper certificate.
            "lowerBound": -1e30,  # By default an objective beyond ±1e5 counts as unbounded.
            "upperBound": 1e30,
            "numThreads": 1,
            **self.options,
        }

        def run(flat: FlatProgram) -> RawResult:
            require_memory(8.0 * len(flat.c) ** 2 + 400 * flat.G.nnz, "SDPA")
            return _search(flat, options)

        return in_smaller_form(run, program)


def _search(flat: FlatProgram, options: dict[str, Any]) -> RawResult:
    """Solve, making up for the self-dual embedding that SDPA lacks."""
    c, G, h, cones = flat
    identities = [np.eye(n).ravel() for n in cones.second_order + cones.semidefinite]
    identity = to_full(cones, arrows=True).T @ np.concatenate([np.ones(cones.linear), *identities])
    if c.any():
        raw = _solve(flat, options)
    else:
        # Without an objective the iterates drift off, and SDPA calls the program unbounded. The trace of
        # the slack holds them, and a wide gap keeps the point off the boundary.
        raw = _solve(flat._replace(c=G.T @ identity), options | {"epsilonStar": 1e-2})
        raw = replace(raw, z=np.zeros(len(h))) if raw.status == Status.OPTIMAL else raw
    feasible = raw.message in ("pdFEAS", "pFEAS_dINF") or (c.any() and raw.message == "dFEAS")
    if raw.status in (Status.OPTIMAL, Status.LIMIT) or feasible:
        return raw
    # No feasible point was found. The dual of "minimize t with h + G x + t I in K" is a sharp certificate.
    if not separates(flat, raw.z, 1e-7):
        shifted = sparse.hstack([G, sparse.csc_array(identity[:, None])], format="csc")
        z = _solve(FlatProgram(np.append(0 * c, 1.0), shifted, h, cones), options).z
        return replace(raw, status=Status.INFEASIBLE, z=z) if separates(flat, z, 1e-3) else raw
    return replace(raw, status=Status.INFEASIBLE)


def _solve(flat: FlatProgram, options: dict[str, Any]) -> RawResult:
    # sdpap.solve would only add copies of the data and an eigenvalue check that solve() does anyway.
    from sdpap import SymCone
    from sdpap.sdpacall.sdpacall import solve_sdpa

    full = to_full(flat.cones, arrows=True)  # SDPA has no second-order cones.
    cone = SymCone(l=flat.cones.linear, s=flat.cones.second_order + flat.cones.semidefinite)
    A = sparse.csr_matrix(-(full @ flat.G).T)
    b, c = (sparse.csc_matrix(_UNIT * vector[:, None]) for vector in (-flat.c, full @ flat.h))
    settings = _settings(options)
    Z, y, _, report = solve_sdpa(A, b, c, cone, settings)
    x, z = y.toarray().ravel() / _UNIT, full.T @ Z.toarray().ravel() / _UNIT
    phase, iterations = report["phasevalue"], report["iteration"]
    if phase in _STATUS:
        status = _STATUS[phase]
    elif phase == "pdINF":  # SDPA says only that one side is infeasible. The iterate shows which.
        status = Status.INFEASIBLE if separates(flat, z, 1e-3) else Status.UNBOUNDED
    else:
        gap = abs(flat.c @ x + flat.h @ z) / max(1.0, abs(flat.c @ x))
        errors = [gap, report["primalError"] / _UNIT, report["dualError"] / _UNIT]
        tolerance = settings["epsilonDash"] / _UNIT
        status = stalled(np.max(errors), tolerance)
        # At an optimum of zero SDPA's own rule is never met, however small the errors are.
        if iterations >= settings["maxIteration"] and not np.max(errors) <= tolerance:
            status = Status.LIMIT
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
