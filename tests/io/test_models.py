import numpy as np
import pytest
import scipy.io
from scipy import sparse

from lmiform import InputError, LmiformWarning, StateSpace
from lmiform.io import load, save
from lmiform.io.atomic import atomic_write

OMEGA = np.array([0.1, 1.0, 3.0])


@pytest.mark.parametrize("name", ["model.mat", "model.npz", "MODEL.NPZ"])
@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_model_survives_the_round_trip(tmp_path, name, dt):
    G = StateSpace(
        sparse.diags_array([-0.5, -0.2]), [[1.0], [2]], np.eye(2), [[1.0], [0]], E=np.diag([1.0, 2]), dt=dt
    )
    save(tmp_path / name, G)
    back = load(tmp_path / name)
    assert back.dt == dt
    assert back.response(OMEGA) == pytest.approx(G.response(OMEGA))


@pytest.mark.parametrize("name", ["gain.mat", "gain.npz"])
def test_a_model_without_states_survives_it_too(tmp_path, name):
    save(tmp_path / name, StateSpace(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((1, 0)), [[3.0, 4.0]]))
    assert load(tmp_path / name).response(OMEGA)[0] == pytest.approx(np.array([[3, 4]]))


def test_integers_are_cast_and_a_missing_c_is_the_transpose_of_b(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": np.int16([[-1]]), "B": np.uint8([[200]]), "w": [1, 2]})
    with pytest.warns(LmiformWarning, match="no C"):
        G = load(tmp_path / "m.mat")
    assert G.response(OMEGA).ravel() == pytest.approx(40_000 / (1j * OMEGA + 1))


def test_a_slicot_file_matches_its_stored_magnitudes(data):
    stored = scipy.io.loadmat(data / "slicot/build.mat")
    response = load(data / "slicot/build.mat").response(stored["w"].ravel())
    assert abs(response).ravel() == pytest.approx(stored["mag"].ravel(), rel=1e-6)


def test_a_complex_file_without_b_and_c_is_refused(data):
    with pytest.raises(InputError, match="complex.*no B or C"):
        load(data / "slicot/Orr-Som.mat")


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.doc"])
@pytest.mark.parametrize("content", [None, b"", b"not a model" * 50], ids=["missing", "empty", "damaged"])
def test_unreadable_files_are_refused(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        load(tmp_path / name)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "kept"
    target.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_write(target) as file:
        file.write(b"new")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
