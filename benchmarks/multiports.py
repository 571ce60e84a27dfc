"""Whole multiports beside scikit-rf's vector fitting, as Markdown tables.

    LMIFORM_DATA=<folder with touchstone/ and large/> python benchmarks/multiports.py [SECTION | FILE ...]

The sections are peers, channel, aircraft, scaling and bus; by default all run. A Touchstone file is compared
as the peers are. Times are CPU seconds, so set OPENBLAS_NUM_THREADS=1.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

import lmiform as lf
from memory import peak_megabytes
from samples import heading, row

#: The error of vector fitting's poles with passive residues.
PASSIVE = {
    "PowerSI_example.S8P": 0.00342,
    "Agilent_E5071B.s4p": 0.0313,
    "se_fdf.s2p": 0.000859,
    "EP2C+_Plus25DegC_Unit1.S3P": 0.134,
}


def timed(samples: lf.FrequencyData, **options: object) -> tuple[lf.Result, float]:
    start = time.process_time()
    return lf.reduce(samples, **options), time.process_time() - start


def confirmed(result: lf.Result, samples: lf.FrequencyData) -> float:
    """The largest gain on a sweep of the whole axis, after checking the error. Both use NumPy alone."""
    model = result.model
    poles, V = np.linalg.eig(model.A)
    residues = ((model.C @ V).T[:, :, None] * np.linalg.solve(V, model.B)[:, None]).reshape(len(poles), -1)

    def response(omega: np.ndarray) -> np.ndarray:
        pieces = [1 / (1j * piece[:, None] - poles) @ residues for piece in np.array_split(omega, 20)]
        return np.vstack(pieces).reshape(len(omega), *model.D.shape) + model.D

    error = np.linalg.norm(response(samples.omega) - samples.response, 2, axis=(1, 2)).max()
    if poles.real.max() >= 0 or abs(error - result.error) > 1e-5 * error + 1e-10:
        sys.exit(f"The model is unstable, or its error is {error} and not {result.error}.")
    around = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-2, 2, 17)).ravel()
    omega = np.concatenate([around, samples.omega.max() * np.geomspace(1e-6, 1e6, 3000), samples.omega])
    return float(np.linalg.norm(response(omega), 2, axis=(1, 2)).max())


def vector_fitting(network: skrf.Network) -> tuple[int, float, float]:
    """The states, the largest error and the seconds of `auto_fit`."""
    fit, start, ports = VectorFitting(network), time.process_time(), range(network.nports)
    with warnings.catch_warnings(action="ignore"):
        fit.auto_fit()
    seconds = time.process_time() - start
    values = np.array([[fit.get_model_response(i, j, network.f) for j in ports] for i in ports])
    error = np.linalg.norm(values.transpose(2, 0, 1) - network.s, 2, axis=(1, 2)).max()
    return int(fit.get_model_order(fit.poles)) * len(ports), error, seconds


def compare(paths: list[Path]) -> None:
    heading(
        "The tolerance is 1.05 times the error of a passive vector fit, or of a plain one for other files.",
        "File",
        "`auto_fit`: states, error, s",
        "Tolerance",
        "Bounded-real to it: states, s",
        "Gain",
        "At `auto_fit`'s states: error, s",
        "Gain",
    )
    for path in paths:
        samples, (states, error, seconds) = lf.load(path), vector_fitting(skrf.Network(str(path)))
        excess = np.linalg.norm(samples.response, 2, axis=(1, 2)).max() - 1
        tolerance = 1.05 * PASSIVE.get(path.name, error + max(excess, 0))
        cells = [f"{states}, {error:.3g}, {seconds:.1f}", f"{tolerance:.3g}"]
        try:
            result, seconds = timed(samples, tolerance=tolerance, preserve="bounded-real")
            cells += [f"{result.order}, {seconds:.1f}", f"{confirmed(result, samples):.6f}"]
        except lf.SolveError as refusal:
            cells += [str(refusal), ""]
        result, seconds = timed(samples, order=states)
        row(path.name, *cells, f"{result.error:.3g}, {seconds:.1f}", f"{confirmed(result, samples):.3g}")


def peers(data: Path) -> None:
    compare([data / "touchstone" / name for name in PASSIVE])


def channel(data: Path) -> None:
    samples = lf.load(data / "touchstone" / "C2C_PCB_SYSVIA_12dB_thru.s4p")
    large("A serial channel of 6,000 samples", samples)


def bus(_: Path) -> None:
    large("Four coupled lines of over 100 wavelengths, an 8-port", coupled_lines())


def coupled_lines() -> lf.FrequencyData:
    """Each of the four modes has its own delay and skin effect, and each port a small capacitance."""
    omega = 2 * np.pi * np.linspace(0, 20e9, 1201)
    s, modes = 1j * omega[:, None] / omega[-1], np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    passed = np.exp(-2 * np.pi * s * [108, 114, 120, 126] - np.sqrt(s) * [0.9, 1.0, 1.1, 1.2] - 0.02)
    through = np.kron([[0, 1], [1, 0]], modes * passed[:, None] @ modes.T)
    return lf.FrequencyData(omega, through - 0.02 * (s / (1 + s))[:, None] * np.eye(8))


def large(title: str, samples: lf.FrequencyData) -> None:
    heading(f"{title}, bounded-real to 0.02.", "States", "Error", "Gain", "s", "Peak MB")
    result, seconds = timed(samples, tolerance=0.02, preserve="bounded-real")
    megabytes = round(peak_megabytes())
    row(result.order, f"{result.error:.4g}", f"{confirmed(result, samples):.6f}", f"{seconds:.0f}", megabytes)


def aircraft(data: Path) -> None:
    heading("ONERA's aircraft, with 92 outputs, at order 30.", "Best start", "Refined", "Lower bound", "s")
    samples = lf.load(data / "large" / "dataONERA_FlexibleAircraft.mat")
    result, seconds = timed(samples, order=30)
    confirmed(result, samples)
    start = min(error for origin, error in result.tried if not origin.endswith("refined"))
    row(f"{start:.4g}", f"{result.error:.4g}", f"{result.lower_bound:.4g}", f"{seconds:.1f}")


def scaling(data: Path) -> None:
    """The samples are those of a passive model of the Agilent 4-port, with noise."""
    title = "One 4-port at more and more samples, bounded-real to 0.01."
    heading(title, "Samples", "`auto_fit`: states, error, s", "States", "s")
    measured = lf.load(data / "touchstone" / "Agilent_E5071B.s4p")
    model = lf.reduce(measured, tolerance=0.05, preserve="bounded-real").model
    for count in (300, 3000, 30000):
        omega = np.linspace(measured.omega.min(), measured.omega.max(), count)
        values = model.response(omega) + 3e-4 * np.random.default_rng(0).normal(size=(count, 4, 4, 2)) @ [
            1,
            1j,
        ]
        peer = "not run"
        if count <= 3000:
            peer = "{}, {:.3g}, {:.1f}".format(
                *vector_fitting(skrf.Network(f=omega / (2 * np.pi), s=values, f_unit="Hz"))
            )
        result, seconds = timed(lf.FrequencyData(omega, values), tolerance=0.01, preserve="bounded-real")
        row(count, peer, result.order, f"{seconds:.1f}")


SECTIONS = {"peers": peers, "channel": channel, "aircraft": aircraft, "scaling": scaling, "bus": bus}

if __name__ == "__main__":
    files = [Path(word) for word in sys.argv[1:] if word not in SECTIONS]
    if "LMIFORM_DATA" not in os.environ or not all(path.is_file() for path in files):
        sys.exit(__doc__)
    for section in (word for word in sys.argv[1:] or SECTIONS if word in SECTIONS):
        SECTIONS[section](Path(os.environ["LMIFORM_DATA"]))
    if files:
        compare(files)
