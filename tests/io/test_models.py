"""Saving and loading, whatever the format."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import lmiform as lf
from lmiform.io import writing
from lmiform.io.atomic import atomic_write

OMEGA = np.array([0.1, 1.0, 3.0])
SUFFIXES = [".mat", ".npz", ".json"]
FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".NPZ"])
@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_model_survives_the_round_trip(tmp_path, suffix, dt):
    A = sparse.diags_array([-0.5, -0.2])
    G = lf.StateSpace(A, [[1.0], [2]], np.eye(2), [[1.0], [0]], E=np.diag([1.0, 2]), dt=dt)
    lf.save(tmp_path / f"m{suffix}", G)
    back = lf.load(tmp_path / f"m{suffix}")
    assert back.dt == dt
    assert back.response(OMEGA) == pytest.approx(G.response(OMEGA))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_gains_samples_and_large_sparse_models_survive_it_too(tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    lf.save(path, lf.StateSpace.constant([[3.0, 4.0]]))
    assert lf.load(path).response(OMEGA)[0] == pytest.approx(np.array([[3, 4]]))
    for shape in [(3, 1, 1), (3, 2, 1), (3, 3, 3)]:
        response = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j)
        lf.save(path, lf.FrequencyData(OMEGA, response, dt=0.1))
        assert (lf.load(path).response == response).all()
    G = lf.example("heat-rod:3000")
    lf.save(path, G)
    assert sparse.issparse(lf.load(path).A)
    assert abs(lf.load(path).A - G.A).max() == 0


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_is_read_back_whole(tmp_path, suffix):
    G = lf.example("ankelhed-1") + lf.StateSpace([[0.5]], [[1, 0]], [[1], [0]])
    weight = lf.StateSpace.from_tf([1], [1, 2])
    result = lf.reduce(G, 2, method="balanced-truncation", refine=True, weight=weight, band=(0, np.inf))
    path = tmp_path / f"r{suffix}"
    lf.save(path, result)
    back = lf.load(path, result=True)
    assert (back.to_dict(), back.bounds, back.options) == (result.to_dict(), result.bounds, result.options)
    assert (back.weight.response(OMEGA) == result.weight.response(OMEGA)).all()
    assert (lf.load(path).A == result.model.A).all()
    read = {".mat": scipy.io.loadmat, ".npz": np.load, ".json": lambda path: json.loads(path.read_text())}
    assert [np.shape(read[suffix](path)[name]) for name in "ABCD"] == [(2, 2)] * 4


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_format_1_keep_opening(suffix):
    """Each holds 1/(z - 0.5) + 0.01/(z - 0.1) with dt=0.1, truncated to one balanced state."""
    result = lf.load(FILES / f"result-1{suffix}", result=True)
    G = lf.StateSpace(np.diag([0.5, 0.1]), [1, 1], [1, 0.01], dt=0.1)
    assert (result.order, result.method, result.model.dt) == (1, "balanced-truncation", 0.1)
    assert result.error == pytest.approx(lf.norm(G - result.model), rel=1e-6)
    assert result.lower_bound == pytest.approx(lf.hankel_singular_values(G)[1], rel=1e-6)


def test_a_newer_format_and_a_missing_result_are_refused(tmp_path):
    np.savez(tmp_path / "m.npz", states=[1], lmiform_format=2)
    with pytest.raises(lf.InputError, match="format 2.*Upgrade lmiform"):
        lf.load(tmp_path / "m.npz")
    lf.save(tmp_path / "m.npz", lf.example("autm"))
    with pytest.raises(lf.InputError, match="not a saved result"):
        lf.load(tmp_path / "m.npz", result=True)


def test_inputs_and_outputs_are_chosen():
    chosen = lf.load("example:autm", inputs=1, outputs=[1, 0]).response(OMEGA)
    assert chosen == pytest.approx(lf.example("autm").response(OMEGA)[:, ::-1, 1:])


@pytest.mark.parametrize("name", ["build", "CDplayer", "iss", "beam", "pde"])
def test_slicot_files_match_their_stored_magnitudes(data, name):
    stored = scipy.io.loadmat(data / f"slicot/{name}.mat")
    response = lf.load(data / f"slicot/{name}.mat").response(stored["w"].ravel()[::20])
    assert abs(response).swapaxes(1, 2).reshape(len(response), -1) == pytest.approx(
        stored["mag"][::20], rel=1e-5
    )


def test_slicot_files_that_leave_something_unsaid(data):
    with pytest.raises(lf.InputError, match="complex.*no B or C"):
        lf.load(data / "slicot/Orr-Som.mat")
    with pytest.warns(lf.LmiformWarning, match="looks discrete.*dt="):
        lf.load(data / "slicot/heat-disc.mat")
    assert lf.load(data / "slicot/heat-disc.mat", dt=1).is_stable()
    with pytest.warns(lf.LmiformWarning, match="no C"):
        G = lf.load(data / "slicot/MNA_5.mat")
    assert (G.C == G.B.T).all()


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.json", "m.csv", "m.s2p", "m.mtx", "m.doc"])
@pytest.mark.parametrize("content", [None, b"", b"not a model" * 50, b"\x89PNG\0\1\2" * 50])
def test_unreadable_files_are_refused(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(lf.InputError, match=name):
        lf.load(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "m.csv")
    with pytest.raises(lf.InputError, match="pipe"):
        lf.load(tmp_path / "m.csv")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "kept"
    target.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_write(target) as file:
        file.write(b"new")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(file, variables):
        file.write(b"{")
        raise KeyboardInterrupt

    monkeypatch.setitem(writing._WRITERS, ".json", interrupted)
    (tmp_path / "m.json").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        lf.save(tmp_path / "m.json", lf.example("autm"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
