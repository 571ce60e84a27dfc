"""A reduced model with the figures that were measured for it."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lmiform.analysis.certificate import Certificate
from lmiform.analysis.initial_state import reduced_state
from lmiform.descent import Trial
from lmiform.errors import InputError
from lmiform.hooks import hook
from lmiform.systems.family import parameters_text
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.signals import channel_text, frequency_text
from lmiform.systems.statespace import StateSpace

NORM_NAMES = {"hinf": "H-infinity", "h2": "H2", "hankel": "Hankel"}


class Entry(NamedTuple):
    """A channel, counted from 0, with its largest error and the frequency of that in rad/s."""

    output: int
    input: int
    error: float
    frequency: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `reduce` returns. Errors and bounds are absolute, in `norm`, with any weight and band."""

    #: The reduced model: dense, without E, and with the input's sample time. For a Loop, the controller.
    model: Any
    #: The norm of the difference from the system that was given, as it was measured.
    error: float
    #: No model of the order asked for does better; None where no bound is known.
    lower_bound: float | None
    #: The frequencies and weights behind an H∞ `lower_bound`, with which anyone can check it. None where
    #: another bound, such as the next Hankel singular value, is at least as high or already meets the error.
    certificate: Certificate | None = None
    #: The level that the method guarantees; None where it has none.
    gamma: float | None
    #: `error` over the norm of the system; infinite if there is none to refer to.
    relative_error: float
    #: The error of balanced truncation at the same order; None where there is no model to truncate.
    baseline_error: float | None
    #: Where the H∞ error is largest, in rad/s.
    worst_frequency: float | None
    #: Of a family: the parameters at which the error is largest.
    worst_parameters: tuple[float, ...] | None = None
    #: True if the error covers all frequencies, False if it is taken over samples.
    error_is_exact: bool
    #: The norm of the error: "hinf", "h2", "hankel" or "nu-gap".
    norm: str
    #: The name of the method.
    method: str
    #: The name of the kind of problem; None in a result that was saved without it.
    kind: str | None = None
    #: The starting model, and the steps that led from it to `model`.
    origin: str
    #: The candidates that were compared, each with its error.
    tried: tuple[Trial, ...] = ()
    #: The backends that were used, if any were.
    backend: str | None = None
    #: The rank strategies that were used, if any were.
    strategy: str | None = None
    #: Sentences on what the figures do not show, such as poles that were kept or a search that was cut short.
    notes: tuple[str, ...] = ()
    #: The wall time of the reduction.
    seconds: float = 0.0
    #: Further figures of the kind of problem, such as a loop's margins.
    details: dict[str, float] = field(default_factory=dict)
    #: For a fit to samples, the unweighted root-mean-square error over all samples and channels.
    rms_error: float | None = None
    #: For a fit to samples, the `output`, `input`, unweighted `error` and `frequency` of the worst channel.
    worst_entry: Entry | None = None
    #: The arguments of `reduce` that differ from their defaults, as plain values.
    options: dict[str, Any] = field(default_factory=dict)
    #: The system that was reduced; None in a result that was read from a file.
    original: Any = None
    #: Internal, for plots: the full and the reduced system that they show, a large model's samples,
    #: the weights, and the lower bounds of all orders from 0.
    compared: tuple[Any, ...] | None = None
    samples: FrequencyData | None = None
    #: The response of a large model between its samples too, where those are too few to draw.
    interpolated: FrequencyData | None = None
    weight: Any = None
    input_weight: Any = None
    bounds: tuple[float, ...] = ()
    #: Of a family: a row for each member that was sampled, with its parameters and then its error.
    member_errors: Any = None

    @property
    def order(self) -> int:
        """The number of states of `model`, which may be lower than the order that was asked for."""
        return self.model.order

    @property
    def weighting(self) -> str:
        """Internal: "weighted", "relative", both or nothing."""
        relative = self.options.get("weight") == "relative"
        weighted = "input_weight" in self.options or ("weight" in self.options and not relative)
        return " ".join(["weighted"] * weighted + ["relative"] * relative)

    @property
    def is_optimal(self) -> bool:
        """Whether the error is within 1% of the lower bound."""
        return self.lower_bound is not None and bool(0 < self.error <= 1.01 * self.lower_bound)

    def to_dict(self) -> dict[str, Any]:
        """The figures, without the models, as values that JSON can hold: infinity is written "inf"."""
        names = (
            "order error relative_error lower_bound gamma baseline_error worst_frequency error_is_exact "
            "norm kind method origin backend strategy seconds notes options details"
        )
        figures = {name: getattr(self, name) for name in names.split()}
        if self.worst_parameters:
            figures["worst_parameters"] = self.worst_parameters
        if self.worst_entry:
            figures |= {"rms_error": self.rms_error, "worst_entry": self.worst_entry._asdict()}
        return _plain({**figures, "tried": [trial._asdict() for trial in self.tried]})

    def initial_state(self, state: Any) -> Any:
        """The state of `model` whose free response is nearest, in energy, to the full model's from `state`.

        The unstable part is matched exactly. Several states may be given as columns; the map is linear.
        """
        if not (isinstance(self.original, StateSpace) and isinstance(self.model, StateSpace)):
            raise InputError(
                "Only the result of reducing a state-space model knows the full states; one of samples, or "
                "one that was read from a file, does not. Call reduce() on the model."
            )
        large = self.samples is not None
        return reduced_state(self.original, self.model, state, large=large, same_poles=self.norm != "nu-gap")

    def plot(self) -> Any:
        """A Matplotlib figure of the responses, the error and the Hankel singular values."""
        return hook("plot")(self)

    def rows(self) -> list[tuple[str, str]]:
        """Internal: the figures as labelled lines of text."""
        source = self.original
        size = f" (from {source.order})" if hasattr(source, "order") else ""
        size = f" (from {len(source)} samples)" if isinstance(source, FrequencyData) else size
        split = " = " + " + ".join(map(str, self.options["orders"])) if "orders" in self.options else ""
        scope = [self.weighting] * bool(self.weighting) + ["in the band"] * ("band" in self.options)
        scope += ["over samples"] * (not self.error_is_exact)
        error = f"{self.error:.4g} ({', '.join([NORM_NAMES.get(self.norm, self.norm), *scope])})"
        if self.worst_frequency is not None and self.error:
            error += f", worst at {frequency_text(self.worst_frequency, self.model)}"
        if self.worst_parameters and self.error:
            error += f" and {parameters_text(self.worst_parameters)}"
        rows = [
            ("order", f"{self.order}{split}{size}"),
            ("error", error),
            *[("relative error", f"{100 * self.relative_error:.3g}%")] * math.isfinite(self.relative_error),
        ]
        if worst := self.worst_entry:
            plain = " (unweighted)" * bool(self.weighting)
            rows.append(("rms error", f"{self.rms_error:.4g}{plain}"))
            if self.model.D.size > 1 or self.model.parameter:
                channel = channel_text(worst.output, worst.input, self.model)
                place = f"{channel} at {frequency_text(worst.frequency, self.model)}"
                rows.append(("worst entry", f"{worst.error:.4g}{plain}, {place}"))
        if self.lower_bound is not None:
            ratio = self.error / self.lower_bound if self.lower_bound else math.inf
            verdict = ", so it is optimal to 1%" * self.is_optimal
            gap = f" (the error is {ratio:.3f} times this{verdict})" if ratio < 1e3 else ""
            rows.append(("lower bound", f"{self.lower_bound:.4g}{gap}"))
        if self.gamma is not None:
            rows.append(("gamma", f"{self.gamma:.4g}"))
        if self.baseline_error is not None:
            rows.append(("balanced truncation", f"{self.baseline_error:.4g}"))
        rows += [(label, f"{value:.4g}") for label, value in self.details.items()]
        how = self.method if self.origin == self.method else f"{self.method}: {self.origin}"
        return [
            *rows,
            (
                "method",
                f"{how} ({self.seconds:.2g} s)" if self.seconds < 10 else f"{how} ({self.seconds:.0f} s)",
            ),
            *(("note", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        width = max(21, *(len(label) + 2 for label, _ in self.rows()))
        indent = " " * width
        return "\n".join(
            textwrap.fill(text, 100, initial_indent=f"{label:<{width}}", subsequent_indent=indent)
            for label, text in self.rows()
        )

    def _repr_html_(self) -> str:
        return hook("summary_html")(self)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return value
