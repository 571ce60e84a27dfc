"""The ways in which files with named variables hold a model."""

import json
import warnings

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import lmiform as lf

OMEGA = np.array([0.1, 1.0, 3.0])
S = 1j * OMEGA
A, B, C = [[0, 1], [-6, -5]], [[0], [1]], [[2, 0]]
EXPECTED = 2 / (S**2 + 5 * S + 6)


@pytest.fixture(params=["mat", "json", "npz"])
def load(request, tmp_path):
    def flat(variables, prefix=""):
        for name, value in variables.items():
            yield from (
                flat(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]
            )

    def load(content, **options):
        path = tmp_path / f"model.{request.param}"
        if request.param == "mat":
            scipy.io.savemat(path, content, do_compression=True)
        elif request.param == "npz":
            np.savez(path, **dict(flat(content)))
        else:
            path.write_text(json.dumps(content))
        return lf.load(path, **options)

    return load


@pytest.mark.parametrize(
    "content",
    [
        {"a": A, "b": B, "c": C, "d": 0, "ts": 0},
        {"A": A, "B": [0, 1], "C": [2, 0], "D": [], "E": [], "a": 7, "title": "plant"},
        {"sys": {"A": A, "B": B, "C": C}, "settings": {"A": 1}},
        {"Problem": {"A": A, "aux": {"B": B, "C": C}}},
        {"A": [[0, 2], [-6, -5]], "B": B, "C": C, "E": [[2, 0], [0, 1]]},
        {"num": [2], "den": [1, 5, 6]},
        {"Numerator": [0, 0, 4], "Denominator": [2, 10, 12]},
        {"z": [], "p": [-2, -3], "k": 2},
        {"M": 2, "D": 10, "K": 12, "B": 1, "C": 4},
        {"M": 2, "E": 10, "K": 12, "B": 1, "Cp": 4, "D": 0},
    ],
    ids=lambda content: "-".join(content),
)
@pytest.mark.filterwarnings("error")
def test_forms_of_a_model(load, content):
    assert load(content).response(OMEGA).ravel() == pytest.approx(EXPECTED)


def test_a_second_order_model_with_both_outputs(load):
    M, D, K = np.diag([1.0, 2]), np.array([[0.3, 0.1], [0, 0.2]]), np.array([[3.0, -1], [-1, 1]])
    G = load({"M": M.tolist(), "D": D.tolist(), "K": K.tolist(), "B": B, "C": C, "Cv": [[0, 3]]})
    expected = [(np.array(C) + s * np.array([[0, 3]])) @ np.linalg.solve(s * s * M + s * D + K, B) for s in S]
    assert G.response(OMEGA) == pytest.approx(np.array(expected))


def test_c_beside_m_and_k_may_be_the_damping(load):
    content = {"M": np.eye(2).tolist(), "C": [[5, 0], [0, 5]], "K": [[6, 0], [0, 6]], "B": B}
    with pytest.raises(lf.InputError, match="damping=C"):
        load(content)
    with pytest.warns(lf.LmiformWarning, match="no C"):
        assert 2 * load(content, variables="damping=C").response(OMEGA).ravel() == pytest.approx(EXPECTED)


def test_variables_are_chosen_by_name(load):
    two = {"one": {"A": -1, "B": 1, "C": 1}, "two": {"A": A, "B": B, "C": C}}
    with pytest.raises(lf.InputError, match="several models: one, two.*variables='one'"):
        load(two)
    assert load(two, variables="two").order == 2
    renamed = {"A": -1, "B": 1, "Ar": A, "Br": B, "Cr": C, "E": 5}
    for choice in ("A=Ar, B=Br, C=Cr, E=", {"A": "Ar", "B": "Br", "C": "Cr", "E": None}):
        assert load(renamed, variables=choice).response(OMEGA).ravel() == pytest.approx(EXPECTED)
    with pytest.raises(lf.InputError, match="Unknown variable 'Ax'"):
        load(renamed, variables="A=Ax")


@pytest.mark.parametrize(
    ("extra", "dt", "warning"),
    [
        ({}, None, "looks discrete"),
        ({"Ts": 0}, None, None),
        ({"Ts": 0.1}, 0.1, None),
        ({"sample_time": 0.1, "dt": 0.1}, 0.1, None),
        ({"Ts": -1}, 1.0, "no stated sample time"),
        ({"A": -30, "dt": 0.1}, 0.1, "looks continuous"),
        ({"A": -1, "M": 3}, None, "M is not used"),
        ({"A": -1, "d": 3}, None, "d is used as the matrix D"),
    ],
)
def test_sample_times_and_assumptions(load, extra, dt, warning):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert load({"A": 0.5, "B": 1, "C": 1} | extra).dt == dt
    assert [(warning in str(item.message), item.filename) for item in caught] == [(True, __file__)] * bool(
        warning
    )


