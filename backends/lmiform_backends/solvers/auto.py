"""The backend that chooses among the others."""

from dataclasses import dataclass, replace

from lmiform import registry
from lmiform.lowering import ConicProgram
from lmiform.solving import Backend, RawResult


@dataclass(frozen=True, kw_only=True)
class Auto(Backend):
    name = "auto"

    def candidates(self, program: ConicProgram) -> list[Backend]:
        return [
            replace(registry.resolve("backend", n, Backend), tolerance=self.tolerance)
            for n in ("clarabel", "cvxopt")
        ]

    def solve(self, program: ConicProgram) -> RawResult:
        return self.candidates(program)[0].solve(program)
