import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import signal

import lmiform as lf
from lmiform.report.curves import Curves

SISO = lf.StateSpace.from_tf([1, 2, 30], np.convolve([1, 0.2, 4], [1, 3, 2]))
OMEGA = np.geomspace(0.1, 30, 40)
TRUNCATE = {"method": "balanced-truncation"}
REFINED = TRUNCATE | {"refine": True}
CASES = {
    "siso": lambda: lf.reduce(SISO, 2, **TRUNCATE),
    "discrete": lambda: lf.reduce(lf.example("h2-discrete")[:, 0], 2, **TRUNCATE),
    "unstable": lambda: lf.reduce(SISO + lf.StateSpace.from_tf([1], [1, -0.3, 9, -2.7, 0]), 6, **TRUNCATE),
    "weighted": lambda: lf.reduce(SISO, 2, weight=([1], [1, 1]), band=(0.5, 5), **REFINED),
    "order-0": lambda: lf.reduce(SISO, 0),
    "constant": lambda: lf.reduce(lf.StateSpace.constant(0), 0),
    "h2": lambda: lf.reduce(SISO, 2, norm="h2"),
    "samples": lambda: lf.reduce(lf.FrequencyData(OMEGA[::-1], SISO.response(OMEGA[::-1])), 2),
    "sparse": lambda: lf.reduce(lf.example("heat-rod:2000"), 2, **TRUNCATE),
    "stored": lambda: replace(lf.reduce(SISO, 2, **TRUNCATE), original=None),
}


@pytest.fixture(scope="module", params=CASES)
def result(request):
    return CASES[request.param]()


@pytest.mark.filterwarnings("error")
def test_the_page_is_self_contained_and_well_formed(result, tmp_path):
    lf.save(tmp_path / "r.html", replace(result, notes=("<script>&",), origin="<b>$x$"))
    page = (tmp_path / "r.html").read_text("utf-8")
    plots = [ElementTree.fromstring(svg) for svg in re.findall("(?s)<svg.*?</svg>", page)]
    assert {"Error", "Step response", "Poles"} < {plot.get("aria-label") for plot in plots}
    ids = re.findall(' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|src="|url\()([^")]*)', page)) <= {"data:,", *(f"#{id}" for id in ids)}
    assert "&lt;script&gt;&amp;" in page
    assert not re.search("<script|<b>", page)
    assert f"{result.error:.4g}" in page


def test_the_error_curve_agrees_with_the_measured_error(result):
    if result.samples is not None:  # A large model is never evaluated again.
        result = replace(result, original=lf.StateSpace.constant(0))
    trace = Curves(result).error
    if result.original is None:
        assert trace is None
    elif result.norm == "h2":
        assert np.sqrt(np.trapezoid(trace.values**2, trace.at) / np.pi) == pytest.approx(
            result.error, rel=0.1
        )
    else:
        low, high = result.options.get("band", (0, np.inf))
        assert trace.values[(trace.at >= low) & (trace.at <= high)].max() == pytest.approx(
            result.error, rel=0.02
        )


def test_step_responses_agree_with_scipy():
    full, _ = Curves(CASES["siso"]()).steps
    assert full.values.ravel() == pytest.approx(signal.step(SISO.to_scipy(), T=full.at)[1], abs=1e-9)
    result = CASES["discrete"]()
    _, reduced = Curves(result).steps
    assert reduced.values[:, :, 0] == pytest.approx(
        signal.dstep(result.model.to_scipy(), n=len(reduced.at))[1][0]
    )


def test_plot_draws_the_bound_and_the_hankel_singular_values():
    result = CASES["siso"]()
    figure = result.plot()
    lines = {line.get_label(): line.get_ydata() for axes in figure.axes for line in axes.lines}
    assert lines[f"lower bound, {result.lower_bound:.4g}"][0] == result.lower_bound
    assert lines["Hankel singular value $k+1$"] == pytest.approx(lf.hankel_singular_values(SISO))
    assert {"full, order 4", "reduced, order 2"} < set(lines)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_notebook_table_keeps_text_as_text():
    table = ElementTree.fromstring(replace(CASES["siso"](), notes=("a < b",))._repr_html_())
    assert [cell.text for cell in table[-1]] == ["note", "a < b"]


def test_plotting_leaves_matplotlib_as_it_was_until_the_figure_is_shown():
    code = """
import sys, matplotlib, lmiform as lf
matplotlib.use("agg")
before = dict(matplotlib.rcParams)
figure = lf.reduce(([1], [1, 3, 2]), 1, method="balanced-truncation").plot()
assert dict(matplotlib.rcParams) == before and "matplotlib.pyplot" not in sys.modules
figure.show()
assert matplotlib.pyplot.gcf() is figure
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_the_report_of_a_network_is_in_hertz_and_lists_the_modes(tmp_path):
    G = lf.StateSpace(2e9 * np.pi * np.array([[-0.6, 0.8], [-0.8, -0.6]]), 1e9 * np.eye(2), np.eye(2))
    result = lf.reduce(G.with_ports("S", port_names=["<b>", "$x"]), 2, band=(2e8 * np.pi, 2e10 * np.pi))
    assert result.plot().axes[0].get_xlim() == pytest.approx(Curves(result).reduced.at[[0, -1]] / 2 / np.pi)
    lf.save(tmp_path / "r.html", result)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "from 100 MHz to 10 GHz" in page and "<td>1 GHz</td><td>0.6</td>" in page
    assert "shape, &lt;b&gt;" in page and "<b>" not in page