@pytest.mark.filterwarnings("error")
def test_the_option_dt_settles_the_time_domain(load):
    assert load({"A": 0.5, "B": 1, "C": 1, "Ts": 0.1}, dt=2).dt == 2
    assert load({"A": 0.5, "B": 1, "C": 1}, dt=0).dt is None


def test_a_large_sparse_discrete_model_is_noticed(tmp_path):
    G = lf.example("heat-rod:5000")
    step = sparse.eye_array(G.order) + G.A / (2.5 * abs(G.A).max())
    scipy.io.savemat(tmp_path / "m.mat", {"A": step, "B": G.B, "C": G.C})
    with pytest.warns(lf.LmiformWarning, match="looks discrete"):
        lf.load(tmp_path / "m.mat")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"Ts": 0.1, "dt": 0.2}, "different sample times"),
        ({"InputDelay": 0.3}, "delay"),
        ({"B": [[1, 2, 3]]}, "B must have 2 rows"),
        ({"C": "text"}, "where a number"),
    ],
)
def test_faults_are_named(load, extra, message):
    with pytest.raises(lf.InputError, match=message):
        load({"A": A, "B": B, "C": C} | extra)


def test_integers_are_cast_and_a_missing_c_is_the_transpose_of_b(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": np.int16([[-1]]), "B": np.uint8([[200]]), "w": [1, 2]})
    with pytest.warns(lf.LmiformWarning, match="no C"):
        G = lf.load(tmp_path / "m.mat")
    assert G.response(OMEGA).ravel() == pytest.approx(40_000 / (S + 1))


@pytest.mark.parametrize(
    "text",
    [
        '{"num": ["2"], "den": ["1", " 5.0", 6e0], "dt": null}',
        '```json\n{"num": [2,], // gain\n "url": "a//b,]", /* poles */ "den": [1, 5, 6],}\n```',
        '[{"model": {" NUM ": 2, "den": [1, 5, 6]}}]',
        '{"name": "\x83\\", "num": [[[2]]], "den": [[[1, 5, 6]]]}',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_json_as_people_type_it(tmp_path, text, encoding):
    (tmp_path / "m.json").write_text(text, encoding=encoding, newline="\r\n")
    assert lf.load(tmp_path / "m.json").response(OMEGA).ravel() == pytest.approx(EXPECTED)


def test_a_matrix_of_transfer_functions(tmp_path):
    (tmp_path / "m.json").write_text('{"num": [[[1], [2, 0]]], "den": [[[1, 1], [1, 5, 6]]]}')
    assert lf.load(tmp_path / "m.json").response(OMEGA)[:, 0] == pytest.approx(
        np.c_[1 / (S + 1), S * EXPECTED]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"A": -1, "A": -2, "B": 1}', "twice"),
        ('{"A": [[1, 2], [3]], "B": 1}', "equal length"),
        ('{"A": [[-1]], "B": [[1', "line 1.*cut short"),
        ("[" * 100_000, "nested too deeply"),
        ('{"A": "1,5", "B": 1}', "'1,5'"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_json(tmp_path, text, message):
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(lf.InputError, match=message):
        lf.load(tmp_path / "m.json")


def test_pickles_are_never_opened(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=B, C=C, dt=None, notes={"unused": 1})
    with pytest.raises(lf.InputError, match="pickle.*variables='dt='"):
        lf.load(tmp_path / "m.npz")
    assert lf.load(tmp_path / "m.npz", variables="dt=").order == 2


def test_a_second_order_model_takes_vectors_either_way(load):
    I = np.eye(2).tolist()
    G = load({"M": I, "D": I, "K": [[1, 0], [0, 4]], "B": [[1, 2]], "C": [[3], [1]]})
    assert np.allclose(G.response(OMEGA).ravel(), 3 / (S**2 + S + 1) + 2 / (S**2 + S + 4))
    with pytest.raises(lf.InputError, match="there is no B"):
        load({"M": I, "D": I, "K": I})


MASS, DAMPING, STIFFNESS = np.diag([1.0, 2, 3, 4]), 0.1 * np.tri(4), np.diag([3.0, 4, 5, 9]) - np.eye(4, k=1)
CHAIN = {"M": MASS.tolist(), "K": STIFFNESS.tolist(), "B": [[1], [0], [0], [2]]}
ROW, SQUARE = [[1, 0, 2, 3]], np.tri(4).T.tolist()


def chain_response(position, velocity=0, feedthrough=0):
    states = [np.linalg.solve(s * s * MASS + s * DAMPING + STIFFNESS, CHAIN["B"]) for s in S]
    outputs = [np.array(position) + s * np.array(velocity) for s in S]
    return np.array(outputs) @ np.array(states) + feedthrough


@pytest.mark.parametrize(
    "outputs",
    [
        {"F": ROW, "G": [[0, 0, 0, 0]], "D": 0},
        {"F": ROW, "G": [[0, 5, 0, 1]], "D": 2},
        {"F": [], "G": ROW, "D": 0},
        {"F": ROW},
        {"F": SQUARE, "G": MASS.tolist(), "D": [[1], [2], [3], [4]]},
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_names_of_mechssdata(load, outputs):
    expected = chain_response(*(outputs.get(name) or 0 for name in "FGD"))
    assert load(CHAIN | {"C": DAMPING.tolist()} | outputs).response(OMEGA) == pytest.approx(expected)


def test_f_and_g_may_be_something_else(load):
    content = CHAIN | {"D": DAMPING.tolist(), "C": SQUARE, "G": ROW, "F": CHAIN["B"]}
    assert load(content).response(OMEGA) == pytest.approx(chain_response(SQUARE))
    assert load({"M": 2, "D": 10, "K": 12, "B": 1, "C": 4, "g": 9.81}).response(0.0) == pytest.approx(1 / 3)
    with pytest.raises(lf.InputError, match="could be the damping"):
        load(CHAIN | {"C": DAMPING.tolist(), "G": SQUARE})
    with pytest.warns(lf.LmiformWarning, match="undamped.*variables='damping=C'"):
        load(CHAIN | {"C": DAMPING.tolist(), "D": 0})


def test_a_file_with_both_forms_of_a_model(load):
    inverse = np.linalg.inv(MASS)
    first = np.block([[np.zeros((4, 4)), np.eye(4)], [-inverse @ STIFFNESS, -inverse @ DAMPING]]).tolist()
    content = CHAIN | {"A": first, "B": [0, 0, 0, 0, 1, 0, 0, 0.5], "C": ROW[0] + [0] * 4}
    with pytest.warns(lf.LmiformWarning, match="D is the damping.*variables='D='"):
        assert load(content | {"D": DAMPING.tolist()}).response(OMEGA) == pytest.approx(chain_response(ROW))
    with pytest.raises(lf.InputError, match="D must have shape.*variables='D='"):
        load(content | {"D": A})


def test_a_plant_with_performance_channels_is_pointed_to_its_kind(load):
    content = {"A": -1, "B": 1, "C": 1, "B1": 2, "C1": 3, "D12": 1}
    with pytest.warns(lf.LmiformWarning, match="kind='loop'"):
        assert lf.norm(load(content)) == pytest.approx(1)
    with warnings.catch_warnings(action="error"):
        load(content, variables="B=B")
        assert isinstance(load(content, kind="loop"), lf.Loop)


def test_unused_matrices_of_the_size_of_a_are_named(load):
    content = {"A": A, "B": B, "C": C, "A1": A, "Atop": A, "notes": SQUARE, "E": [[1, 0], [0, 1]]}
    with pytest.warns(lf.LmiformWarning, match=r"size of A but are not used: A1, Atop\. .*variables='A=A'"):
        load(content)
    with pytest.warns(lf.LmiformWarning, match=r"size of K but are not used: G\."):
        load(CHAIN | {"D": DAMPING.tolist(), "C": ROW, "G": SQUARE})
    with warnings.catch_warnings(action="error"):
        load(content, variables="A=A")
        load({"A": A, "B": B, "C": C, "E": A}, variables="E=")


def test_public_models_with_more_than_their_matrices(data):
    with pytest.warns(lf.LmiformWarning, match="not used: Atop, Abottom, Aside"):
        lf.load(data / "parametric/microthruster.mat")
    with pytest.warns(lf.LmiformWarning, match="D is the damping|not used: Pl, Pr"):
        G = lf.load(data / "second-order/stykel_g600.mat")
    assert (G.order, G.outputs, G.inputs, G.D.any()) == (1201, 3, 1, False)
    with warnings.catch_warnings(action="error"):
        lf.load(data / "slicot/build.mat")
