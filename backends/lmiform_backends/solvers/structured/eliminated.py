"""The Newton system of a program whose KYP matrices are eliminated.

Those entries of ``A'z = bx`` leave ``z = z0 + N u`` in the KYP blocks, with N a basis under the current
scaling. Multiplied by N', the other equation loses the matrices, and with the remaining variables y

    N'N u + C y = N'(bz - z0),    C'u - H y = what z0 and the other blocks leave of bx,

where C does not depend on the scaling and H is the Newton matrix of the other blocks.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lmiform.lowering import Basis, ConicProgram, Lemma, add_square
from lmiform_backends.solvers.structured.cholesky import Cholesky
from lmiform_backends.solvers.structured.cones import Product, Semidefinite
from lmiform_backends.solvers.structured.newton import BlockGram, Newton

_REFINEMENTS = 8
_HARMLESS = 1e-4
"""The error in z, beside the least eigenvalue of the scaled point, that does no harm to the next iterate."""
_TRUSTED = 1e-2
"""After one solve with so small an error, the others under the same scaling are not refined."""


class Part(NamedTuple):
    """One block of a lemma under the current scaling."""

    span: slice
    inverse: np.ndarray
    """The inverse of the cone's root."""
    basis: Basis

    def of(self, vector: np.ndarray) -> np.ndarray:
        return vector[self.span].reshape(self.inverse.shape)


class Eliminated(Newton):
    """For a program that has left out the bounds of its elimination."""

    def __init__(self, program: ConicProgram, cones: Product, threads: int) -> None:
        super().__init__(program, cones, threads)
        elimination = program.kyp
        assert elimination is not None
        self.lemmas, self.rest, self.remaining = elimination.lemmas, elimination.rest, elimination.remaining
        self.places = dict(zip(self.rest, cones.parts, strict=True))
        self.others = [(self.rest[index], *self.places[index]) for index in elimination.others]
        self.variables, self.substitution = elimination.restricted(program.substitution)
        self.gram = BlockGram([block for block, _, _ in self.others])
        self.factors = [Cholesky(lemma.bases[0].size, threads) for lemma in self.lemmas]
        self.factor = Cholesky(len(self.variables), threads)

    def factorize(self) -> None:
        H = np.zeros((self.substitution.entries,) * 2)
        self.gram.add(H, [cone for _, cone, _ in self.others])
        self.parts = [self._scaled(lemma) for lemma in self.lemmas]
        for lemma, parts, factor in zip(self.lemmas, self.parts, self.factors, strict=True):
            factor.factorize(partial(_gram, parts))
            add_square(H, lemma.columns, factor.inverse_form(lemma.coupling))
        self.factor.factorize(partial(np.copyto, src=self.substitution.reduce(H)))
        point, self.unrefined = self.cones.point, np.inf
        self.harmless = _HARMLESS * np.sqrt(point @ point / self.cones.degree)

    def solve(
        self, bx: np.ndarray, bz: np.ndarray, excess: Callable[[np.ndarray], float], allowed: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        y, z, met = np.zeros(len(self.remaining)), np.zeros(len(bz)), np.zeros(len(self.remaining))
        for block, cone, span in self.others:
            z[span] = bz[span]
            block.add_adjoint(cone.unflatten(cone.unscale(z[span])), met)
        residual = bx.copy()
        residual[self.variables] -= self.substitution.restrict(met)
        y, z, _ = self._pass(y, z, bz, residual, everywhere=True)
        best, misses = (self.unrefined if self.unrefined <= _TRUSTED else np.inf, y, z), 0
        for count in range(_REFINEMENTS):
            if best[0] <= allowed or misses > 1:
                break
            residual = bx - self.preimage(self.cones.unscale(z))
            error = excess(residual)
            y, z, change = self._pass(y, z, bz, residual, everywhere=error > allowed)
            error = max(error, change / self.harmless)
            self.unrefined = self.unrefined if count else error
            misses = 0 if error < 0.7 * best[0] else misses + 1
            best = (error, y, z) if error < best[0] else best
        error, y, z = best
        return self._recovered(y, bz - z), z, error

    def _pass(
        self, y: np.ndarray, z: np.ndarray, bz: np.ndarray, residual: np.ndarray, *, everywhere: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """y and z after one solve for `residual`, and the length of the correction of z."""
        gradient = np.zeros(self.program.substitution.entries)
        gradient[self.program.substitution.free] = residual
        z, wanted = self._particular(z, gradient) if everywhere else (z, gradient[self.remaining])
        dy, dz = self._correction(y, bz - z, wanted)
        return y + dy, z + dz, float(np.linalg.norm(dz))

    def _scaled(self, lemma: Lemma) -> list[Part]:
        parts = []
        for index, basis in zip(lemma.blocks, lemma.bases, strict=True):
            cone, span = self.places[index]
            assert isinstance(cone, Semidefinite)
            inverse = np.linalg.inv(cone.root[0])
            parts.append(Part(span, inverse, basis.congruent(inverse.T)))
        return parts

    def _particular(self, z: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z moved so that ``A'z`` gains `gradient` in the eliminated entries, and what the rest lack."""
        z, met = z.copy(), np.zeros(len(self.remaining))
        for lemma, parts in zip(self.lemmas, self.parts, strict=True):
            duals = lemma.dual(gradient)
            self.rest[lemma.blocks[0]].add_adjoint(duals[0][None], met)
            for part, Z in zip(parts, duals, strict=True):
                if Z.any():
                    part.of(z)[...] += part.inverse.T @ Z @ part.inverse
        return z, gradient[self.remaining] - met

    def _correction(
        self, y: np.ndarray, gap: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The changes of y and z that add `wanted` to ``A'z`` and close ``gap = bz - z`` with ``A x``."""
        groups = list(zip(self.lemmas, self.parts, self.factors, strict=True))
        rights, total, dz = [], -wanted, np.empty(len(gap))
        for lemma, parts, factor in groups:
            products = sum(part.basis.products(part.of(gap)) for part in parts)
            rights.append(products - lemma.coupling @ y[lemma.columns])
            total[lemma.columns] += factor.solve(rights[-1]) @ lemma.coupling
        dy = self.substitution.expand(self.factor.solve(self.substitution.restrict(total)))
        for (lemma, parts, factor), right in zip(groups, rights, strict=True):
            u = factor.solve(right - lemma.coupling @ dy[lemma.columns])
            for part in parts:
                part.of(dz)[...] = part.basis.combine(u)
        for block, cone, span in self.others:
            dz[span] = -cone.scale(cone.flatten(block.apply(dy)))
        return dy, dz

    def _recovered(self, y: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The x with ``A x = gap`` whose remaining entries are y."""
        entries = np.empty(self.program.substitution.entries)
        entries[self.remaining] = y
        for lemma, parts in zip(self.lemmas, self.parts, strict=True):
            values = [part.inverse @ part.of(gap) @ part.inverse.T for part in parts]
            values[0] -= self.rest[lemma.blocks[0]].apply(y)[0]
            lemma.recover(values, entries)
        return entries[self.program.substitution.free]


def _gram(parts: list[Part], H: np.ndarray) -> None:
    H.fill(0.0)
    for part in parts:
        part.basis.add_gram(H)
