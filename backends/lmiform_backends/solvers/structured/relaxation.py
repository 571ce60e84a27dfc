"""A program without the bounds on its KYP matrices.

``P ⪰ 0`` beside a KYP inequality is implied if A is stable and the multiplier's first block is semidefinite,
and it often holds without that. It would undo the elimination, so the program is first solved without it. A
point that meets the bound all the same is optimal, and a certificate needs no part in it.
"""

from dataclasses import replace

import numpy as np

from lmiform.lowering import ConicProgram
from lmiform.solving import RawResult, Status


class Relaxed:
    def __init__(self, original: ConicProgram) -> None:
        assert original.kyp is not None
        self.original, self.bounds = original, [original.blocks[index] for index in original.kyp.bounds]
        self.program = replace(
            original, blocks=tuple(original.blocks[i] for i in original.kyp.rest), start=None
        )

    def meets_bounds(self, result: RawResult, tolerance: float) -> bool:
        """Whether the point or the ray, if there is one, does so beside the size of its rows."""
        if result.x is None:
            return result.status == Status.INFEASIBLE
        entries = self.original.substitution.expand(result.x)
        for block in self.bounds:
            value = block.apply(entries)[0] + block.constant[0] * (result.status != Status.UNBOUNDED)
            roots = np.sqrt(1 + abs(value.diagonal()))
            if np.linalg.eigvalsh(value / roots / roots[:, None])[0] < -tolerance:
                return False
        return True

    def restored(self, result: RawResult) -> RawResult:
        """The result with a dual of zero for each bound."""
        if result.z is None:
            return result
        found = dict(zip(self.program.blocks, self.program.to_blocks(result.z), strict=True))
        parts = (found.get(block, np.zeros(block.constant.shape)) for block in self.original.blocks)
        return replace(result, z=self.original.from_blocks(parts), interior=None)
