"""Systems of other libraries, in and out. A library is imported only to convert a model to it."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError
from lmiform.systems.conversion import from_polynomials, from_roots
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.networks import read_reference
from lmiform.systems.secondorder import SecondOrder
from lmiform.systems.signals import Signals, named
from lmiform.systems.statespace import StateSpace, without_mass


def from_library(system: Any) -> StateSpace | FrequencyData | None:
    """None if the object is no system of a library that is known."""
    for kind in type(system).__mro__:
        if convert := _CONVERTERS.get((kind.__module__.partition(".")[0], kind.__name__)):
            if not kind.__module__.startswith("control"):
                return convert(system)
            labels = Signals(outputs=tuple(system.output_labels), inputs=tuple(system.input_labels))
            return named(convert(system), labels)
    return None


def to_control(G: StateSpace) -> Any:
    """A python-control ``StateSpace``, which has no E."""
    sides = {side: getattr(G.signals, side, None) or () for side in ("outputs", "inputs")}
    names = {  # It takes no name twice, and a dot in one would stand for a subsystem.
        side: [label.replace(".", "_") for label in labels]
        for side, labels in sides.items()
        if labels and all(labels) and len(set(labels)) == len(labels)
    }
    return _library("control", "control").StateSpace(*_plain_matrices(G), G.dt or 0, **names)


def to_scipy(G: StateSpace) -> Any:
    """A ``scipy.signal.StateSpace``, which has no E."""
    time = {} if G.dt is None else {"dt": G.dt}
    return import_module("scipy.signal").StateSpace(*_plain_matrices(G), **time)


def to_pymor(G: StateSpace) -> Any:
    """A pyMOR ``LTIModel``, which keeps E and sparse matrices."""
    matrices = [
        None if M is None else sp.csc_matrix(M, copy=True) if sp.issparse(M) else M.copy()
        for M in (G.A, G.B, G.C, G.D if G.D.any() else None, G.E)
    ]
    return _library("pymor.models.iosys", "pymor").LTIModel.from_matrices(*matrices, sampling_time=G.dt or 0)


def _library(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This conversion needs the package {package}. Run: pip install {package}"
        ) from error


def _plain_matrices(G: StateSpace) -> list[Any]:
    G = without_mass(G)
    return [M.copy() for M in (G.A, G.B, G.C, G.D)]


def _step(system: Any) -> Any:
    """Both libraries write dt=True for discrete time with no stated period."""
    return 1.0 if system.dt is True else system.dt


def _from_matrices(system: Any) -> StateSpace:
    return StateSpace(system.A, system.B, system.C, system.D, dt=_step(system))


def _from_control_frd(system: Any) -> FrequencyData:
    response = system.frdata if hasattr(system, "frdata") else system.fresp
    return FrequencyData(system.omega, np.moveaxis(response, -1, 0), _step(system))


def _from_network(network: Any) -> FrequencyData:
    samples = FrequencyData(2 * np.pi * network.f, network.s)
    given = () if network.port_names is None else tuple(map(str, network.port_names))
    names = given if len(given) == samples.inputs and any(given) else None
    reference = read_reference(network.z0, samples.inputs, len(samples))
    return named(
        samples,
        Signals(
            outputs=names, inputs=names, hertz=True, parameter="S", reference=reference, waves=network.s_def
        ),
    )


def _from_pymor(model: Any) -> StateSpace:
    if model.parametric:
        raise InputError(
            "The pyMOR model has parameters. Fix them first: StateSpace(*model.to_abcde_matrices(mu=...))."
        )
    matrices = model.to_abcde_matrices() if hasattr(model, "to_abcde_matrices") else model.to_matrices()
    return StateSpace(*matrices, dt=model.sampling_time)  # type: ignore[misc]


def _from_pymor_second_order(model: Any) -> StateSpace:
    G = _from_pymor(model.to_lti())
    if G.dt is not None:
        return G
    convert, n = import_module("pymor.algorithms.to_matrix").to_matrix, model.order
    return SecondOrder(
        convert(model.M), convert(model.E), convert(model.K), G.B[n:], G.C[:, :n], G.C[:, n:], G.D
    )


def _refuse_function(model: Any) -> StateSpace:
    raise InputError(
        f"A pyMOR {type(model).__name__} has no state-space matrices. Sample its transfer function, and give "
        "FrequencyData(omega, tf.freq_resp(omega))."
    )


#: By the top-level package and the name of a class or of one of its bases.
_CONVERTERS: dict[tuple[str, str], Callable[[Any], StateSpace | FrequencyData]] = {
    ("control", "StateSpace"): _from_matrices,
    ("control", "TransferFunction"): lambda system: StateSpace.from_tf(system.num, system.den, _step(system)),
    ("control", "FrequencyResponseData"): _from_control_frd,
    ("scipy", "StateSpace"): _from_matrices,
    ("scipy", "TransferFunction"): lambda system: from_polynomials(system.num, system.den, _step(system)),
    ("scipy", "ZerosPolesGain"): lambda system: from_roots(
        system.zeros, system.poles, system.gain, _step(system)
    ),
    ("pymor", "LTIModel"): _from_pymor,
    ("pymor", "SecondOrderModel"): _from_pymor_second_order,
    ("pymor", "TransferFunction"): _refuse_function,
    ("pymor", "LinearDelayModel"): _refuse_function,
    ("skrf", "Network"): _from_network,
}
