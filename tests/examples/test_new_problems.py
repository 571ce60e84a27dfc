"""The two examples that declare problems of their own, run as a user would: each in a process of its own."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import lmiform as lf
from support import swept_peak

EXAMPLES = Path(__file__).parents[2] / "examples"
#: The file that each writes, its system, the arguments of `reduce`, and flags that say the same.
CASES = {
    "positive_system": (
        "compartments",
        "compartments()",
        "3, method='positive', preserve='positive'",
        "3",
        "positive",
    ),
    "interconnected": ("network", "two_rods()", "(2, 1)", "2+1", "auto"),
}


def python(folder, *words, status=0):
    paths = os.pathsep.join([str(EXAMPLES), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": paths}
    run = subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert run.returncode == status, run.stderr
    return run.stdout if not status else run.stderr


@pytest.mark.parametrize("name", CASES)
def test_it_is_short_and_uses_public_names_only(name):
    text = (EXAMPLES / f"{name}.py").read_text(encoding="utf-8")
    assert len(text.splitlines()) <= 90
    used = {
        node.attr
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "lf"
    }
    assert used <= set(lf.__all__)
    assert "from lmiform" not in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*plug-in is not loaded")
@pytest.mark.parametrize("name", CASES)
def test_on_every_backend_the_error_is_within_its_bound(name, tmp_path):
    _, system, arguments, *_ = CASES[name]
    code = f"""
import lmiform as lf
from lmiform import registry
from {name} import *
lf.save("full.npz", {system})
for backend in registry.names("backend"):
    if registry.resolve("backend", backend, lf.Backend).unavailable() is None:
        lf.save(f"by-{{backend}}.npz", lf.reduce({system}, {arguments}, backend=backend))
"""
    python(tmp_path, "-c", code)
    G, files = lf.load(tmp_path / "full.npz"), list(tmp_path.glob("by-*"))
    assert len(files) >= 5
    for result in (lf.load(file, result=True) for file in files):
        assert result.error == pytest.approx(swept_peak(G, result.model), rel=1e-6)
        assert result.lower_bound <= result.error < result.gamma < 0.2 * lf.norm(G)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_from_the_command_line_and_in_bench(name, tmp_path):
    stem, _, _, order, method = CASES[name]
    python(tmp_path, str(EXAMPLES / f"{name}.py"))
    common = [f"{stem}.npz", "--plugin", name, "--json"]
    outputs = ["-o", "small.mat", "--report", "report.html"]
    figures = json.loads(
        python(tmp_path, "-m", "lmiform", "reduce", *common, "--order", order, "--method", method, *outputs)
    )
    assert figures["order"] == 3
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    grid = ["--orders", f"{order},4", "--methods", f"{method},balanced-truncation", "--workers", "1"]
    own, plain, higher, _ = json.loads(python(tmp_path, "-m", "lmiform", "bench", *common, *grid))
    assert (own["status"], own["order"], own["error"]) == ("ok", 3, pytest.approx(figures["error"]))
    assert higher["error"] < own["error"]
    assert plain["status"] == ("skipped" if "+" in order else "ok")


@pytest.mark.slow
def test_they_conform_and_keep_their_structure(tmp_path):
    code = """
import numpy as np, scipy.linalg as la, lmiform as lf
from interconnected import *
from positive_system import *
G = compartments()
sampled = lf.StateSpace(np.maximum(la.expm(0.3 * G.A), 0), G.B, G.C, dt=0.3)
for report in (
    lf.check_method("positive", [G, sampled]),
    lf.check_method("structured-truncation", [two_rods()]),
    lf.check_kind("interconnected", [two_rods()]),
):
    assert report, report
small = lf.reduce(sampled, 3, method="positive").model
assert min(M.min() for M in (small.A, small.B, small.C)) >= 0
results = lf.sweep(two_rods(), [(3, 1), (1, 3), (2, 0)])
assert [result.model.sizes for result in results] == [(3, 1), (1, 3), (2, 0)]
assert [np.linalg.matrix_rank(result.model.A[:3, 3:], 1e-9) for result in results[:1]] == [1]
rods = two_rods()
fast = Network(1e6 * rods.A, 1e-3 * rods.B, rods.C, sizes=rods.sizes)
assert np.isclose(lf.reduce(fast, (3, 1)).relative_error, results[0].relative_error, 1e-3)
assert lf.reduce(two_rods(), tolerance=0.02, relative=True).relative_error <= 0.02
"""
    python(tmp_path, "-c", code)
