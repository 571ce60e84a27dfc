import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lmiform as lf
from lmiform.cli import main

K, K1 = np.array([[-2.0, 1, 0], [1, -2, 1], [0, 1, -2]]), -np.diag([0.0, 1, 2])
B, C = np.eye(3, 1), np.ones((1, 3))
FAMILIES = {
    "box": lf.Family([K, None, K1], [B, B, None], C, E=2 * np.eye(3), box=[(0, 1), (1, 3)], dt=0.1),
    "sparse": lf.Family([sp.csc_array(K), sp.csc_array(K1)], B, C, box=[(0, 1)]),
    "constant": lf.Family(K, B, C, box=[(0, 1), (0, 2)]),
    "hull": lf.Family.hull([(K, B, C), (K + K1, B, 2 * C), (2 * K, B, C)]),
    "hull of twins": lf.Family.hull([(K, B, C)] * 2),
}


def assert_alike(first, second):
    assert np.array_equal(first.box, second.box) and (first.dt, first.is_hull) == (second.dt, second.is_hull)
    p = (
        np.arange(1, len(first.box) + 1) / np.arange(len(first.box) + 1).sum()
        if first.is_hull
        else first.box[:, 1]
    )
    assert np.allclose(first.at(p).response([0.0, 1.0]), second.at(p).response([0.0, 1.0]), rtol=1e-14)


@pytest.mark.parametrize("suffix", ["mat", "npz", "json"])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_survives_a_file(name, suffix, tmp_path):
    lf.save(tmp_path / f"family.{suffix}", FAMILIES[name])
    assert_alike(lf.load(tmp_path / f"family.{suffix}"), FAMILIES[name])


@pytest.mark.parametrize(
    ("arrays", "variables"),
    [
        ({"A0": K, "A1": K1}, None),
        ({"A": K, "A1": K1}, None),
        ({"A": K, "film": -K1}, "A1=-film"),
        ({"A1": K, "A2": K + K1}, "A0=A1,A1=A2-A1"),
        ({"K": K, "twice": 2 * K1}, {"A": ["K", "0.5*twice"]}),
    ],
)
def test_terms_are_found_by_their_numbers_or_by_given_names(arrays, variables, tmp_path):
    scipy.io.savemat(tmp_path / "terms.mat", arrays | {"B": B, "C": C})
    assert_alike(lf.load(tmp_path / "terms.mat", variables=variables, box=(0, 1)), FAMILIES["sparse"])


def test_a_matrix_market_set_is_read_as_a_hull(tmp_path):
    for name, M in {"A1": K, "A2": K + K1, "B": B, "C": C}.items():
        scipy.io.mmwrite(tmp_path / f"rod_{name}.mtx", M)
    assert np.array_equal(lf.load(tmp_path, hull=True).at([0.5, 0.5]).A, K + K1 / 2)


def test_numbered_matrices_beside_a_plain_model_are_left_alone(tmp_path):
    np.savez(tmp_path / "model.npz", A=K, A1=K1, A2=K1, B=B, C=C)
    with pytest.warns(lf.LmiformWarning, match="not used: A1, A2"):
        assert isinstance(lf.load(tmp_path / "model.npz"), lf.StateSpace)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "not the ranges of their parameters"),
        ({"box": [(0, 1)] * 3}, "A has 2 terms, but the box has 3"),
        ({"box": (0, 1), "hull": True}, "by a box or as a hull"),
        ({"box": (0, 1), "variables": "A0=A0,A1=A1+B"}, "different shapes"),
        ({"box": (0, 1), "variables": "A0=A0,A1=A1*A0"}, "a variable or a sum"),
        ({"box": (0, 1), "variables": "A1=nothing"}, "nothing"),
        ({"box": (0, 1), "variables": "A=A0"}, "no numbered terms"),
        ({"hull": True, "variables": "B1=B,B="}, "B0 is missing"),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(options, message, tmp_path):
    np.savez(tmp_path / "terms.npz", A0=K, A1=K1, B=B, C=C)
    with pytest.raises(lf.InputError, match=message):
        lf.load(tmp_path / "terms.npz", **options)


def test_the_command_line_describes_a_family(tmp_path, capsys):
    np.savez(tmp_path / "terms.npz", A0=K, A1=K1, B=B, C=C)
    assert main(["info", str(tmp_path / "terms.npz"), "--box", "0", "2", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["box"] == [[0, 2]] and np.isclose(facts["hinf_norm"], -(C @ np.linalg.solve(K, B)).item())


@pytest.mark.slow
def test_the_command_line_reduces_and_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("terms.npz", A0=K, A1=K1, B=B, C=C)
    command = "reduce terms.npz --box 0.1 10 --order 1 --time-varying -o small.mat --report page.html"
    assert main(command.split()) == 0
    result, page = lf.load("small.mat", result=True), (tmp_path / "page.html").read_text(encoding="utf-8")
    assert result.error <= result.gamma and result.model.at(result.worst_parameters).order == 1
    assert "Error over the parameters" in page and "time_varying=True" in page and "box=[[0.1, 10.0]]" in page
    rows = lf.benchmark(
        FAMILIES["sparse"], [1], methods=["family-truncation", "hinf-rank"], workers=1, time_varying=True
    )
    assert rows[0]["error"] <= rows[0]["gamma"] and "kind 'family'" in rows[1]["reason"]


def test_a_missing_constant_term_is_pointed_out(tmp_path):
    np.savez(path := tmp_path / "two.npz", A1=K, A2=K + K1, B=B, C=C)
    with pytest.warns(lf.LmiformWarning, match="no A0 or A, so the constant term is zero and there are 2"):
        assert len(lf.load(path, box=(0, 1)).box) == 2
