import gzip

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import lmiform as lf
from lmiform.io.market import matrix

OMEGA = np.array([0.1, 1.0, 3.0])
MATRICES = {
    "A": sparse.coo_array([[-2.0, 1, 0], [1, -2, 1], [0, 1, -2]]),
    "B": np.array([[1.0, 0], [0, 4], [2, 5]]),
    "C": sparse.coo_array(np.array([[1, 2, 3]])),
    "E": np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 1]]),
}


def write(folder, pattern, matrices=MATRICES):
    for name, value in matrices.items():
        path = folder / pattern.format(name).replace("_A.", ".")
        with (gzip.open if path.suffix == ".gz" else open)(path, "wb") as file:
            scipy.io.mmwrite(file, value)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("rail.{}", ["", "rail", "rail.A"]),
        ("{}.mtx", ["", "B.mtx"]),
        ("rail_5.1_{}.mtx", ["", "rail_5.1", "rail_5.1.mtx"]),
        ("rail.{}.mtx.gz", ["", "rail"]),
    ],
)
def test_sets_as_the_collections_name_them(tmp_path, pattern, names):
    write(tmp_path, pattern)
    (tmp_path / "rail.C.names").write_text("top\n")
    for name in names:
        assert lf.load(tmp_path / name).response(OMEGA) == pytest.approx(
            lf.StateSpace(**MATRICES).response(OMEGA)
        )


def test_a_second_order_set_has_its_damping_in_e(tmp_path):
    M, E, K, B = MATRICES["E"], 0.1 * np.eye(3), -MATRICES["A"], MATRICES["B"]
    write(tmp_path, "gyro.{}", {"M": M, "E": E, "K": K, "B": B, "C": B.T})
    assert lf.load(tmp_path / "gyro").response(1.0)[0] == pytest.approx(
        B.T @ np.linalg.solve(K - M + 1j * E, B)
    )


def test_a_folder_with_two_sets_asks_which(tmp_path):
    write(tmp_path, "one.{}")
    write(tmp_path, "two.{}")
    with pytest.raises(lf.InputError, match="several sets.*one.*two"):
        lf.load(tmp_path)


def test_fortran_exponents_and_skew_symmetry():
    text = "%%MatrixMarket matrix array real skew-symmetric\n% note\n\n3 3\n1.5D+03\n2\n3"
    assert matrix("m", text).tolist() == [[0, -1500, -2], [1500, 0, -3], [2, 3, 0]]


@pytest.mark.parametrize(
    ("body", "message"),
    [("2 2 2\n1 1 1", "cut short"), ("2 2 1\n3 1 1", "outside"), ("2 2 2\n1 2 1\n2 1 1", "both triangles")],
)
def test_damaged_matrices(body, message):
    with pytest.raises(lf.InputError, match=message):
        matrix("m", "%%MatrixMarket matrix coordinate real symmetric\n" + body)
