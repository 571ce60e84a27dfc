import json
import subprocess
import sys

import numpy as np
import pytest

from lmiform.cli import main
from lmiform_backends.solvers.mosek import Mosek


def run_json(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_reduce_prints_its_result_and_writes_plain_arrays(capsys, tmp_path):
    out = tmp_path / "reduced.npz"
    words = ["reduce", "example:autm", "--order", "5", "--method", "balanced-truncation", "-o", str(out)]
    result = run_json(capsys, *words)
    assert result["error"] == pytest.approx(0.402387, rel=1e-4)
    assert {"order", "lower_bound", "gamma", "method"} <= set(result)
    assert [np.load(out)[name].shape for name in "ABCD"] == [(5, 5), (5, 2), (2, 5), (2, 2)]


def test_info_gives_the_hankel_singular_values(capsys):
    facts = run_json(capsys, "info", "example:ankelhed-1")
    assert facts["hankel_singular_values"] == pytest.approx([2.1754, 0.1052, 0.0993], abs=1e-4)


def test_list_says_which_backends_can_run_and_why_not(capsys):
    listed = run_json(capsys, "list")
    assert listed["backends"]["cvxopt"]["available"]
    assert listed["backends"]["mosek"]["reason"] == Mosek().unavailable()
    assert "heat-rod" in listed["examples"]


def test_bad_input_exits_with_2_and_a_message(capsys):
    assert main(["info", "example:autn", "--json"]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert "Did you mean 'autm'" in printed.err


def test_help_does_not_import_numpy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lmiform", "--help"], capture_output=True, text=True
    )
    assert "reduce" in done.stdout
    assert "numpy" not in done.stderr
