"""The text of a subcircuit, once it is known to respond as the model does."""

import re
import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.analysis.properties import BoundedReal, PositiveReal
from lmiform.errors import InputError, SolveError, warn
from lmiform.io.spice import forms
from lmiform.io.spice.netlist import elements, pins
from lmiform.io.spice.simulation import simulated
from lmiform.numerics.arrays import Array, dense
from lmiform.numerics.grids import slowest_rate
from lmiform.numerics.scaling import state_scales
from lmiform.numerics.schur import eigen
from lmiform.runtime import progress
from lmiform.systems import StateSpace, without_mass
from lmiform.systems.networks import drives, port_maps
from lmiform.systems.signals import Described, reference_text, span_text

#: The share of the gain by which a netlist should, and by which it may, differ from the model.
_GOOD, _TOLERABLE = 1e-8, 1e-5
#: In a notch or a stopband, the gain counts as this share of the peaks, less 20 dB a decade above them.
_FLOOR = 1e-4
#: Modes that are this many times the model's peak gain cancel each other, and are not used.
_CANCELLING = 1e4
#: Above this order, testing passivity takes longer than all the rest.
_TESTED_STATES = 500


def check_exportable(system: Described) -> None:
    """Refuse a network, or the samples of one, whose model can be no circuit."""
    if getattr(system, "dt", None) is not None:
        raise InputError("A SPICE subcircuit runs in continuous time, and this system is discrete.")
    reference = system.reference
    if system.parameter == "S" and not (
        reference is not None and reference.ndim == 1 and np.isrealobj(reference) and reference.min() > 0
    ):
        raise InputError(
            "A circuit needs a positive resistance as each port's reference impedance, and here that is: "
            f"{reference_text(system)}. Renormalize the samples by with_ports(reference=50), and fit those."
        )


def subcircuit(model: StateSpace, name: str, title: str, kept: set[str]) -> str:
    """The file's text. `kept` names the properties that the model is known to have."""
    check_exportable(model)
    ports, parameter = model.inputs, str(model.parameter)
    with progress("writing the subcircuit", 3) as advance:
        G = without_mass(model)
        scales = state_scales(G.A, G.B, G.C)[:, None]
        G = StateSpace(G.A * scales.T / scales, G.B / scales, G.C * scales.T, G.D)
        poles, V = eigen(G.A)
        advance("evaluating the model")
        omega, expected = _expected(model, poles)
        advance("checking the netlist")
        body, miss = _checked_elements(model, G, poles, V, omega, expected)
        advance()
    name = re.sub(r"^(?![A-Za-z])", "model_", re.sub(r"[^A-Za-z0-9]+", "_", name))[:60]
    names = model.port_names or ()
    comments = [
        title,
        f"{parameter}-parameters" + f", reference {reference_text(model)}" * (parameter == "S") + ".",
        f"Passive: {_passivity(G, parameter, poles, kept)}.",
        f"At {len(omega)} frequencies from {span_text(omega.min(), omega.max(), model)}, it differs from "
        f"the model by at most {miss:.2g} of the gain.",
        "Each port lies between its pin and node 0.",
        *(f"{pin}: {_harmless(text)}" for pin, text in zip(pins(ports), names, strict=False) if text),
    ]
    lines = [f"* {line}" for comment in comments for line in textwrap.wrap(comment, 78)]
    lines += textwrap.wrap(" ".join([".SUBCKT", name, *pins(ports)]), 80, subsequent_indent="+ ")
    return "\n".join([*lines, *body, f".ENDS {name}", ""])


def _checked_elements(
    model: StateSpace, G: StateSpace, poles: Array, V: Array, omega: Array, expected: Array
) -> tuple[list[str], float]:
    """The elements for the model's scaled form G, and the share by which they miss `expected`."""
    ports, parameter = model.inputs, str(model.parameter)
    letters = drives(parameter, ports)
    levels = np.asarray(model.reference) if parameter == "S" else _levels(letters, expected)
    input_volts = levels ** np.array([{"S": 0.5, "Y": 0, "Z": 1}[letter] for letter in letters])
    output_volts = (levels / input_volts)[:, None]
    B, C = G.B / input_volts, output_volts * G.C
    units = output_volts / input_volts
    gains = np.abs(units * expected).max(axis=(1, 2))
    envelope = (gains * np.minimum(omega / omega[:, None], 1)).max(axis=1)
    sizes = np.maximum(gains, _FLOOR * envelope) if gains.any() else 1.0

    # The sparsest form first, each with the difference that ends the search. The last may be dense.
    attempts = [
        (lambda: _modal(poles, V, B, C, omega, gains.max()), _GOOD),
        (lambda: forms.cascade(poles, G.A, B, C), _TOLERABLE),
        (lambda: forms.as_given(poles, G.A, B, C), _TOLERABLE),
    ]
    miss, body = np.inf, []
    with np.errstate(all="ignore"):
        for form, enough in attempts:
            if equations := form():
                tried = elements(equations, units * G.D, letters, levels)
                response = simulated(tried, pins(ports), port_maps(parameter, levels), omega)
                differences = np.abs(units * (response - expected)).max(axis=(1, 2)) / sizes
                if differences.max() < miss:
                    miss, body = differences.max(), tried
            if miss <= enough:
                return body, miss
    raise SolveError(
        f"The best netlist differs from the model by {miss:.2g} of its gain, so none was written. "
        "The realization is too ill-conditioned: reduce the model first, or fit samples of it."
    )


