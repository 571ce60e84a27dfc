"""System norms and Hankel singular values."""

from typing import Any

import numpy as np

from lmiform.analysis.balancing import balance
from lmiform.analysis.gramians import output_energy
from lmiform.analysis.levelset import Peak, peak_gain
from lmiform.analysis.spectral_factors import mirrored, reflected
from lmiform.analysis.splitting import split, well_scaled
from lmiform.errors import InputError, unknown_name
from lmiform.ir import Expression, atoms
from lmiform.ir.deferred import Deferred
from lmiform.numerics.arrays import Array, Band, largest_singular_values
from lmiform.numerics.grids import quadrature
from lmiform.runtime import dense_threads
from lmiform.systems.conversion import as_system
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace, without_mass
from lmiform.systems.transforms import to_continuous, to_discrete, unwarp, warp

NORMS = ("hinf", "h2", "hankel")


def norm(system: Any, kind: Any = None) -> Any:
    """The ``"hinf"`` (default), ``"h2"`` or ``"hankel"`` norm of a system; infinite if it is not stable.

    ``"linf"`` is the largest gain over frequency, stable or not. Of frequency samples, both it and ``"hinf"``
    are the largest gain among them.

    Of an expression it is a convex atom: the norm 2 (default), 1, ``np.inf``, ``"fro"`` or ``"nuc"``.
    """
    if isinstance(system, Expression | Deferred):
        return atoms.norm(system, 2 if kind is None else kind)
    kind = "hinf" if kind is None else kind
    if kind == "linf":
        return peak(system).value
    if kind == "nu-gap":
        raise InputError(
            "The ν-gap is a distance between two models, which only reduce() takes. Name a norm."
        )
    if kind not in NORMS:
        raise unknown_name("norm", kind, (*NORMS, "linf"))
    G = as_system(system)
    if isinstance(G, FrequencyData):
        if kind != "hinf":
            raise InputError(f"Frequency samples have no {kind} norm. Fit a model with reduce() first.")
        return float(largest_singular_values(G.response).max())
    with dense_threads(G.order):
        plain = without_mass(G)
        stable, unstable = split(plain)
        if unstable.order:
            return np.inf
        if kind == "hinf":
            return peak_gain(G if plain.order == stable.order else stable, proxy=stable).value
        return h2_norm(stable) if kind == "h2" else hankel_norm(stable)


def peak(system: Any) -> Peak:
    """The largest gain over frequency as `value`, and as `frequency` where it is attained, in rad/s.

    The system need not be stable. With a pole on the axis the value is infinite, at that pole's frequency.
    """
    G = as_system(system)
    if isinstance(G, FrequencyData):
        gains = largest_singular_values(G.response)
        return Peak(float(gains.max()), float(abs(G.omega[gains.argmax()])))
    with dense_threads(G.order):
        plain = without_mass(G)
        stable, unstable = split(plain)
        exact = G if plain.order == stable.order + unstable.order else stable + unstable
        if not unstable.order:
            return peak_gain(exact, proxy=stable)
        if G.dt is not None and np.abs(unstable.poles() + 1).min() < 1e-12:
            return Peak(np.inf, np.pi / G.dt)
        # A pole is on the axis if it is not stable with time reversed either.
        whole = to_continuous(stable + unstable)
        if split(reflected(whole)).stable.order < unstable.order:
            poles = to_continuous(unstable).poles()
            return Peak(np.inf, float(unwarp(abs(poles[np.abs(poles.real).argmin()].imag), G.dt)))
        return peak_gain(exact, proxy=to_discrete(mirrored(well_scaled(whole)), G.dt))


def hankel_singular_values(system: Any) -> Array:
    """The Hankel singular values, largest first. Each unstable or marginal pole gives an infinite one."""
    G = as_system(system)
    if isinstance(G, FrequencyData):
        raise InputError("Frequency samples have no Hankel singular values. Fit a model with reduce() first.")
    with dense_threads(G.order):
        stable, unstable = split(G)
        _, hsv, dropped = balance(stable)
    values = np.concatenate([np.full(unstable.order, np.inf), hsv, dropped])
    return np.pad(values, (0, G.order - len(values)))


def h2_norm(G: StateSpace, *, band: Band | None = None) -> float:
    """The H2 norm of a stable model. Over a band it is integrated on a grid that follows the poles."""
    G = well_scaled(G)
    if G.dt is None and G.D.any() and (band is None or np.isinf(band[1])):
        return np.inf
    if band is None:
        return float(np.hypot(output_energy(G), np.linalg.norm(G.D)))
    image = to_continuous(G)
    low, high = warp(np.array(band), G.dt)
    omega, weights = quadrature(np.append(image.poles(), [-1.0] * bool(G.dt)), band=(low, high), points=20)
    if G.dt is not None:
        weights = weights * 2 / (1 + omega**2)
    return float(np.sqrt(weights @ np.sum(np.abs(image.response(omega)) ** 2, axis=(1, 2)) / np.pi))


def chordal_distances(first: Array, second: Array) -> Array:
    """At each frequency, the sine of the largest angle between the pairs (y, u) that two responses allow."""
    count, _, m = first.shape
    inputs = np.tile(np.eye(m), (count, 1, 1))
    one, other = (np.linalg.qr(np.hstack([gains, inputs]), mode="complete")[0] for gains in (first, second))
    return largest_singular_values(one[:, :, m:].mT.conj() @ other[:, :, :m])


def hankel_norm(G: StateSpace) -> float:
    _, hsv, dropped = balance(G)
    return float(np.concatenate([hsv, dropped, [0.0]])[0])
