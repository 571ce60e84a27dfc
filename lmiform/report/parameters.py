"""The error of a reduced family over its parameters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lmiform.reduction import Result
from lmiform.report.panels import BOUND, ERROR, REDUCED, dress

#: No more parameters are drawn, and no more side by side.
MAX_PARAMETERS, _COLUMNS = 8, 4


def by_parameter(result: Result, figure: Any = None) -> Figure:
    """One plot for each parameter that varies, or for each weight of a hull, on a new or a given figure."""
    shown = np.flatnonzero(np.ptp(result.model.box, axis=1))[:MAX_PARAMETERS].tolist() or [0]
    rows, columns = -(-len(shown) // _COLUMNS), min(len(shown), _COLUMNS)
    figure = figure or Figure(figsize=(11.4, 0.5 + 3.0 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharey=True).ravel()
    for axes, index in zip(grid, shown, strict=False):
        _draw(axes, result, index, labelled=axes is grid[0])
    for axes in grid[len(shown) :]:
        axes.set_axis_off()
    return figure


def _draw(axes: Axes, result: Result, index: int, *, labelled: bool) -> None:
    family, members, worst = result.model, result.member_errors, result.worst_parameters or ()
    values, errors = members[np.argsort(members[:, index])][:, [index, -1]].T
    alone = np.count_nonzero(np.ptp(family.box, axis=1)) == 1 + family.is_hull
    style = ".-" if alone else "."
    axes.plot(values, errors, style, color=ERROR, markersize=4, linewidth=0.8, label="sampled members")
    axes.plot(
        worst[index], result.error, "D", color=REDUCED, clip_on=False, label=f"largest, {result.error:.4g}"
    )
    if bound := result.lower_bound:
        axes.axhline(bound, color=BOUND, linestyle="--", linewidth=1.2, label=f"lower bound, {bound:.4g}")
    if result.gamma:
        axes.axhline(result.gamma, color=REDUCED, linestyle=":", label=f"gamma, {result.gamma:.4g}")
    if family.is_wide[index] and values[0] > 0:
        axes.set_xscale("log")
    elif family.is_wide[index]:
        axes.set_xscale("symlog", linthresh=-values[-1])
    axes.set_ylim(0, 1.1 * max(result.error, result.gamma or 0.0) or 1.0)
    axes.set_xlabel(f"{'Weight of model' if family.is_hull else 'Parameter'} {index + 1}")
    dress(axes, "Error over the parameters" * labelled, "Absolute error" * labelled)
    if not labelled:
        axes.legend().remove()
