"""A certificate made of frequencies, for a program with KYP inequalities.

The dual of such an LMI is a sum of terms ``g g*``, each a response at one frequency, in which the matrices P
and Q cancel whatever the weights. So the solver's z gives the frequencies and the inputs, the responses are
computed afresh, and what is left to prove is a small program in the weights.
"""

from collections.abc import Callable

import numpy as np

from lmiform.lowering import ConicProgram
from lmiform.lowering.blocks import Block, project
from lmiform.solving.infeasibility.sizes import entry_sizes, equation_weights

_ROUNDING, _MARGIN = 1e-14, 1e-10
"""The residual of an equation that counts as none, and the least ``-h'z``, both relative to their terms."""

Prove = Callable[[ConicProgram, np.ndarray], np.ndarray | None]


def on_frequencies(program: ConicProgram, duals: list[np.ndarray], prove: Prove) -> np.ndarray | None:
    """A certificate near `duals`, in which the bounds on the matrices have no part."""
    kyp = program.kyp
    assert kyp is not None
    vectors = [lemma.responses(duals[lemma.blocks[0]][0]) for lemma in kyp.lemmas]
    rows = np.zeros((sum(map(len, vectors)), len(kyp.remaining) + 1))
    owners = [(lemma.blocks[0], g) for lemma, own in zip(kyp.lemmas, vectors, strict=True) for g in own]
    for row, (index, g) in zip(rows, owners, strict=True):
        Z = np.outer(g.real, g.real) + np.outer(g.imag, g.imag)
        kyp.rest[index].add_adjoint(Z[None], row[:-1])
        row[-1] = np.vdot(program.blocks[index].constant, Z)
    lengths = np.linalg.norm(rows, axis=1) + np.finfo(float).tiny
    rows /= lengths[:, None]
    blocks = [Block("linear", rows[:, -1], np.arange(len(kyp.remaining)), rows[:, :-1])]
    blocks += [kyp.rest[index].with_constant(program.blocks[index].constant) for index in kyp.others]
    variables, substitution = kyp.restricted(program.substitution)
    sampled = ConicProgram(np.zeros(len(variables)), tuple(blocks), substitution)
    start = [lengths, *(duals[index] for index in kyp.others)]
    z = (
        prove(sampled, sampled.from_blocks(start))
        if len(variables) and len(rows)
        else sampled.from_blocks(start)
    )
    if z is None:
        return None
    weights, *others = sampled.to_blocks(z)
    exact = [np.zeros(block.constant.shape) for block in program.blocks]
    for index, dual in zip(kyp.others, others, strict=True):
        exact[index] = dual
    roots = np.split(
        np.sqrt(np.maximum(weights, 0.0) / lengths), np.cumsum([len(own) for own in vectors])[:-1]
    )
    for lemma, own, root in zip(kyp.lemmas, vectors, roots, strict=True):
        factor = np.vstack([own.real, own.imag]) * np.tile(root, 2)[:, None]
        parts = lemma.completed(factor.T @ factor, np.zeros(program.substitution.entries))
        for index, part in zip(lemma.blocks, parts, strict=True):
            exact[index] = part[None] if index == lemma.blocks[0] else project("semidefinite", part[None])
    z = program.from_blocks(exact)
    error = abs(
        equation_weights(program, [entry_sizes(dual) for dual in exact]) * program.adjoint(exact)
    ).max()
    return z if error <= _ROUNDING and -program.h @ z > _MARGIN * abs(program.h) @ abs(z) else None
