"""Families from which a descent starts: projections on the Gramians that all members share."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lmiform.analysis import real_factor
from lmiform.numerics import Array
from lmiform_problems.families.atlas import Member
from lmiform_problems.families.stability import Solver, are_stable, made_dissipative, strictly_dissipative
from lmiform_problems.families.target import Target
from lmiform_problems.families.terms import Terms, points_of

#: The Gramians are integrated over so many members, each at about so many frequencies.
_MEMBERS, _FREQUENCIES = 32, 24


class Bases(NamedTuple):
    """The states and the equations that matter most, first, in the members' mean Gramians."""

    left: Array
    right: Array

    @classmethod
    def of(cls, target: Target) -> "Bases":
        terms, members = target.terms, target.atlas.members
        driven, seen = np.zeros((terms.order, 0)), np.zeros((terms.order, 0))
        proceed = target.deadline.pace()
        for index in np.unique(np.linspace(0, len(members) - 1, _MEMBERS).astype(int)):
            omega, lengths = _quadrature(members[index], terms.dt)
            A, B, C, _, E = terms.at(members[index].weights)
            factors = [la.lu_factor(s * E - A, check_finite=False) for s in points_of(omega, terms.dt)]
            pairs = list(zip(np.sqrt(lengths), factors, strict=True))
            driven = real_factor(np.hstack([driven, *(root * la.lu_solve(LU, B) for root, LU in pairs)]))
            seen = real_factor(np.hstack([seen, *(root * la.lu_solve(LU, C.T, 1) for root, LU in pairs)]))
            if not proceed():
                break
        U, values, Vt = la.svd(seen.T @ terms.masses[0] @ driven, lapack_driver="gesvd")
        roots = np.sqrt(values[values > 1e-14 * values[0]])
        return cls((seen @ U[:, : len(roots)] / roots).T, driven @ Vt[: len(roots)].T / roots)

    def balanced(self, terms: Terms, order: int) -> Terms:
        return terms.projected(self.left[:order], self.right[:, :order]).with_unit_mass()

    def galerkin(self, terms: Terms, order: int) -> Terms:
        """It keeps a dissipative family so."""
        V = np.linalg.qr(self.right[:, :order])[0]
        return terms.projected(V.T, V).with_unit_mass(symmetric=True)


def _quadrature(member: Member, dt: float | None) -> tuple[Array, Array]:
    """A thinned grid that keeps the strongest resonances, and the length that each frequency stands for."""
    poles, grid = member.poles[np.argsort(-member.heights)], member.omega
    ringing = poles[(poles.imag > 2 * np.abs(poles.real)) & (poles.imag > grid[0]) & (poles.imag < grid[-1])]
    ringing = ringing[: 2 * _FREQUENCIES]
    grid = grid[: max(np.searchsorted(grid, 10 * np.abs(poles).max(initial=0.0)), 2)]
    grid = grid[:: -(-len(grid) // _FREQUENCIES)]
    lengths = np.gradient(grid)
    if ringing.size:  # A point that fell on a resonance stands for no more than its width.
        lengths = np.minimum(lengths, 2 * np.abs(1j * grid[:, None] - ringing).min(axis=1))
    omega, lengths = np.append(grid, ringing.imag), np.append(lengths, np.pi * np.abs(ringing.real))
    return omega, lengths if dt is None else 2 * lengths / (1 + omega**2)


def padded(model: Terms, order: int, omega: float, gain: float) -> Terms:
    """With more states at about this frequency, which the outputs do not yet see."""
    more, count = order - model.order, len(model.A)
    rates, first = omega * 2.0 ** (np.arange(more) - (more - 1) / 2), np.eye(count)[0][:, None, None]
    poles = -rates if model.dt is None else (1 - rates) / (1 + rates)
    feeds = np.random.default_rng(0).normal(size=(more, model.B.shape[2]))
    own = np.abs(np.diag(model.A[0]) - (model.dt is not None))
    size = (
        np.median(np.linalg.norm(model.B[0], axis=1) / np.sqrt(own)) if own.all() and own.size else gain**0.5
    )
    feeds *= 0.1 * size * np.sqrt(np.abs(poles - (model.dt is not None)))[:, None]

    def widened(stack: Array, diagonal: Array) -> Array:
        return np.array([la.block_diag(*pair) for pair in zip(stack, first * np.diag(diagonal), strict=True)])

    return replace(
        model,
        A=widened(model.A, poles),
        B=np.concatenate([model.B, first * feeds], axis=1),
        C=np.pad(model.C, ((0, 0), (0, 0), (0, more))),
        E=None if model.E is None else widened(model.E, np.ones(more)),
    )


def admissible(model: Terms, target: Target, dissipative: bool, solve: Solver | None) -> Terms | None:
    """The model if it is stable in the atlas, and `dissipative` if that is asked; else one that varies less.

    Even if that is not asked, a common Lyapunov function is used where there is one. It keeps a descent from
    poles that nearly reach the boundary between the samples.
    """
    vertices, guards = target.domain.vertices, np.array([member.weights for member in target.atlas.members])
    if not model.order or strictly_dissipative(model, vertices):
        return model
    with suppress(np.linalg.LinAlgError):
        model = _with_stable_centre(model.with_unit_mass())
        if dissipative and model.E is not None:  # To first order, A can stand for how E varies.
            drift = (1 - _shares(model, 0)) * target.form["A"][:, None, None] * model.E
            model = replace(model, A=model.A - drift @ model.A[0], E=None)
        for share in (1, 0.8, 0.5, 0.2, 0.05, 0):
            shares = _shares(model, share)
            trial = replace(model, A=shares * model.A, E=None if model.E is None else shares * model.E)
            if not are_stable(trial, guards).all():
                continue
            sought = dissipative or (share == 1 and trial.E is None)
            if sought and (found := made_dissipative(trial, vertices, solve if share >= 0.5 else None)):
                return found[0]
            if not dissipative:
                return trial
    return None


def _shares(model: Terms, share: float) -> Array:
    """Factors for the terms: one for the first, and `share` for the others."""
    return np.append(1, np.full(len(model.A) - 1, share))[:, None, None]


def _with_stable_centre(model: Terms) -> Terms:
    """The centre's poles that are not stable are mirrored."""
    poles, V = np.linalg.eig(model.A[0])
    if model.dt is None:
        wanted = np.where(poles.real < 0, poles, -poles.conj() - 1e-3 * np.abs(poles))
    else:
        wanted = np.where(np.abs(poles) < 1, poles, 0.999 * poles / np.maximum(np.abs(poles), 1) ** 2)
    if (wanted == poles).all():
        return model
    return replace(model, A=model.A + _shares(model, 0) * ((V * (wanted - poles)) @ np.linalg.inv(V)).real)
