"""A scaling that knows the response behind each KYP inequality.

The coefficients of such an LMI do not show the size of its solution, which resonances and the units of the
states set. So each state's row is tied to those of the inputs by its peak response, which makes the
equilibration one of the frequency-domain inequality. P then gets the units of a balanced realization.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as la

from lmiform.ir.symmetry import probe
from lmiform.lowering.blocks import Block
from lmiform.lowering.kyp.recognition import Match, matches
from lmiform.lowering.kyp.response import Response, coordinates, into_band
from lmiform.lowering.scaling import Scaling, Tie, equilibrate, rounded
from lmiform.lowering.substitution import Substitution
from lmiform.runtime.processes.cutoff import before_cutoff

_NOTHING = 1e-40
"""A scale that takes a line out of the equilibration."""
_RAISE = 8
"""The most by which a row is scaled up to bring its dual down to 1."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """The largest moduli of the response over `omega`, one input a column."""

    response: Response
    omega: np.ndarray
    states: np.ndarray
    rows: np.ndarray


def scale_to_responses(start: Scaling, constants: Sequence[np.ndarray]) -> Scaling:
    """`start` itself if there is no KYP inequality."""
    lines, entries = start.lines, start.lines.assembly.entries
    if not any(block.factors for block in lines.assembly.blocks):
        return start
    blocks, found = start.apply(lines.assembly.blocks), []
    for match in matches(blocks, Substitution(entries, np.arange(entries)), start.units):
        rows, n = match.term.L.shape
        if rows > n and (peaks := before_cutoff(partial(_peaks, match), 100.0 * n**2 * rows * (rows - n))):
            found.append((match, peaks))
    if not found:
        return start
    scales = equilibrate(start, constants, [_tie(start, *item) for item in found]).scales
    largest = lines.largest(scales, *lines.gather(constants))
    for match, peaks in found:
        _balance(start, scales, largest, blocks, match, peaks)
    return Scaling(lines, rounded(scales), plain=start.scales)


def _peaks(match: Match) -> Peaks | None:
    if match.states is None or (pair := coordinates(match.term.L, match.states)) is None:
        return None
    response = Response(match.term.R, *pair)
    poles, typical = response.T.diagonal(), np.median(np.linalg.norm(response.A, axis=0))
    omega = np.unique([*poles.imag[poles.imag > 0], *np.exp2(np.round(np.log2(abs(poles[poles != 0])))), 0])
    omega = np.unique(into_band(np.append(omega, [typical, 3 * typical]), match.band))
    marginal = poles[abs(poles.real) <= 1e-7 * (abs(poles) + typical)]  # Beside these, no peak tells a size.
    omega = omega[(abs(1j * omega[:, None] - marginal) > 0.05 * (abs(marginal) + typical)).all(axis=1)]
    if not (len(omega) and response.B.any()):
        return None
    states, rows = np.empty(response.B.shape), np.empty(response.Y.shape)
    for e, (b, y) in enumerate(zip(response.B.T, response.Y.T, strict=True)):
        x = response.states(omega, b)
        states[:, e], rows[:, e] = abs(x).max(axis=1), abs(response.X @ x + y[:, None]).max(axis=1)
    return Peaks(response, omega, states, rows) if (rows < 1e30).all() else None


def _lines_of(scaling: Scaling, match: Match) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The lines of the states, those of the inputs, and those of P and Q and their bounds."""
    assert match.states is not None
    lines, band = scaling.lines, match.band
    own, *bounds = (
        lines.blocks[i][0][0, :, 0] for i in (match.block, *match.bounds, *([band.bound] if band else []))
    )
    sides = [lines.sides[term.start][0] for term in (match.term, *(band.terms[:1] if band else ()))]
    return own[match.states], np.delete(own, match.states), sides + bounds


def _tie(start: Scaling, match: Match, peaks: Peaks) -> Tie:
    states, inputs, matrices = _lines_of(start, match)
    followers = np.concatenate([states, *matrices])
    ratios = np.full((len(followers), len(inputs)), _NOTHING)
    ratios[: len(states)] += peaks.rows[match.states]
    return Tie(followers, inputs, ratios * start.scales[followers, None] / start.scales[inputs])


def _balance(
    start: Scaling,
    scales: np.ndarray,
    largest: np.ndarray,
    blocks: Sequence[Block],
    match: Match,
    peaks: Peaks,
) -> None:
    """Set the `scales` of P, of Q, of their bounds and of the rows of the states."""
    (states, inputs, matrices), change = _lines_of(start, match), scales / start.scales
    L, R, rows = match.term.L, match.term.R, start.lines.blocks[match.block][0][0, :, 0]
    output = (np.sign(probe(len(states))) * largest[states] / change[states]) @ peaks.response.X[match.states]
    seen = abs(peaks.response.costates(peaks.omega, output)).max(axis=1) + _NOTHING
    driven = (peaks.states * change[inputs]).max(axis=1) + _NOTHING
    # A state that hardly counts keeps its units, as far as the two Gramians leave room for that.
    most, weak = np.sqrt((seen * driven).max()), seen * driven < 1e-12 * (seen * driven).max()
    P = np.where(weak, np.clip(1.0, seen / most, most / driven), np.sqrt(seen / driven))
    # The response shows the slow modes, and the fast ones must not become huge beside them.
    A, B = peaks.response.A, np.linalg.norm(peaks.response.B * change[inputs], axis=1)
    bordered = np.block([[P[:, None] * A / P, (P * B)[:, None]], [output / P, 0.0]])
    tilt = la.matrix_balance(bordered, permute=False, separate=True)[1][0]
    P *= tilt[-1] / tilt[:-1]
    terms = np.linalg.norm(L * P, axis=1) * np.linalg.norm(R * P, axis=1)
    even = np.where(terms > 0, terms, 1.0)[match.states] ** -0.5
    change[states] = np.clip(change[states], even, _RAISE * even)
    change[matrices[0]] = P
    bounds = [(index, match.term.start, P) for index in match.bounds]
    if (band := match.band) is not None:
        sizes = [[abs(change[rows, None] * M).max(axis=0) for M in (term.L, term.R)] for term in band.terms]
        change[matrices[1]] = np.prod(sizes, axis=1).max(axis=0) ** -0.5
        bounds.append((band.bound, band.terms[0].start, change[matrices[1]]))
    for (index, first, units), own in zip(bounds, matrices[len(matrices) - len(bounds) :], strict=True):
        term = next(term for term in blocks[index].factors if term.start == first)
        terms = 2 * (term.L * term.R) @ units**2 + abs(blocks[index].constant[0].diagonal())
        change[own] = np.where(terms > 0, terms, 1.0) ** -0.5
    scales[...] = start.scales * change
