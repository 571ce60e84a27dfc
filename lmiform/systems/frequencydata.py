"""Frequency-response samples."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, channels, numbers, sample_time
from lmiform.systems.networks import converted, port_maps
from lmiform.systems.signals import Described, Signals, span_text


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FrequencyData(Described):
    """Samples `response[i]` of a real system's response at `omega[i]`, in rad/s.

    `response` is given with shape (N,) or (N, outputs, inputs) and held in the second. The samples
    keep their order; they may be unsorted or repeated. `dt` is the sample time of a discrete system.

    ``F[outputs, inputs]`` selects channels, and ``len(F)`` is the number of samples.
    """

    omega: Array
    response: Array
    dt: float | None

    def __init__(self, omega: Any, response: Any, dt: Any = None) -> None:
        omega, dt = np.atleast_1d(np.squeeze(numbers("omega", omega))), sample_time(dt)
        response = numbers("response", response, complex_allowed=True).astype(complex)
        if omega.ndim != 1 or not omega.size:
            raise InputError(f"omega must be a row of frequencies in rad/s; its shape is {omega.shape}.")
        if response.ndim < 3 and response.size == omega.size:
            response = response.reshape(-1, 1, 1)
        if response.ndim != 3 or len(response) != omega.size or not response.size:
            raise InputError(
                f"response must have shape ({omega.size},) or ({omega.size}, outputs, inputs), one entry "
                f"per frequency; its shape is {response.shape}."
            )
        if dt is not None and np.abs(omega).max() * dt > np.pi * (1 + 1e-9):
            raise InputError(
                f"omega reaches {np.abs(omega).max():g} rad/s, above the Nyquist frequency {np.pi / dt:g} "
                f"of dt={dt:g}. Check dt, or leave those samples out."
            )
        response.flags.writeable = False
        for name, value in (("omega", omega), ("response", response), ("dt", dt)):
            object.__setattr__(self, name, value)

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.response.shape[2])

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return int(self.response.shape[1])

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self, key: Any) -> FrequencyData:
        rows, columns = channels(key, self.outputs, self.inputs)
        part = FrequencyData(self.omega, self.response[:, rows][:, :, columns], self.dt)
        return self._part(part, rows, columns)

    def _as_network(self, old: Signals, new: Signals) -> FrequencyData:
        if old.parameter == "S" and old.reference is None:
            raise InputError("The reference impedances are not known. State them first, as in reference=50.")
        unused = np.ones(self.inputs)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            maps = [
                port_maps(
                    str(each.parameter), unused if each.reference is None else each.reference, each.waves
                )
                for each in (old, new)
            ]
            if np.isfinite(response := converted(self.response, *maps)).all():
                return FrequencyData(self.omega, response, self.dt)
        raise InputError(
            f"The network has no such {new.parameter}-parameters at some frequency, as an open circuit has "
            "no impedance. Keep its own parameters."
        )

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        network = f", {self.parameter}-parameters" if self.parameter else ""
        return (
            f"FrequencyData(samples={len(self)}, outputs={self.outputs}, inputs={self.inputs}, {time}, "
            f"{span_text(self.omega.min(), self.omega.max(), self)}{network})"
        )
