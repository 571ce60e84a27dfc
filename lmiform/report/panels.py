"""One function a plot. Each draws on the axes that it is given."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, MultipleLocator, NullFormatter

from lmiform.numerics.arrays import Array
from lmiform.report.curves import Curves, Trace
from lmiform.systems import FrequencyData, in_hertz
from lmiform.systems.signals import channel_text

# Colours that stay apart under the common forms of colour blindness.
FULL, REDUCED, ERROR, BOUND, MUTED = "#0072b2", "#d55e00", "#6a3d9a", "#00805d", "#6b7280"
_SINGULAR_VALUES = 3
_DECIBEL_RANGE = 160


def gain(axes: Axes, curves: Curves, channel: tuple[int, int] | None = None) -> None:
    """The magnitude of one channel, or the leading singular values."""

    def decibels(values: Array) -> Array:
        if channel is not None:
            values = values[:, channel[0], None, channel[1], None]
        gains = np.linalg.svd(np.nan_to_num(values), compute_uv=False)[:, :_SINGULAR_VALUES]
        return 20 * np.log10(np.where(gains > 0, gains, np.nan))

    _both(
        axes,
        curves,
        *(trace and Trace(trace.at, decibels(trace.values)) for trace in (curves.full, curves.reduced)),
    )
    low, high = axes.get_ylim()
    axes.set_ylim(min(max(low, high - _DECIBEL_RANGE), high - 1), high)
    several = channel is None and curves.model.D.size > 1
    dress(axes, "Singular values" if several else "Magnitude", "Gain (dB)")
    _frequency_axis(axes, curves, hertz=channel is None)


def phase(axes: Axes, curves: Curves) -> None:
    """The phase of the strongest channel, unwrapped along the full response."""
    reduced, full = curves.reduced, curves.full
    strength = np.nanmedian(np.abs((full or reduced).values), axis=0)
    i, j = map(int, np.unravel_index(strength.argmax(), strength.shape))
    angles = np.unwrap(np.angle(reduced.values[:, i, j], deg=True), period=360)
    if full is not None:
        full = Trace(full.at, np.unwrap(np.angle(full.values[:, i, j], deg=True), period=360))
        angles -= 360 * np.round((angles - np.interp(reduced.at, *full)) / 360)
    _both(axes, curves, full, Trace(reduced.at, angles))
    span = np.ptp(axes.get_ylim())
    if span > 60:
        axes.yaxis.set_major_locator(
            MultipleLocator(30 if span < 170 else 45 * 2 ** np.ceil(np.log2(span / 360).clip(0)))
        )
    dress(
        axes,
        "Phase" + f", {channel_text(i, j, curves.model, names=False)}" * (strength.size > 1),
        "Phase (degrees)",
    )
    _frequency_axis(axes, curves)


def error(axes: Axes, curves: Curves) -> None:
    result, trace, unit = curves.result, curves.error, _unit(curves)
    title = (
        "Error, before the weight"
        if curves.lacks_a_weight
        else f"{result.weighting} error".strip().capitalize()
    )
    if trace is None or not trace.values.any():
        blank(
            axes,
            title,
            "The full model is not stored with a result." if curves.full is None else "There is no error.",
        )
        return
    axes.plot(
        trace.at / unit,
        trace.values,
        color=ERROR,
        linewidth=1.3,
        marker="." if len(trace.at) < 60 else "",
        label="error",
    )
    floor, top = np.quantile(trace.values[trace.values > 0], 0.02), trace.values.max()
    if curves.error_is_as_measured and result.error:
        worst = np.clip(result.worst_frequency or 0, trace.at[0], trace.at[-1])
        shape = "o" if worst == result.worst_frequency else "<" if worst == trace.at[0] else ">"
        axes.plot(
            worst / unit,
            result.error,
            shape,
            color=ERROR,
            clip_on=False,
            label=f"largest, {result.error:.4g}",
        )
        top = max(top, result.error)
        if bound := result.lower_bound:
            axes.axhline(bound, color=BOUND, linestyle="--", linewidth=1.2, label=f"lower bound, {bound:.4g}")
            floor = min(floor, bound)
    axes.set_yscale("log")
    axes.set_ylim(min(max(floor / 1.5, top / 1e6), top / 10), top * 1.6)
    dress(axes, title, "Relative error" if "relative" in result.weighting else "Absolute error")
    _frequency_axis(axes, curves)


def orders(axes: Axes, curves: Curves) -> None:
    """What each order can reach at best. Order k stands over the Hankel singular value k + 1."""
    result, hankel = curves.result, curves.hankel
    series = [] if hankel is None else [(hankel, FULL, "Hankel singular value $k+1$")]
    if not curves.bounds_are_hankel:
        series.append((np.array(result.bounds), BOUND, "lower bound"))
    count = max(2 * curves.order + 5, 20)
    series = [(values[:count], *rest) for values, *rest in series if np.isfinite(values[values > 0]).any()]  # type: ignore[misc]
    title = "Lower bound by order" if hankel is None else "Hankel singular values"
    if not series:
        blank(axes, title, "No bound is known for this error." if result.error else "There are none.")
        return
    for values, color, label in series:
        shown = np.flatnonzero(np.isfinite(values) & (values > 0))
        axes.plot(shown, values[shown], "o-", color=color, markersize=3.5, linewidth=0.8, label=label)
    if result.baseline_error:
        axes.plot(
            curves.order,
            result.baseline_error,
            "_",
            color=MUTED,
            markersize=12,
            markeredgewidth=2,
            label="balanced truncation",
        )
    if result.error:
        axes.plot(curves.order, result.error, "D", color=REDUCED, markersize=5.5, label="this model's error")
    axes.axvline(curves.order, color=MUTED, linewidth=0.7, linestyle=":")
    axes.set(yscale="log", xlabel="Order $k$")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    dress(axes, title, "Absolute error")


def step(axes: Axes, curves: Curves, channel: tuple[int, int] = (0, 0)) -> None:
    full, reduced = curves.steps
    style: dict[str, Any] = {} if curves.model.dt is None else {"drawstyle": "steps-post"}
    if full is not None:
        axes.plot(
            full.at, full.values[:, *channel], color=FULL, linewidth=1.6, label=_full_label(curves), **style
        )
    axes.plot(reduced.at, reduced.values[:, *channel], **_reduced_style(curves, full is None), **style)
    axes.set(xlabel="Time (s)", xlim=(0, reduced.at[-1]))
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    dress(axes, "Step response", "Output")


def poles(axes: Axes, curves: Curves) -> None:
    full, reduced = curves.full_poles, curves.model.poles()
    every = reduced if full is None else np.append(full, reduced)
    if not every.size:
        blank(axes, "Poles", "The model is a constant.")
        return
    if full is not None and full.size:
        axes.plot(full.real, full.imag, "x", color=FULL, markersize=4.5, alpha=0.7, label=_full_label(curves))
    if reduced.size:
        label = _reduced_label(curves)
        axes.plot(
            reduced.real,
            reduced.imag,
            "o",
            color=REDUCED,
            markersize=7,
            fillstyle="none",
            markeredgewidth=1.4,
            label=label,
        )
    if curves.model.dt is not None:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        axes.plot(circle.real, circle.imag, color=MUTED, linewidth=0.8)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.axvline(0, color=MUTED, linewidth=0.8)
        for set_scale, axis, parts in (
            (axes.set_xscale, axes.xaxis, every.real),
            (axes.set_yscale, axes.yaxis, every.imag),
        ):
            sizes = np.abs(parts[np.abs(parts) > 1e-12 * np.abs(every).max()])
            if sizes.size and sizes.max() > 100 * sizes.min():
                set_scale("symlog", linthresh=10 ** np.floor(np.log10(max(sizes.min(), sizes.max() / 1e7))))
                axis.get_major_locator().set_params(numticks=9)  # type: ignore[call-arg]
        axes.autoscale_view()
    axes.set_xlabel("Real part" + " (rad/s)" * (curves.model.dt is None))
    dress(axes, "Poles", "Imaginary part")


def _both(axes: Axes, curves: Curves, full: Trace | None, reduced: Trace | None) -> None:
    if full is not None:
        style: dict[str, Any] = {"linewidth": 1.6}
        if curves.sampled:
            style = {
                "linestyle": "",
                "marker": "o",
                "markersize": 2.4 if len(full.at) > 100 else 3.6,
                "markeredgewidth": 0,
            }
        axes.plot(full.at / _unit(curves), full.values, color=FULL, **style)[0].set_label(_full_label(curves))
    if reduced is not None:
        style = _reduced_style(curves, curves.sampled)
        label = style.pop("label")
        axes.plot(reduced.at / _unit(curves), reduced.values, **style)[0].set_label(label)


def _reduced_style(curves: Curves, solid: bool) -> dict[str, Any]:
    label = _reduced_label(curves)
    return {"color": REDUCED, "linewidth": 1.3, "linestyle": "-" if solid else (0, (4, 1.6)), "label": label}


def _reduced_label(curves: Curves) -> str:
    if curves.loop:
        return f"closed loop, controller of order {curves.order}"
    return f"reduced, order {curves.model.order}"


def _full_label(curves: Curves) -> str:
    if curves.loop:
        return "closed loop, given controller"
    G = curves.result.original
    return "samples" if G is None or isinstance(G, FrequencyData) else f"full, order {G.order:,}"


def _unit(curves: Curves) -> float:
    """That of the frequency axis, in rad/s."""
    return math.tau if in_hertz(curves.model) else 1.0


def _frequency_axis(axes: Axes, curves: Curves, *, hertz: bool = True) -> None:
    low, high = curves.reduced.at[[0, -1]] / _unit(curves)
    axes.set(xscale="log" if high > 12 * low else "linear", xlim=(low, high), xlabel="Frequency (rad/s)")
    axes.xaxis.set_minor_formatter(NullFormatter())
    if high <= 12 * low:
        axes.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
    if in_hertz(curves.model):
        axes.xaxis.set(major_formatter=EngFormatter("Hz"), label_text="Frequency")
        if high <= 12 * low:
            axes.xaxis.set_major_locator(MaxNLocator(5 if hertz else 3, steps=[1, 2, 5, 10]))
    elif hertz and isinstance(curves.result.original, FrequencyData):  # Instruments work in Hz.
        top = axes.secondary_xaxis(
            "top", functions=(lambda omega: np.divide(omega, math.tau), lambda f: np.multiply(f, math.tau))
        )
        top.xaxis.set(major_formatter=EngFormatter("Hz"), minor_formatter=NullFormatter())
        if high <= 12 * low:
            top.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        top.tick_params(which="both", labelsize=8.5, colors=MUTED)
    if curves.band is not None:
        start, end = np.divide(curves.band, _unit(curves))
        for outside in ((low, start), (end, high)):
            if outside[0] < outside[1]:
                axes.axvspan(*outside, color=MUTED, alpha=0.12, linewidth=0)


def dress(axes: Axes, title: str, ylabel: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.set_ylabel(ylabel)
    axes.grid(True, color=MUTED, alpha=0.2, linewidth=0.6)
    axes.tick_params(which="both", labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8.5, framealpha=0.85, edgecolor="#d1d5db", loc="best")


def blank(axes: Axes, title: str, reason: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.text(0.5, 0.5, reason, color=MUTED, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()
