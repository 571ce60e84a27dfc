"""Reciprocal models in the form of `Sections`, where the realization itself shows that ``G = Gᵀ``."""

from dataclasses import replace

import numpy as np

from lmiform.descent.sections import Sections
from lmiform.numerics.arrays import Array
from lmiform.numerics.schur import eigen

#: Poles that differ by less than this share of their damping are one pole, with a residue of higher rank.
_SAME_POLE = 1e-6


def reciprocal_form(sections: Sections) -> Sections:
    """The model with the same poles and, for each, the nearest symmetric residue of the same rank."""
    model, k = sections.model(), sections.layout.order
    poles, V = eigen(model.A)
    B, C = np.linalg.solve(V, model.B), model.C @ V
    pairs, singles = [], []
    left = np.flatnonzero(poles.imag >= 0)
    while left.size:
        pole = poles[left[0]]
        same = (np.abs(poles[left] - pole) <= -_SAME_POLE * pole.real) & (
            (poles[left].imag > 0) == (pole.imag > 0)
        )
        group, left = left[same], left[~same]
        residue = C[:, group] @ B[group]
        for sign, vector in _factors(residue + residue.T, len(group), real=not pole.imag):
            if pole.imag:
                pairs += [(-pole.real, pole.imag, 1.0, vector.real), (-pole.real, 0.0, -1.0, -vector.imag)]
            else:
                singles.append((-pole.real, 0.0, sign, vector / np.sqrt(2)))
    singles.sort(key=lambda state: state[0])
    while len(singles) > 1:  # The closest first, so that two of opposite signs can become a complex pair.
        first = int(np.diff(np.log([state[0] for state in singles])).argmin())
        pairs += [singles.pop(first), singles.pop(first)]
    S, signs = np.zeros_like(sections.S), np.ones(k)
    for state, (damping, coupling, sign, row) in enumerate(pairs + singles):
        S[state, state], signs[state], S[state, k:], S[k:, state] = -damping, sign, row, sign * row
        if coupling:
            S[state, state + 1], S[state + 1, state] = coupling, -coupling
    S[k:, k:] = (model.D + model.D.T) / 2
    return replace(sections, S=S, signs=signs)


def symmetrized(sections: Sections) -> Sections:
    """A reciprocal model that was changed in C alone, with the change shared between B and C."""
    if sections.signs is None:
        return sections
    signs = np.append(sections.signs, np.ones(sections.layout.inputs))
    return replace(sections, S=(sections.S + np.outer(signs, signs) * sections.S.T) / 2)


def _factors(R: Array, rank: int, *, real: bool) -> list[tuple[float, Array]]:
    """Signs and vectors v whose terms ``±v vᵀ`` add up to the nearest matrix of this rank: Takagi's form."""
    ports = len(R)
    values, U = np.linalg.eigh(R.real if real else np.block([[R.real, R.imag], [R.imag, -R.real]]))
    chosen = np.argsort(-np.abs(values) if real else -values, kind="stable")[: min(rank, ports)]
    vectors = (U if real else U[:ports] + 1j * U[ports:]) * np.sqrt(np.abs(values))
    found = [(float(np.copysign(1.0, values[i])), vectors[:, i]) for i in chosen]
    return found + [(1.0, np.zeros(ports))] * (rank - len(found))
