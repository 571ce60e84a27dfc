"""Matplotlib figures, made without pyplot so that no global state changes."""

import io
import re
from collections.abc import Callable
from html import escape
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lmiform.report import panels, parameters
from lmiform.report.curves import Curves
from lmiform.systems.signals import channel_text

#: Grids of channels show no more outputs or inputs than this.
MAX_CHANNELS = 4


class ResultFigure(Figure):
    """A figure that displays itself in a notebook, and joins pyplot only when it is shown."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            canvas = pyplot.figure(figsize=tuple(self.get_size_inches()), FigureClass=lambda **_: self).canvas  # type: ignore[arg-type]
            self.set_canvas(canvas)
        pyplot.show()


def overview(curves: Curves) -> Figure:
    is_family = curves.result.member_errors is not None
    figure = ResultFigure(figsize=(10.5, 7 + 3.5 * is_family), layout="constrained")
    lower: Any = figure
    if is_family:
        upper, lower = figure.subfigures(2, height_ratios=[1, 2], squeeze=False).flat
        parameters.by_parameter(curves.given, upper)
    draws = (panels.gain, panels.error, panels.phase, panels.orders)
    for axes, draw in zip(lower.subplots(2, 2).flat, draws, strict=True):
        draw(axes, curves)
    return figure


def single(draw: Callable[[Axes, Curves], None], curves: Curves) -> Figure:
    figure = Figure(figsize=(5.6, 3.7), layout="constrained")
    draw(figure.subplots(), curves)
    return figure


def by_channel(draw: Callable[[Axes, Curves, tuple[int, int]], None], curves: Curves, title: str) -> Figure:
    """One small plot for each of the first outputs and inputs."""
    rows, columns = (min(count, MAX_CHANNELS) for count in curves.model.D.shape)
    figure = Figure(figsize=(11.4, 0.9 + 2.0 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True)
    for i, row in enumerate(grid):
        for j, axes in enumerate(row):
            draw(axes, curves, (i, j))
            axes.set_title(
                channel_text(i, j, curves.model, names=False), loc="left", fontsize=9.5, fontweight="normal"
            )
            axes.set(xlabel=axes.get_xlabel() * (i == rows - 1), ylabel=axes.get_ylabel() * (j == 0))
            if i or j:
                axes.get_legend().remove()
    figure.suptitle(title, x=0.005, ha="left", fontsize=11, fontweight="bold")
    return figure


def inline_svg(figure: Figure, name: str, description: str) -> str:
    """An ``<svg>`` element that scales with the page, with ids that no other such element has."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    svg = text.getvalue()
    box = re.findall(r'viewBox="[^"]*"', svg)[0]
    body = svg[svg.index(">", svg.index("<svg")) + 1 :]
    body = re.sub(r"(?s)<style.*?</style>|<!--.*?-->", "", body).replace("xlink:href", "href")
    body = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", body)
    body = re.sub(r"\s+", " ", re.sub(r"(?<=[0-9]{2}\.[0-9]{2})[0-9]+", "", body))
    return f'<svg {box} role="img" aria-label="{escape(description)}">{body}'
