"""The additive split of a model into its stable part and the rest."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmiform.analysis.spot_checks import Probe, indistinguishable, probe, reproduces
from lmiform.errors import SolveError
from lmiform.numerics.arrays import Array
from lmiform.numerics.compensated import accurate_product
from lmiform.numerics.grids import pole_margins
from lmiform.numerics.scaling import state_scales
from lmiform.numerics.schur import complex_schur, shifted_solve
from lmiform.numerics.structure import connected_states, decoupling_order
from lmiform.systems.statespace import StateSpace, without_mass
from lmiform.systems.transforms import project, truncate

_ROUNDING = 30 * np.finfo(float).eps
_RESOLUTION = 1e-14


class Split(NamedTuple):
    """``G = stable + unstable``. `stable` has D; `unstable` is minimal and has the marginal poles too."""

    stable: StateSpace
    unstable: StateSpace


def well_scaled(G: StateSpace) -> StateSpace:
    """A dense model without E, with evenly scaled states and none that is plainly unconnected."""
    G = without_mass(G)
    G = truncate(G, connected_states(G.A, G.B, G.C))
    if not G.order:
        return G
    scales = state_scales(G.A, G.B, G.C, discrete=G.dt is not None)
    G = StateSpace(G.A * scales / scales[:, None], G.B / scales[:, None], G.C * scales, G.D, dt=G.dt)
    return truncate(G, decoupling_order(G.A))


def split(G: StateSpace, *, resolution: float = _RESOLUTION) -> Split:
    """Separate the poles that are unstable, or that rounding errors in A could make so.

    Rates below the share `resolution` of A count as zero, so poles that differ by no more may cancel.
    """
    G = well_scaled(G)
    nothing = StateSpace.constant(np.zeros_like(G.D), G.dt)
    if not G.order:
        return Split(G, nothing)
    T, Z = la.schur(G.A)
    stable = _surely_stable(G.A, T, G.dt is not None)
    if stable.all():
        return Split(G, nothing)
    first, second = separate(G, T, Z, stable)
    probes, size = probe(G, resolution), la.norm(G.A, 1)
    if not reproduces([each for each in probes if each.rate > _RESOLUTION * size], first + second):
        raise SolveError(
            "Rounding hides the slow poles beside the fast ones, so the unstable part could not be split "
            "off. Remove the fastest states first, or give frequency samples over a band."
        )
    return Split(first, _fewest_states(second, G, probes))


def separate(G: StateSpace, T: Array, Z: Array, chosen: Array) -> tuple[StateSpace, StateSpace]:
    """Write G as the part with the `chosen` poles of its real Schur form ``Z T Zᵀ``, and the rest."""
    T, Z, _, _, k, _, _, failed = la.lapack.dtrsen(chosen.astype(np.int32), T, Z, job="N")
    if failed:
        raise SolveError(
            "The stable and unstable poles are too close to separate. Shift or remove them first."
        )
    first, second = slice(k), slice(k, G.order)
    right, left = Z.copy(), Z.T.copy()
    X = _sylvester(T[first, first], T[second, second], T[first, second])
    right[:, second] += Z[:, first] @ X
    left[first] -= X @ Z.T[second]
    # Beside a multiple integrator the other part can be a tiny share of B and C, which a rounded change of
    # coordinates would drown. So the change is made with more digits, and what it leaves coupled is removed.
    factors = la.lu_factor(accurate_product(left, right))
    A = la.lu_solve(factors, accurate_product(left, G.A, right))
    B, C = la.lu_solve(factors, accurate_product(left, G.B)), accurate_product(G.C, right)
    for one, other in 2 * ((second, first), (first, second)):
        X = _sylvester(T[one, one], T[other, other], A[one, other])
        A[:, other] += A[:, one] @ X
        C[:, other] += C[:, one] @ X
        A[one] -= X @ A[other]
        B[one] -= X @ B[other]
    rest = np.where(T != 0, A, 0)[second, second]  # Exact zeros keep integrators exact.
    return (
        StateSpace(A[first, first], B[first], C[:, first], G.D, dt=G.dt),
        StateSpace(rest, B[second], C[:, second], np.zeros_like(G.D), dt=G.dt),
    )


def _sylvester(first: Array, second: Array, coupling: Array) -> Array:
    """X with ``first X - X second = -coupling``, for two real Schur forms."""
    if not coupling.size:
        return coupling
    X, scale, _ = la.lapack.dtrsyl(first, second, -coupling, isgn=-1)
    return X / scale


def _surely_stable(A: Array, T: Array, discrete: bool) -> Array:
    """Which poles of the real Schur form T of A stay stable under perturbations of the size of rounding.

    A multiple integrator scatters by a root of the rounding unit, so the distance to the boundary
    says little: a pole is doubtful if the resolvent is huge all the way from it to the boundary.
    Zeros in A are exact, though, so the doubt stands only if it shows within one irreducible block,
    or the pole is on the boundary but for rounding, or its neighbour has scattered across it.
    """
    U = la.rsf2csf(T, np.eye(len(T)))[0]
    poles = np.diag(U)
    boundary = np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag
    margins = pole_margins(poles, discrete)
    stable = margins > _ROUNDING * la.norm(T, 1)
    suspects = np.flatnonzero(stable)
    suspects = suspects[_singular_between(U, poles[suspects], boundary[suspects])]
    if suspects.size:
        confirmed = (np.abs(poles[suspects, None] - poles) < -10 * margins).any(axis=1)
        count, labels = connected_components(sp.csr_array(A != 0), connection="strong")
        for states in (labels == label for label in range(count)):
            block = complex_schur(A[np.ix_(states, states)])[0] if count > 1 else U
            confirmed |= _singular_between(block, poles[suspects], boundary[suspects])
        stable[suspects[confirmed]] = False
    stable &= ~_scattered(poles, boundary, margins, la.norm(T, 1))
    for first in np.flatnonzero(np.diag(T, -1)):
        stable[first : first + 2] = stable[first : first + 2].all()
    return stable


def _scattered(poles: Array, boundary: Array, margins: Array, size: float) -> Array:
    """Which poles lie in a small ring around a point of the boundary, as rounding leaves a multiple pole."""
    found = np.zeros(len(poles), bool)
    for index in np.flatnonzero((margins < 0) & (margins > -1e-3 * size)):
        ring = np.abs(poles - boundary[index]) < -4 * margins[index]
        radii = np.abs(poles[ring] - poles[ring].mean())
        small = radii.max() < min(size * _ROUNDING ** (1 / ring.sum()), 2 * radii.min())
        if small and abs(margins[ring].mean()) < 1e-3 * radii.max():
            found |= ring
    return found


def _singular_between(U: Array, starts: Array, ends: Array) -> Array:
    """For each segment, whether ``sI - U`` is singular to rounding at points all along it."""
    size = la.norm(U, 1) or 1.0
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random((len(U), 1)))
    singular = np.ones(len(starts), bool)
    for fraction in (0.98, 0.71, 0.39):
        points = (starts + fraction * (ends - starts))[singular]
        with np.errstate(all="ignore"):
            X = shifted_solve(U / size, points / size, np.tile(probe, len(points)))
            singular[singular] = ~(np.abs(X).max(axis=0) * _ROUNDING < 1)
    return singular


def _fewest_states(part: StateSpace, whole: StateSpace, probes: list[Probe]) -> StateSpace:
    """`part` without the states that only the rounding of `whole` lets an input reach or an output see."""
    for share in (1e-9, 100 * _ROUNDING):
        least = _staircase(part, whole, share)
        if least.order == part.order or indistinguishable(probes, part, least):
            return least
        # The scales that suit the whole can grade a chain of integrators too steeply for a rotation.
        even = _evenly_driven(part, probes[-1].point)
        again = _staircase(even, even, 1e-7)
        if again.order == least.order and indistinguishable(probes, part, again):
            return again
    return part


def _evenly_driven(G: StateSpace, point: complex) -> StateSpace:
    """G with each state as strongly driven as it is seen, at one point."""
    G = truncate(G, connected_states(G.A, G.B, G.C))
    shifted = point * np.eye(G.order) - G.A
    driven, seen = (
        np.abs(np.linalg.solve(*pair)).max(axis=1) for pair in ((shifted, G.B), (shifted.T, G.C.T))
    )
    scales = np.exp2((np.frexp(driven)[1] - np.frexp(seen)[1]) // 2)
    return project(G, np.diag(1 / scales), np.diag(scales))


def _staircase(G: StateSpace, whole: StateSpace, share: float) -> StateSpace:
    """The part of G that is reached and seen by more than a `share` of the matrices of `whole`."""
    noise_A, noise_B, noise_C = (
        share * np.abs(M).sum(axis=0).max(initial=0) for M in (whole.A, whole.B, whole.C.T)
    )
    return reached_and_seen(G, noise_A, noise_B, noise_C)


def reached_and_seen(G: StateSpace, noise_A: float, noise_B: float, noise_C: float) -> StateSpace:
    """The part of G that is reached and seen by more than these errors of its matrices."""
    return _reachable(_reachable(G, noise_A, noise_B).T, noise_A, noise_C).T


def _reachable(G: StateSpace, noise_A: float, noise_B: float) -> StateSpace:
    """The part that the inputs reach, by the orthogonal staircase; G itself if that is all of it."""
    basis, block, noise = np.zeros((G.order, 0)), G.B, noise_B
    while block.size and basis.shape[1] < G.order:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, values, _ = np.linalg.svd(block, full_matrices=False)
        new = U[:, values > noise]
        basis, block, noise = np.hstack([basis, new]), G.A @ new, noise_A
    return G if basis.shape[1] >= G.order else project(G, basis.T, basis)
