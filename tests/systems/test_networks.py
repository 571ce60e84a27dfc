"""What is known of a network's ports: stating it, converting it, and where it survives."""

import json

import numpy as np
import pytest
import skrf

import lmiform as lf

OMEGA = 2e9 * np.pi * np.linspace(0.1, 2, 20)
Z = np.array([[30, 10], [10, 70]]) + np.diag([1e-9, 4e-9]) * 1j * OMEGA[:, None, None]
IMPEDANCE = lf.FrequencyData(OMEGA, Z).with_ports("z", port_names=["in", "out ü"])
MODEL = lf.StateSpace(np.diag([-1e9, -3e9, -9e9]), 1e9 * np.ones((3, 2)), np.eye(2, 3) / 4 + 0.01)


def known(system):
    return (
        system.parameter,
        None if system.reference is None else system.reference.tolist(),
        system.port_names,
    )


def test_stating_ports_makes_a_copy_and_keeps_what_is_left_out():
    G = MODEL.with_ports("S")
    assert known(MODEL) == (None, None, None)
    assert known(G.with_ports(port_names=("a", "b"))) == ("S", [50, 50], ("a", "b"))
    assert known(G.with_ports("S", 50)) == known(G) == ("S", [50, 50], None)
    assert known(2 * G) == known(G.T) == (None, None, None)


@pytest.mark.parametrize("parameter", "SYGH")
def test_samples_are_converted_as_by_scikit_rf(parameter):
    theirs = skrf.Network(f=OMEGA / 2 / np.pi, f_unit="Hz", z=Z, z0=np.tile([25, 60 + 9j], (20, 1)))
    ours = IMPEDANCE.with_ports(parameter, [25, 60 + 9j])
    assert ours.response == pytest.approx(getattr(theirs, parameter.lower()), rel=1e-9)
    assert ours.with_ports("Z").response == pytest.approx(Z, rel=1e-12)
    assert ours.port_names == ("in", "out ü")


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
def test_a_network_of_scikit_rf_is_renormalized_by_its_own_waves(waves):
    z0 = np.outer(1 + OMEGA / 1e10, [25 - 4j, 60 + 9j])
    network = skrf.Network(
        f=OMEGA / 2 / np.pi, f_unit="Hz", s=skrf.network.z2s(Z, z0, waves), z0=z0, s_def=waves
    )
    network.port_names = ["a", "b"]
    samples = lf.reduce(network, order=0).original
    assert known(samples) == ("S", z0.tolist(), ("a", "b"))
    expected = np.linalg.solve(Z + 50 * np.eye(2), Z - 50 * np.eye(2))
    assert samples.with_ports(reference=50).response == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("system", [MODEL, lf.FrequencyData(OMEGA, Z)], ids=["model", "samples"])
def test_the_same_ports_on_both_sides_are_still_a_network(system):
    S, H = (system.with_ports(parameter, [50, 75], ["a", "b"]) for parameter in "SH")
    assert known(S[[1, 0], [1, 0]]) == ("S", [75, 50], ("b", "a"))
    assert known(S[1, 1]) == ("S", [75], ("b",))
    assert known(S[1, 0]) == known(S[[0, 0], [0, 0]]) == known(S[:, ::-1]) == (None, None, None)
    assert [H[key, key].parameter for key in (0, 1, [1, 0], [0, 1])] == ["Z", "Y", "G", "H"]


@pytest.mark.parametrize(
    ("system", "arguments", "message"),
    [
        (MODEL, {"reference": 50}, "type of parameters is not known"),
        (MODEL, {"parameter": "T"}, "Unknown type"),
        (MODEL[0, :], {"parameter": "S"}, "same ports"),
        (MODEL[0, 0], {"parameter": "H"}, "two ports"),
        (MODEL, {"parameter": "S", "reference": [1, 2, 3]}, "each of the 2 ports"),
        (MODEL, {"parameter": "S", "reference": 0}, "positive real part"),
        (MODEL, {"parameter": "S", "port_names": "ab"}, "one name"),
        (MODEL.with_ports("S"), {"reference": 75}, "only samples are converted"),
        (lf.FrequencyData([1], [1]).with_ports("S"), {"parameter": "Z"}, "open circuit"),
    ],
)
def test_bad_statements(system, arguments, message):
    with pytest.raises(lf.InputError, match=message):
        system.with_ports(**arguments)


@pytest.fixture(scope="module")
def result():
    samples = lf.FrequencyData(OMEGA, MODEL.response(OMEGA)).with_ports("S", [50, 75], ["in", "out ü"])
    return lf.reduce(samples, order=1)


def test_a_result_speaks_in_hertz_and_gives_the_rms_and_the_worst_entry(result):
    errors = np.abs(MODEL.response(OMEGA) - result.model.response(OMEGA))
    output, input_, error, omega = result.worst_entry
    assert result.rms_error == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert error == pytest.approx(errors.max()) == errors[OMEGA == omega, output, input_].item()
    assert result.worst_frequency in OMEGA
    assert f"S{output + 1}{input_ + 1} (" in repr(result)
    assert "Hz" in repr(result) and "rad/s" not in repr(result)
    assert "100 MHz to 2 GHz" in repr(result.original)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".json"])
def test_ports_and_names_survive_saving(result, tmp_path, suffix):
    path = tmp_path / f"saved{suffix}"
    lf.save(path, result)
    again = lf.load(path, result=True)
    assert known(again.model) == known(result.original) == ("S", [50, 75], ("in", "out ü"))
    assert again.to_dict() == result.to_dict() and again.rows()[1:] == result.rows()[1:]
    lf.save(path, IMPEDANCE.with_ports("S", 50 + 5j))
    assert known(lf.load(path, inputs=1, outputs=1)) == ("S", [50 + 5j], ("out ü",))
    pytest.importorskip("control")
    lf.save(path, result.model[1, 0].to_control())
    back = lf.load(path).to_control()
    assert (back.input_labels, back.output_labels) == (["in"], ["out ü"])


@pytest.mark.parametrize(
    "stored", ['{"inputs": ["a"]}', '{"reference": [1, 2, 3]}', '{"waves": 3}', "[", "[]", 7]
)
def test_a_record_that_does_not_fit_the_matrices_is_left_out(tmp_path, stored):
    lf.save(tmp_path / "a.json", MODEL)
    content = json.loads((tmp_path / "a.json").read_text()) | {"lmiform_signals": stored}
    (tmp_path / "a.json").write_text(json.dumps(content))
    with pytest.warns(lf.LmiformWarning, match="lmiform_signals"):
        assert known(lf.load(tmp_path / "a.json")) == (None, None, None)
