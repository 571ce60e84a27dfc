"""The report: one HTML file with no scripts and nothing to fetch."""

import math
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from lmiform import __version__
from lmiform.reduction import Result
from lmiform.report.curves import Curves, has_curves
from lmiform.report.markup import NORMS, document, table
from lmiform.report.modes import modes_section
from lmiform.report.repeat import Run, python_lines
from lmiform.runtime import dense_threads
from lmiform.systems import FrequencyData, StateSpace, parameters_text, span_text
from lmiform.systems.signals import reference_text

_MAX_TRIALS = 12


def result_page(result: Result, run: Run | None = None) -> str:
    with np.errstate(all="ignore"), dense_threads(getattr(result.original, "order", 0)):
        return _page(result, run or Run())


def _page(result: Result, run: Run) -> str:
    notes = "".join(f'<p class="note">{escape(note)}</p>' for note in (*run.warnings, *result.notes))
    shell = f"<h3>Command line</h3><pre>{escape(run.command)}</pre>" if run.command else ""
    body = f"""<p>{escape(_verdict(result))}</p>
<dl class="cards">{_cards(result)}</dl>
{notes}
{_parameters(result) if result.member_errors is not None else ""}
{_plots(Curves(result)) if has_curves(result) else ""}
{modes_section(result.model) if isinstance(result.model, StateSpace) and result.order else ""}
<h2>Figures</h2>
<div class="pair">{_tables(result)}</div>
<h2>Repeat this run</h2>
{shell}
<h3>Python</h3><pre>{escape(python_lines(result, run))}</pre>"""
    versions = f"lmiform {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    return document(_title(result, run), body, versions)


def _title(result: Result, run: Run) -> str:
    G, name = result.original, Path(run.source).name if run.source else None
    change = f"reduced model of order {result.order}"
    if isinstance(G, FrequencyData):
        change = f"{len(G):,} samples fitted with order {result.order}"
    elif hasattr(G, "order"):
        change = f"order {G.order:,} reduced to {result.order}"
    return f"{name}: {change}" if name else change[0].upper() + change[1:]


def _verdict(result: Result) -> str:
    weighted = result.weighting and f"{result.weighting} "
    scope = "over all frequencies" if result.error_is_exact else "over the samples"
    scope = "over frequency and the sampled parameters" if result.worst_parameters else scope
    if band := result.options.get("band"):
        span = span_text(band[0], band[1], result.model)
        scope = f"from {span}" if result.error_is_exact else f"{scope} from {span}"
    share = f", or {_percent(result.relative_error)} of the system's norm" * math.isfinite(
        result.relative_error
    )
    text = f"The {weighted}{NORMS.get(result.norm, result.norm)} error {scope} is {result.error:.4g}{share}."
    if result.lower_bound and result.error:
        room = 1 - result.lower_bound / result.error
        text += (
            " That meets the lower bound: no model of this order does better."
            if room < 1e-4
            else f" No model of this order can get below {result.lower_bound:.4g}, so at most "
            f"{_percent(room)} of the error could be removed."
        )
        text += " The model is optimal to 1%." * result.is_optimal
    return text


def _cards(result: Result) -> str:
    model = result.model
    ports = [
        f"{count} {name}{'s' * (count > 1)}"
        for count, name in ((getattr(model, "inputs", 0), "input"), (getattr(model, "outputs", 0), "output"))
        if count
    ]
    cards = [
        ("Order", str(result.order), ", ".join(ports)),
        (
            f"{NORMS.get(result.norm, result.norm)} error",
            f"{result.error:.4g}",
            f"{_percent(result.relative_error)} relative" * math.isfinite(result.relative_error),
        ),
    ]
    if bound := result.lower_bound:
        cards.append(("Lower bound", f"{bound:.4g}", f"the error is {result.error / bound:.4g} × this"))
    if result.baseline_error and result.relative_error > 1e-12:
        ratio = f"{result.baseline_error / result.error:.3g} × this model's error"
        cards.append(("Balanced truncation", f"{result.baseline_error:.4g}", ratio))
    return "".join(
        f"<div><dt>{escape(name)}</dt><dd>{value}<small>{text}</small></dd></div>"
        for name, value, text in cards
    )


