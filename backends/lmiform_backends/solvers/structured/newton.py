"""The Newton system ``A'z = bx, z + A x = bz``, where A is G under the cones' current scaling."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from lmiform.ir import dense, scaled
from lmiform.lowering import Block, ConicProgram, EntryGram, FactorGram, add_square
from lmiform_backends.solvers.structured.cholesky import Cholesky
from lmiform_backends.solvers.structured.cones import Cone, Linear, Product, SecondOrder, Semidefinite

_REFINEMENTS = 12


class Newton(ABC):
    def __init__(self, program: ConicProgram, cones: Product, threads: int) -> None:
        self.program, self.cones, self.threads = program, cones, threads
        self.refinements = 0
        """Since the last factorization."""

    @property
    def strained(self) -> bool:
        return self.refinements > 4

    def image(self, x: np.ndarray) -> np.ndarray:
        """``G x``."""
        return self.cones.join(self.program.apply(x))

    def preimage(self, z: np.ndarray) -> np.ndarray:
        """``G'z``."""
        return self.program.adjoint(self.cones.split(z))

    @abstractmethod
    def factorize(self) -> None:
        """Prepare to solve under the current scaling."""

    @abstractmethod
    def solve(
        self, bx: np.ndarray, bz: np.ndarray, excess: Callable[[np.ndarray], float], allowed: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """x, z and their error, which is refined until it is `allowed`. An error of 1 does no harm.

        `excess` gives that of a residual of ``A'z = bx``.
        """


class Normal(Newton):
    """Solves through a Cholesky factor of ``H = A'A``, and refines by conjugate gradients on A itself."""

    def __init__(self, program: ConicProgram, cones: Product, threads: int) -> None:
        super().__init__(program, cones, threads)
        self.factor = Cholesky(program.size, threads, single=True)

    @abstractmethod
    def assemble(self, H: np.ndarray) -> None:
        """Write the lower triangle of H."""

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.cones.scale(self.image(x))

    def backward(self, z: np.ndarray) -> np.ndarray:
        return self.preimage(self.cones.unscale(z))

    def factorize(self) -> None:
        self.factor.factorize(self.assemble, precisely=self.strained)
        self.refinements = 0

    def solve(
        self, bx: np.ndarray, bz: np.ndarray, excess: Callable[[np.ndarray], float], allowed: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        x = self.factor.solve(self.backward(bz) - bx)
        z = bz - self.forward(x)
        residual = self.backward(z) - bx
        best = (x, z, excess(residual))
        direction, previous, misses = np.zeros(len(x)), 1.0, 0
        for _ in range(_REFINEMENTS):
            if best[2] <= allowed or misses > 2:
                break
            step = self.factor.solve(residual)
            self.refinements += 1
            energy = step @ residual
            direction = step + energy / previous * direction
            image = self.forward(direction)
            if not (energy > 0 and image.any()):
                break
            length, previous = (direction @ residual) / (image @ image), energy
            x, z = x + length * direction, z - length * image
            residual = self.backward(z) - bx
            error = excess(residual)
            misses = 0 if error < 0.7 * best[2] else misses + 1
            best = (x, z, error) if error < best[2] else best
        return best


class Factored(Normal):
    """Never forms A."""

    def __init__(self, program: ConicProgram, cones: Product, threads: int) -> None:
        super().__init__(program, cones, threads)
        self.gram = BlockGram(program.blocks)

    def assemble(self, H: np.ndarray) -> None:
        substitution = self.program.substitution
        whole = H if substitution.is_identity else np.empty((substitution.entries,) * 2)
        whole.fill(0.0)
        self.gram.add(whole, self.cones.cones)
        if whole is not H:
            H[...] = substitution.reduce(whole)


class BlockGram:
    """``A'A`` in all the entries, from the factors ``L X R'`` and from the sparse coefficients."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.factors = FactorGram([block for block in blocks if block.factors])
        self.entries = {block: EntryGram(block) for block in blocks if block.kind == "semidefinite"}

    def add(self, H: np.ndarray, cones: Sequence[Cone]) -> None:
        roots = []
        for block, cone in zip(self.blocks, cones, strict=True):
            if isinstance(cone, Semidefinite):
                self.entries[block].add(H, cone.root)
                roots += [cone.root[0]] if block.factors else []
            elif isinstance(cone, SecondOrder):
                _add_second_order(H, block, cone)
            elif isinstance(cone, Linear):
                A = scaled(block.coefficients, cone.weights)
                add_square(H, block.columns, A.T @ A)
        self.factors.add(H, roots)


def _add_second_order(H: np.ndarray, block: Block, cone: SecondOrder) -> None:
    count, length = cone.shape
    if isinstance(block.coefficients, np.ndarray):
        A = cone.scale(cone.flatten(block.coefficients.T.reshape(-1, count, length)))
        add_square(H, block.columns, A @ A.T)
        return
    # S² = (2 w w' - J) / β², which keeps a long cone sparse but for one row.
    w = cone.v * cone.v[0]
    w[0] -= 1
    rows = sparse.csr_array(((w / cone.beta).T.ravel(), np.arange(w.size), length * np.arange(count + 1)))
    outer = rows @ block.coefficients
    outer = dense(outer) if outer.nnz > 0.05 * count * outer.shape[1] else outer
    add_square(H, block.columns, 2 * (outer.T @ outer))
    signs = (-cone.J / cone.beta**2).T.ravel()
    add_square(H, block.columns, block.transposed @ scaled(block.coefficients, signs))


class Dense(Normal):
    """Forms A, which is quickest for a small program and for few variables under many cones."""

    def __init__(self, program: ConicProgram, cones: Product, threads: int) -> None:
        super().__init__(program, cones, threads)
        parts, substitution = [], program.substitution
        for block in program.blocks:
            if block.factors:
                rows = block.matrix(substitution.entries).toarray().T
            else:
                rows = np.zeros((substitution.entries, block.constant.size))
                rows[block.columns] = dense(block.coefficients).T
            parts.append(substitution.restrict(rows).reshape(-1, *block.constant.shape))
        self.Gt = cones.join(parts)
        self.At = self.Gt.copy()

    def image(self, x: np.ndarray) -> np.ndarray:
        return x @ self.Gt

    def preimage(self, z: np.ndarray) -> np.ndarray:
        return self.Gt @ z

    def forward(self, x: np.ndarray) -> np.ndarray:
        return x @ self.At

    def backward(self, z: np.ndarray) -> np.ndarray:
        return self.At @ z

    def assemble(self, H: np.ndarray) -> None:
        self._scale()
        H[...] = self.At @ self.At.T

    def _scale(self) -> None:
        step = max(1, 40_000 // self.Gt.shape[1])
        for start in range(0, len(self.Gt), step):
            for cone, span in self.cones.parts:
                self.At[start : start + step, span] = cone.scale(self.Gt[start : start + step, span])


class Orthogonal(Dense):
    """Solves through ``A = Q U``, which does not square the condition number, at several times the cost."""

    def factorize(self) -> None:
        self._scale()
        n = len(self.At)
        self.Q, self.reflectors, _ = lapack.dgeqrt(min(n, 32), self.At.T)
        self.U = np.asfortranarray(self.Q[:n])

    def solve(
        self, bx: np.ndarray, bz: np.ndarray, excess: Callable[[np.ndarray], float], allowed: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        n = len(bx)
        rotated = lapack.dgemqrt(self.Q, self.reflectors, bz[:, None], trans="T")[0]
        head = blas.dtrsv(self.U, bx, trans=1)
        x = blas.dtrsv(self.U, rotated[:n, 0] - head)
        rotated[:n, 0] = head
        return x, lapack.dgemqrt(self.Q, self.reflectors, rotated)[0][:, 0], 0.0
