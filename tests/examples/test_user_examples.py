import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lmiform as lf
from support import response, swept_peak

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(*words):
    done = subprocess.run(
        [sys.executable, *words], cwd=EXAMPLES, capture_output=True, encoding="utf-8", check=True
    )
    return done.stdout


def test_the_own_method_is_short_and_uses_public_names():
    source = (EXAMPLES / "own_method.py").read_text(encoding="utf-8")
    assert len(source.splitlines()) < 40
    assert set(re.findall(r"\blf\.(\w+)", source)) <= set(lf.__all__)
    assert "from lmiform" not in source


@pytest.mark.slow
def test_the_own_method_from_python_and_from_the_command_line():
    assert "best-output" in run("own_method.py")
    words = "reduce example:ankelhed-3 --order 2 --plugin own_method --method best-output --json"
    result = json.loads(run("-m", "lmiform", *words.split()))
    assert result["error"] == pytest.approx(result["gamma"], rel=1e-5)
    assert 0.988 < result["error"] < 2.012  # Between the Hankel bound and balanced truncation.


def test_the_controller_keeps_its_level(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["controller_synthesis.py"])
    example = runpy.run_path(str(EXAMPLES / "controller_synthesis.py"), run_name="__main__")
    K, loop, solution = example["controller"], example["loop"], example["solution"]
    assert K.order == 2
    assert np.all(np.linalg.eigvals(loop.A).real < 0)
    assert solution.bound < swept_peak(loop) <= solution.objective

    A, B1, B2, C1, C2, D12, D21 = (example[name] for name in ("A", "B1", "B2", "C1", "C2", "D12", "D21"))
    F, gain = np.linalg.inv(0.7j * np.eye(4) - A), response(K, [0.7])[0]
    control = np.linalg.solve(np.eye(1) - gain @ C2 @ F @ B2, gain @ (C2 @ F @ B1 + D21))
    assert np.allclose(response(loop, [0.7])[0], C1 @ F @ B1 + (C1 @ F @ B2 + D12) @ control)
