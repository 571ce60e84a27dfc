"""Matrices as Abaqus and Ansys export them, and second-order models in saved files."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import lmiform as lf

M = np.diag([1.0, 2, 3])
K = np.array([[30.0, -10, 0], [-10, 25, -15], [0, -15, 15]])
NODES = [(-1, 1), (12, 3), (7, 5)]
OMEGA = np.array([0.3, 2.0, 7.0])


def compliance(damping, mass=M, stiffness=K):
    return np.array([np.linalg.inv(stiffness - w**2 * mass + 1j * w * damping) for w in OMEGA])


def coordinates(X):
    return "".join(f"{i + 1} {j + 1}  {X[i, j]:.15e}\n" for i, j in zip(*np.nonzero(X), strict=True))


def labelled(X):
    pairs = zip(*np.nonzero(np.tril(X)), strict=True)
    return "".join("{},{}, {},{}, {:.15e}\n".format(*NODES[i], *NODES[j], X[i, j]) for i, j in pairs)


def market(X):
    lower = coordinates(np.tril(X))
    return f"%%MatrixMarket matrix coordinate real symmetric \n%\n3 3 {len(lower.splitlines())}\n{lower}"


def harwell(X):
    """With a right-hand side, and with values that run into each other."""
    S = sp.csc_array(np.tril(X))
    values = [f"{value:+.5E}".replace("E", "D") for value in S.data]
    lines = ["".join(values[k : k + 2]) for k in range(0, S.nnz, 2)]
    return "\n".join(
        [
            "A matrix",
            f"{9:14}{4:14}{1:14}{len(lines):14}{1:14}",
            f"RSA{'':11}{3:14}{3:14}{S.nnz:14}{0:14}",
            f"{'(I14)':16}{'(8I1)':16}{'(1P,2d12.5)':20}{'(d25.15)':20}",
            f"F{'':13}{1:14}{3:14}",
            *(f"{start + 1:14}" for start in S.indptr),
            "".join(str(row + 1) for row in S.indices),
            *lines,
            "0.0",
        ]
    )


@pytest.fixture
def export(tmp_path):
    def load(form, mass=M, stiffness=K, **options):
        files = {"mass": form(mass), "path": form(stiffness)}
        files |= {name: options.pop(name) for name in ("damping", "mapping") if name in options}
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return lf.load(**{name: tmp_path / name for name in files}, **options)

    return load


@pytest.mark.parametrize("form", [coordinates, labelled, market, harwell])
def test_every_format_gives_the_same_model(export, form):
    dashpot = np.diag([0.0, 0.5, 0])
    last, middle = ("7:ry", "12:3") if form is labelled else (2, 1)
    G = export(form, inputs=[last, 0], outputs=middle, rayleigh=(0.1, 0.01), damping=form(dashpot))
    assert isinstance(G, lf.SecondOrder)
    assert G.response(OMEGA) == pytest.approx(compliance(0.1 * M + 0.01 * K + dashpot)[:, [1]][:, :, [2, 0]])


def test_ports_by_node_and_direction(export):
    expected = 1j * OMEGA[:, None, None] * compliance(0.1 * M)[:, 1:, 1:]
    table = "    Matrix Eqn   Node  DOF\n  1  7  UX\n  2  12  UZ\n  3  7  ROTY\n"
    for form, more in ((labelled, {}), (harwell, {"mapping": table})):
        G = export(form, inputs=["12:z", "7:5"], rayleigh=(0.1, 0), velocity=True, **more)
        assert G.response(OMEGA) == pytest.approx(expected)
    nodes = "%%MatrixMarket matrix array integer general\n1 1\n4\n"
    assert export(market, outputs="4:y", rayleigh=(0.1, 0), mapping=nodes).forces.tolist() == [[0], [1], [0]]


@pytest.mark.parametrize("mass", [M, np.diag([1.0, 0, 3])])
def test_modal_damping(export, mass):
    flexibilities, shapes = la.eigh(mass, K)
    rates = 1 / np.sqrt(flexibilities[flexibilities > 1e-9])
    momenta = mass @ shapes[:, -len(rates) :] * rates
    G = export(coordinates, mass=mass, inputs=range(3), modal_damping=0.02)
    assert G.response(OMEGA) == pytest.approx(compliance(momenta * (0.04 * rates) @ momenta.T, mass))


def test_fixed_rows_are_removed(export):
    fixed = K + np.diag([1e36, 0, 0])
    G = export(coordinates, stiffness=fixed, inputs=[1, 2], rayleigh=(0, 0.01))
    assert G.response(OMEGA) == pytest.approx(compliance(0.01 * K[1:, 1:], M[1:, 1:], K[1:, 1:]))
    with pytest.raises(lf.InputError, match="0 is fixed"):
        export(coordinates, stiffness=fixed, inputs=0)


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        (market, {}, "no ports"),
        (market, {"inputs": 3}, "from 0 to 2"),
        (market, {"inputs": "7:x"}, "mapping="),
        (labelled, {"inputs": "7:y"}, "no degree of freedom 7:y"),
        (market, {"inputs": 0, "rayleigh": 0.1}, "α M"),
        (market, {"inputs": 0, "modal_damping": -1}, "not negative"),
        (market, {"inputs": 0, "mapping": "1 7 UX\n"}, "each of the 3 rows"),
        (market, {"inputs": 0, "damping": "4 4 1.0"}, "one model"),
        (market, {"inputs": 0, "damping": "9999999999 1 1.0"}, "over the limit"),
        (market, {"inputs": 0, "damping": labelled(M)}, "one format"),
        (market, {"inputs": 0, "damping": harwell(K)[:-20]}, "cut short"),
        (market, {"inputs": 0, "damping": "1 2\n"}, "An exported matrix is"),
    ],
)
def test_what_is_wrong_is_named(export, form, options, message):
    with pytest.raises(lf.InputError, match=message):
        export(form, **options)


def test_an_undamped_export_says_so(export):
    with pytest.warns(lf.LmiformWarning, match="undamped"):
        assert export(market, inputs=0).response(OMEGA).ravel() == pytest.approx(compliance(0 * M)[:, 0, 0])


@pytest.mark.parametrize("suffix", ["mat", "npz", "json"])
@pytest.mark.parametrize("mass", [M, sp.csc_array(M), None])
def test_a_saved_model_keeps_its_form(tmp_path, suffix, mass):
    S = lf.SecondOrder(mass, 0.1 * K, K, [1, 0, 2], [0, 1, 0], [0, 0, 3], D=4)
    lf.save(tmp_path / f"model.{suffix}", S)
    read = lf.load(tmp_path / f"model.{suffix}")
    assert (type(read), read.E is None) == (lf.SecondOrder, mass is None)
    assert np.array_equal(read.response(OMEGA), S.response(OMEGA))


def test_the_first_order_form_of_an_edited_file_decides(tmp_path):
    S = lf.SecondOrder(M, 0.1 * K, K, [1, 0, 2], [0, 1, 0])
    lf.save(tmp_path / "model.mat", S)
    content = {
        name: value for name, value in scipy.io.loadmat(tmp_path / "model.mat").items() if "__" not in name
    }
    assert np.array_equal(content["K"], K)
    scipy.io.savemat(tmp_path / "model.mat", content | {"C": 2 * content["C"]})
    with pytest.warns(lf.LmiformWarning, match="no longer"):
        assert lf.load(tmp_path / "model.mat").response(OMEGA) == pytest.approx(2 * S.response(OMEGA))
