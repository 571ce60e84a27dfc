"""The backend that chooses among the others."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from scipy.linalg import lapack

from lmiform import InputError, registry
from lmiform.lowering import ConicProgram
from lmiform.solving import Backend, RawResult, Status
from lmiform_backends.solvers.sparsity import sparse_cost
from lmiform_backends.solvers.structured.systems import operations

_QUICK = 2e-3
"""The seconds an iteration under which a saving matters only in a sweep."""
_GENERAL_WORK = 5e9
"""The operations an iteration above which a general solver is too slow to be a fallback."""


@dataclass(frozen=True, kw_only=True)
class Auto(Backend):
    """Picks a solver by the shape of the problem, and tries the next when an answer fails verification."""

    name = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.options:
            raise InputError("Native options belong to one solver. Name the backend that they are for.")

    def candidates(self, program: ConicProgram) -> Iterator[Backend]:
        shared = {
            name: getattr(self, name) for name in ("tolerance", "max_iterations", "time_limit", "verbose")
        }
        for name in _order(program):
            backend = registry.resolve("backend", name, Backend)
            if backend.unavailable() is None:
                yield replace(backend, **shared)

    def solve(self, program: ConicProgram) -> RawResult:
        """The first conclusive claim. `lmiform.solve` does not call this: it verifies each candidate."""
        for candidate in self.candidates(program):
            result = candidate.solve(program)
            if result.status not in (Status.FAILED, Status.INACCURATE):
                break
        return result


def _order(program: ConicProgram) -> list[str]:
    packed = [n * (n + 1) / 2 for n in program.cones.semidefinite]
    coupled = program.size + sum(rows for rows in packed if rows > 50)
    work = {"cvxopt": program.size**2 * len(program.h), "clarabel": coupled**3 / 3, "mosek": 0.0}
    order = ["structured", *(name for name in work if work[name] <= _GENERAL_WORK)]
    return list(dict.fromkeys(["clarabel", *order])) if _suits_clarabel(program) else order


def _suits_clarabel(program: ConicProgram) -> bool:
    """Whether Clarabel is so much quicker that this outweighs the accuracy of `structured`.

    `structured` factorizes a dense matrix with a row for each variable, and takes each LMI as dense. Clarabel
    sees all sparsity, but pays for the square of the rows in each clique. The rates are seconds an iteration,
    fitted on the problems of ``benchmarks/language.py`` at sizes from 6 to 1,700 variables.
    """
    structured = 3e-4 + 6e-11 * operations(program)
    if (structured < _QUICK and not program.repeated) or program.kyp is not None:
        return False
    rows, stored, work = sparse_cost(program)
    clarabel = 1e-4 + 1e-6 * rows + 1.3e-7 * stored + 3e-11 * work
    if structured < _QUICK:
        return clarabel < structured and _is_well_conditioned(program)
    return clarabel * (1 if program.repeated else 2) < structured


def _is_well_conditioned(program: ConicProgram) -> bool:
    """With nearly dependent variables the optimum can lie far out, and Clarabel stops short of it."""
    G = program.G.toarray()
    H = G.T @ G
    U, failed = lapack.dpotrf(H)
    return not failed and bool((U.diagonal() ** 2 > 1e-4 * H.diagonal()).all())