def _modal(poles: Array, V: Array, B: Array, C: Array, omega: Array, peak: float) -> forms.Equations | None:
    """None if there are too few eigenvectors, or if the response is a small difference of its modes."""
    with suppress(np.linalg.LinAlgError):
        B, C = np.linalg.solve(V, B), C @ V
        residues = np.abs(B).max(axis=1) * np.abs(C).max(axis=0)
        if np.all(residues <= _CANCELLING * peak * np.abs(1j * omega[:, None] - poles).min(axis=0)):
            return forms.modal(poles, B, C)
    return None


def _expected(model: StateSpace, poles: Array) -> tuple[Array, Array]:
    """Frequencies across the poles and on the sharpest resonances, and the response of the given matrices."""
    A, E, count = model.A, model.E, 60
    if model.order > 100 and np.count_nonzero(dense(A)) < 0.05 * model.order**2:
        A, E = sp.csc_array(A), None if E is None else sp.csc_array(E)
    elif model.order > 500:
        count = 12
    slowest = slowest_rate(poles)
    resonant = poles[poles.imag > np.maximum(np.abs(poles.real), slowest / 2)]
    resonant = resonant[np.argsort(np.abs(resonant.real) / resonant.imag)[:count]]
    # Its uneven ends keep it off undamped poles at round numbers.
    sweep = np.geomspace(slowest / 31.7, 29.3 * np.abs(poles).max(initial=slowest), count)
    omega = np.append(sweep, resonant.imag + np.maximum(np.abs(resonant.real), 1e-5 * resonant.imag))

    def response(A: Any, omega: Array) -> Array:
        given = StateSpace(A, model.B, model.C, model.D, E)
        return np.reshape([given.response(frequency) for frequency in omega], (-1, *model.D.shape))

    # Far below the fastest pole the last digit of A may decide the response, as near a double pole at zero.
    expected, slow = response(A, omega), omega < 1e-3 * np.abs(poles).max(initial=0)
    jitter = A.copy()
    values = jitter.data if sp.issparse(jitter) else jitter
    values *= 1 + 1e3 * np.finfo(float).eps * np.random.default_rng(0).standard_normal(values.shape)
    doubts = np.abs(response(jitter, omega[slow]) - expected[slow]).max(axis=(1, 2)) / 1e3
    sure = ~slow
    sure[slow] = doubts <= 0.01 * _TOLERABLE * np.abs(expected[slow]).max(axis=(1, 2))
    return omega[sure], expected[sure]


def _levels(letters: str, response: Array) -> Array:
    """For each port, a power of two near its impedance."""
    sizes = np.median(np.abs(response), axis=0)
    own = np.where(np.diag(sizes) > 1e-9 * sizes.max(), np.diag(sizes), sizes.max() or 1.0)
    return np.exp2(np.round(np.log2(own)) * np.where(np.array(list(letters)) == "Z", 1, -1))


def _passivity(G: StateSpace, parameter: str, poles: Array, kept: set[str]) -> str:
    """Whether the model is passive, with a warning if it is not."""
    wanted = BoundedReal() if parameter == "S" else PositiveReal()
    growth = poles.real.max(initial=-np.inf) / np.abs(poles).max(initial=1e-300)
    if growth > 1e-7:
        fault: str | None = "is not stable"
    elif wanted.name in kept:
        fault = None
    elif growth > -1e-13 or G.order > _TESTED_STATES:
        return "not tested"
    else:
        fault = wanted.violation(G)
    if fault is None:
        return "yes, at all frequencies"
    option = "bounded-real" if parameter == "S" else "passivity"
    warn(
        f"The model {fault}. A transient run of its subcircuit may grow without bound. If the network is "
        f"passive, fit it with preserve='{option}'."
    )
    return f"no, the model {fault}"


def _harmless(text: str) -> str:
    """Without what any simulator reads in a comment: line breaks, continuation marks, quotes and braces."""
    return re.sub(r"[^A-Za-z0-9 _.:,/()\[\]<>+-]", "_", text)[:70]
