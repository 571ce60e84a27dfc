"""When a direction proves that the objective improves without limit.

A solver's x has ``c'x < 0``, but ``G x in K`` only to a tolerance, and so has the direction of any optimum
that lies far out. So x is only a start. Newton's method sets the eigenvalues of ``G x`` that are negative,
or nearly so, to zero while ``c'x`` stays as it is. If there is an optimum, those equations conflict.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from lmiform.lowering import ConicProgram
from lmiform.runtime import Deadline
from lmiform.solving.infeasibility.sizes import TRACE, spectrum

_ROUNDING = 1e-14
"""The violation, relative to its terms, that counts as none."""
_STEPS, _PATIENCE = 40, 5


def proves_unbounded(program: ConicProgram, x: np.ndarray, deadline: Deadline) -> bool:
    """Whether x can be refined to a ray that lowers the objective and, to rounding, leaves no cone."""
    record, idle = np.inf, 0
    for _ in range(_STEPS):
        if -program.c @ x <= _ROUNDING * abs(program.c) @ abs(x):
            break
        x = x / abs(x).max()
        images = program.apply(x)
        if all(map(_is_inside, images, _terms(program, x))):
            return True
        error = -min(spectrum(image).min() for image in images)
        record, idle = (error, 0) if error < record / 2 else (record, idle + 1)
        if error <= 0 or idle > _PATIENCE or deadline.expired:
            break
        x = x - error * _step(program, [image / error for image in images])
    return False


def _terms(program: ConicProgram, x: np.ndarray) -> list[np.ndarray]:
    """The size of the terms in each entry of ``G x``. The gain in the objective decides where they vanish."""
    entries = program.substitution.absolute().expand(abs(x))
    gain = -program.c @ x / abs(program.c).max()
    return [block.absolute.apply(entries) + gain for block in program.blocks]


def _is_inside(image: np.ndarray, terms: np.ndarray) -> bool:
    """Whether a block lies in its cones to rounding, with each row of a matrix in its own unit."""
    if image.ndim == 3:
        roots = np.sqrt(terms.diagonal(axis1=1, axis2=2))
        terms = roots[:, :, None] * roots[:, None, :]
    elif image.ndim == 2:
        terms = terms.max(axis=1, keepdims=True)
    values = spectrum(image / terms)
    return bool((values[:, 0] >= -_ROUNDING * np.maximum(1.0, values[:, -1] / 10)).all())


def _step(program: ConicProgram, images: list[np.ndarray]) -> np.ndarray:
    """The shortest change at no cost that accounts for the traces in `images`, whose worst violation is 1."""
    projections, along = list(map(_onto_traces, images)), program.c / np.linalg.norm(program.c)

    def traces(parts: list[np.ndarray]) -> list[np.ndarray]:
        return [project(part) for project, part in zip(projections, parts, strict=True)]

    def level(change: np.ndarray) -> np.ndarray:
        return change - along * (along @ change)

    operator = LinearOperator(
        (len(program.h), program.size),
        lambda change: program.from_blocks(traces(program.apply(level(change)))),
        lambda z: level(program.adjoint(traces(program.to_blocks(z)))),
        dtype=float,
    )
    return lsqr(operator, program.from_blocks(traces(images)), atol=1e-8, btol=1e-4, iter_lim=500)[0]


def _onto_traces(image: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The orthogonal projection onto the eigenspace in which a block is negative or only a trace."""
    if image.ndim == 3:
        values, V = np.linalg.eigh(image)
        null = (V * (values <= TRACE)[:, None]) @ V.swapaxes(1, 2)
        return lambda part: null @ part @ null
    small = spectrum(image) <= TRACE
    if image.ndim == 1:
        return lambda part: part * small[:, 0]
    lengths = np.linalg.norm(image[:, 1:], axis=1, keepdims=True)
    normals = small[:, :1] * np.hstack([lengths, -image[:, 1:]]) / (np.sqrt(2) * lengths + 1e-300)
    return lambda part: np.where(small[:, 1:], part, normals * (normals * part).sum(axis=1, keepdims=True))
