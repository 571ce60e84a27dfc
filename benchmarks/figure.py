"""Draws the README's plot: the H∞ error against the order for SLICOT's building model.

LMIFORM_DATA=/path/to/data python benchmarks/figure.py
"""

import os
from pathlib import Path

from matplotlib.figure import Figure

import lmiform as lf

orders = range(2, 25, 2)
results = lf.sweep(lf.load(Path(os.environ["LMIFORM_DATA"]) / "slicot" / "build.mat"), orders, progress=True)

figure = Figure(figsize=(7, 3.2), layout="constrained")
axes = figure.subplots()
bounds = [result.lower_bound or 0.0 for result in results]
axes.semilogy(orders, [r.baseline_error for r in results], "s-", color="#d55e00", label="balanced truncation")
axes.semilogy(orders, [r.error for r in results], "o-", color="#0072b2", label="lmiform")
axes.fill_between(orders, min(bounds) / 1.5, bounds, color="0.87", label="proven out of reach")
axes.set(xlabel="order", ylabel="H∞ error", xticks=orders, ylim=min(bounds) / 1.5, xmargin=0.01)
axes.set_title("A building with 48 states", loc="left")
axes.legend(frameon=False)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parents[1] / "docs" / "error-by-order.png", dpi=110)
