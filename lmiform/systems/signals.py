"""What is known of a system's inputs and outputs beside its numbers. It passes on to the reduced model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array
from lmiform.systems.networks import USUAL_REFERENCE, drives, parameter_of, read_parameter, read_reference

_PREFIXES = ("", "k", "M", "G", "T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Signals:
    """None stands for what is not known."""

    #: The names. Those of a network's ports are both.
    outputs: tuple[str, ...] | None = None
    inputs: tuple[str, ...] | None = None
    #: Whether the source counts frequency in Hz.
    hertz: bool = False
    #: Of a network: its type of parameters, its reference impedances and its definition of waves.
    parameter: str | None = None
    reference: Array | None = None
    waves: str = "power"
    #: The frequencies of a network's samples, which a model that was fitted to them remembers.
    omega: Array | None = None

    def selected(self, rows: Array, columns: Array, ports: int) -> Signals:
        """Those of some channels. They are still a network if the same ports are their inputs and outputs."""
        outputs, inputs = (
            names and tuple(names[index] for index in kept)
            for names, kept in ((self.outputs, rows), (self.inputs, columns))
        )
        if self.parameter is None or not np.array_equal(rows, columns) or len(set(rows)) < len(rows):
            return Signals(outputs=outputs, inputs=inputs, hertz=self.hertz)
        letters, reference = drives(self.parameter, ports), self.reference
        if reference is not None:
            reference = read_reference(reference[..., rows], len(rows), len(reference))
        parameter = parameter_of("".join(letters[row] for row in rows))
        return replace(self, outputs=outputs, inputs=inputs, parameter=parameter, reference=reference)


class Described(ABC):
    """The base of the systems that have `Signals`."""

    #: Internal.
    signals: ClassVar[Signals | None] = None

    @property
    @abstractmethod
    def inputs(self) -> int: ...

    @property
    @abstractmethod
    def outputs(self) -> int: ...

    @property
    def parameter(self) -> str | None:
        """Which parameters of a network these are: "S", "Y", "Z", "G" or "H". None if that is not known."""
        return None if self.signals is None else self.signals.parameter

    @property
    def reference(self) -> Array | None:
        """The reference impedance of each port in ohms, with a row for each sample if they vary."""
        return None if self.signals is None else self.signals.reference

    @property
    def port_names(self) -> tuple[str, ...] | None:
        """The name of each port of a network. None if they are not known."""
        return self.signals.outputs if self.signals and self.signals.parameter else None

    def with_ports(
        self, parameter: str | None = None, reference: Any = None, port_names: Sequence[str] | None = None
    ) -> Self:
        """A copy that is known to be a network. What is left out stays as it is.

        Samples that already have another type of parameters, or S-parameters at other reference
        impedances, are converted. The network is the same either way.

        Args:
            parameter: "S", "Y" or "Z"; for two ports also "G" or "H".
            reference: One impedance in ohms, or one per port. For S-parameters the default is 50.
            port_names: One name per port.
        """
        old, ports = self.signals or Signals(), self.inputs
        if parameter is None and old.parameter is None:
            raise InputError("The type of parameters is not known. Give parameter='S' too, or Y or Z.")
        parameter = read_parameter(old.parameter if parameter is None else parameter, self.outputs, ports)
        names = read_names(port_names, ports) or (old.outputs if old.outputs == old.inputs else None)
        new = replace(old, outputs=names, inputs=names, hertz=True, parameter=parameter)
        converts = old.parameter not in (None, parameter)
        if reference is None and old.reference is None and parameter == "S" != old.parameter:
            reference = USUAL_REFERENCE
        if reference is not None:
            values = read_reference(reference, ports, None)
            if not np.all(values.real > 0):
                raise InputError(f"A reference impedance needs a positive real part; got {reference!r:.60}.")
            if old.reference is None or not np.array_equal(values, old.reference):
                new = replace(new, reference=values, waves="power")
                converts |= parameter == "S" and old.reference is not None
        return named(self._as_network(old, new) if converts else self, new)

    def _part(self, part: System, rows: Array, columns: Array) -> System:
        """Some of its channels, with what is known of them."""
        return named(part, self.signals and self.signals.selected(rows, columns, self.inputs))

    def _as_network(self, old: Signals, new: Signals) -> Self:
        raise InputError(
            f"The model is known to hold {old.parameter}-parameters"
            f"{' at other reference impedances' * (old.parameter == new.parameter)}, and only samples are "
            "converted. Convert the samples by with_ports, and fit those."
        )


System = TypeVar("System", bound=Described)


def named(system: System, signals: Signals | None) -> System:
    """A copy with these signals; with none, the system itself."""
    if signals is None:
        return system
    if signals.parameter and hasattr(system, "omega"):
        signals = replace(signals, omega=system.omega)
    system = copy(system)
    object.__setattr__(system, "signals", signals)
    return system


def read_names(names: Any, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = tuple(names) if isinstance(names, list | tuple | np.ndarray) and np.iterable(names) else (names,)
    if len(listed) != count or not all(isinstance(name, str) for name in listed):
        raise InputError(f"Give one name, as text, for each of the {count} ports; got {names!r:.60}.")
    return tuple(map(str, listed))


def in_hertz(system: Any) -> bool:
    """Whether its frequencies are shown in Hz."""
    return isinstance(system, Described) and system.signals is not None and system.signals.hertz


def frequency_text(omega: float, system: Any, digits: int = 4) -> str:
    """A frequency in rad/s, in the unit of the system's source."""
    if not in_hertz(system):
        return f"{omega:.{digits}g} rad/s"
    hertz = float(f"{omega / math.tau:.{digits}g}")
    power = int(math.log10(abs(hertz)) // 3) if 1 <= abs(hertz) < 1e15 else 0
    return f"{hertz / 1e3**power:.{digits}g} {_PREFIXES[power]}Hz"


def span_text(low: float, high: float, system: Any) -> str:
    return f"{frequency_text(low, system).removesuffix(' rad/s')} to {frequency_text(high, system)}"


def reference_text(system: Any) -> str | None:
    """The reference impedances of S-parameters."""
    if not isinstance(system, Described) or system.parameter != "S":
        return None
    if (reference := system.reference) is None or reference.ndim > 1:
        return "not known" if reference is None else "varies with frequency"
    shown = reference[:1] if np.all(reference == reference[0]) else reference
    return ", ".join(f"{value:.6g}" for value in shown) + " ohm"


def printable(name: str) -> str:
    """A user's name on one line, with nothing that a terminal would act on."""
    return "".join(letter if letter.isprintable() else " " for letter in name[:200])


def channel_text(output: int, input_: int, system: Any, *, names: bool = True) -> str:
    """A channel as its field writes it: S21, which counts from 1, or else by its indices."""
    signals = getattr(system, "signals", None) or Signals()
    text = f"input {input_} to output {output}"
    if signals.parameter:
        text = f"{signals.parameter}{output + 1}{',' * (system.inputs > 9)}{input_ + 1}"
    if names and signals.inputs and signals.outputs:
        ends = dict.fromkeys([signals.inputs[input_], signals.outputs[output]])
        text += f" ({printable(' to '.join(ends))})" * all(ends)
    return text