def _parameters(result: Result) -> str:
    from lmiform.report import figures, parameters

    title = "Error over the parameters"
    svg = figures.inline_svg(parameters.by_parameter(result), "parameters", title)
    caption = "Each point is the largest error over frequency of one member."
    if len(result.model.box) > parameters.MAX_PARAMETERS:
        caption += f" At most {parameters.MAX_PARAMETERS} parameters are shown."
    worst = parameters_text(result.worst_parameters or ())
    caption += f" The plots below are those of the worst member, at {worst}."
    return f"<h2>{title}</h2>\n<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"


def _plots(curves: Curves) -> str:
    from lmiform.report import figures, panels

    result, several = curves.result, curves.model.D.size > 1
    names = (f"plot{number}" for number in range(100))

    def figure(draw: Any, title: str, caption: str, *, grid: bool = False) -> str:
        drawn = figures.by_channel(draw, curves, title) if grid else figures.single(draw, curves)
        if grid and max(curves.model.D.shape) > figures.MAX_CHANNELS:
            caption += f" The first {figures.MAX_CHANNELS} inputs and outputs are shown."
        wide = ' class="wide"' * grid
        svg = figures.inline_svg(drawn, next(names), title)
        return f"<figure{wide}>{svg}<figcaption>{escape(caption)}</figcaption></figure>"

    shaded = " Shaded frequencies are outside the band and do not count." * (curves.band is not None)
    error = "The size of the difference between the responses"
    error += ", divided by the full one" * ("relative" in result.weighting)
    error += ", times the weight" * bool(result.weight or result.input_weight) + "."
    if result.norm == "nu-gap":
        error = "The chordal distance between the responses."
    if result.norm == "h2":
        error += " The H2 error measures the area under its square."
    if curves.error_is_as_measured and result.lower_bound:
        error += " The error of every model of this order reaches the dashed line somewhere."
    orders = "No model of order k has an error below the value drawn at k."
    if not curves.bounds_are_hankel:
        orders = "No model of order k has an error below the lower bound drawn at k, where one is known."
    step = "The output after a unit step at the input."
    if curves.steps[0] is None:
        step += " Only the reduced model is simulated."
        if curves.band or isinstance(result.original, FrequencyData):
            step += " The step also excites frequencies at which it was not fitted."
    elif "match_dc" not in result.options:
        step += " The final values agree exactly only with the option to match the DC gain."
    boundary = "left of the vertical line" if curves.model.dt is None else "inside the circle"
    frequency = [
        figure(panels.gain, "Gain", "The largest gains over all input directions." * several + shaded),
        figure(panels.error, "Error", error),
        figure(panels.phase, "Phase", "Of the strongest channel." * several),
        figure(panels.orders, "Best error by order", orders),
        figure(
            panels.gain,
            "Magnitude by channel",
            "Channels are counted from 0." * (not curves.model.parameter),
            grid=True,
        )
        if several
        else "",
    ]
    time = [
        figure(panels.step, "Step response", step, grid=several),
        figure(panels.poles, "Poles", f"Stable poles lie {boundary}."),
    ]
    sections = (("Frequency response and error", frequency), ("Step response and poles", time))
    return "\n".join(
        f'<h2>{title}</h2>\n<div class="pair">{"".join(parts)}</div>' for title, parts in sections
    )


def _tables(result: Result) -> str:
    dt = getattr(result.model, "dt", None)
    rows = [row for row in result.rows() if row[0] != "note"]
    rows.append(("time", "continuous" if dt is None else f"discrete, sample time {dt:g} s"))
    if parameter := getattr(result.model, "parameter", None):
        rows.append(("parameters", ", ".join(filter(None, [parameter, reference_text(result.model)]))))
    rows += [(name, value) for name in ("backend", "strategy") if (value := getattr(result, name))]
    tables = [table(rows)]
    if result.tried:
        best = sorted(result.tried, key=lambda trial: trial.error)[:_MAX_TRIALS]
        tables.append(
            table(
                [(trial.origin, f"{trial.error:.4g}") for trial in best], ("models tried", "error, estimated")
            )
        )
    return "".join(f"<div>{part}</div>" for part in tables)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
