"""Subcircuits in real ngspice, against the model's matrices and the textbook meaning of its parameters."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings, strategies as st
from scipy import signal

import lmiform as lf
import support
from lmiform.io.spice import forms

GHZ = 2e9 * np.pi
pytestmark = pytest.mark.filterwarnings("ignore:The model is not")


@pytest.fixture(scope="module")
def ngspice(tmp_path_factory):
    """Saves a network, runs an analysis of it in a circuit, and returns the columns of these vectors."""
    if not shutil.which("ngspice"):
        pytest.skip("needs the circuit simulator ngspice: apt-get install ngspice")
    folder = tmp_path_factory.mktemp("spice")

    def run(network, circuit, analysis, vectors):
        lf.save(folder / "dut.sp", network)
        control = [
            "set wr_singlescale",
            "set numdgt=15",
            analysis,
            f"wrdata out.txt {' '.join(vectors)}",
            "quit",
        ]
        deck = ["test", ".include dut.sp", *circuit, ".control", *control, ".endc", ".end"]
        (folder / "deck.cir").write_text("\n".join(deck) + "\n")
        (folder / "out.txt").unlink(missing_ok=True)
        done = subprocess.run(["ngspice", "-n", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True)
        assert not re.search("(?i)error|warning|singular", done.stdout + done.stderr), (
            done.stdout + done.stderr
        )
        return np.loadtxt(folder / "out.txt", ndmin=2).T

    run.lines = lambda: [line for line in (folder / "dut.sp").read_text().splitlines() if line[0] in "RCG"]
    return run


def ac_error(ngspice, G, low, high, ohms=37.0):
    """Drives each port of a copy through a resistor, and compares the parameters that v and i then give."""
    ports, circuit = range(G.inputs), []
    for k in ports:
        circuit += [f"X{k} {' '.join(f'n{k}_{j}' for j in ports)} dut", f"I{k} 0 n{k}_{k} dc 0 ac 1"]
        circuit += [f"R{k}_{j} n{k}_{j} 0 {ohms}" for j in ports]
    vectors = [f"v(n{k}_{j})" for j in ports for k in ports]
    hertz, *parts = ngspice(G, circuit, f"ac dec 10 {low / 2 / np.pi} {high / 2 / np.pi}", vectors)
    v = (np.array(parts[::2]) + 1j * np.array(parts[1::2])).T.reshape(-1, G.inputs, G.inputs)
    i = np.eye(G.inputs) - v / ohms
    if G.parameter == "S":
        R = G.reference[:, None]
        u, y = (v + R * i) / np.sqrt(R), (v - R * i) / np.sqrt(R)
    else:
        by_current = np.array(
            {"Y": [False], "Z": [True], "H": [True, False], "G": [False, True]}[G.parameter]
        )
        u, y = np.where(by_current[:, None], i, v), np.where(by_current[:, None], v, i)
    expected = support.response(G, 2 * np.pi * hertz)
    return np.abs(y @ np.linalg.inv(u) - expected).max() / np.abs(expected).max()


def rotated(A, ports, seed=0):
    """A dense model at GHz with these poles."""
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=A.shape))[0]
    B, C, D = (rng.normal(size=shape) for shape in ((len(A), ports), (ports, len(A)), (ports, ports)))
    return lf.StateSpace(GHZ * Q @ A @ Q.T, GHZ * B, C / len(A), D / 4)


def resonances(count, damping=0.02):
    return la.block_diag(
        *(rate * np.array([[-damping, 1], [-1, -damping]]) for rate in np.geomspace(0.1, 20, count))
    )


def jordan(size, pole=-1.0):
    return pole * np.eye(size) + np.eye(size, k=1)


@pytest.mark.parametrize(
    ("parameter", "reference", "gain"),
    [("S", [50, 75], 1), ("Y", None, 0.02), ("Z", None, 50), ("H", None, 1), ("G", None, 1)],
)
@pytest.mark.parametrize(
    "A", [resonances(5), la.block_diag(jordan(4), resonances(2))], ids=["simple", "defective"]
)
def test_ac_response_equals_the_models(ngspice, parameter, reference, gain, A):
    G = (gain * rotated(A, 2)).with_ports(parameter, reference)
    assert ac_error(ngspice, G, 0.01 * GHZ, 100 * GHZ) < 1e-9


HARD = {
    "no states": lf.StateSpace.constant([[0.0, 1], [1, 0]]).with_ports("S"),
    "short circuit at infinity": lf.StateSpace(-GHZ, GHZ, 1, -1).with_ports("S"),
    "capacitor": lf.StateSpace(0, 1e12, 1).with_ports("Z"),
    "inductor": lf.StateSpace(0, 1e9, 1).with_ports("Y"),
    "lossless tank": lf.StateSpace(1.1 * GHZ * np.array([[0, 1], [-1, 0]]), [1e12, 0], [1, 0]).with_ports(
        "Z"
    ),
    "double integrator": (50 * rotated(la.block_diag(jordan(2, 0.0), resonances(2)), 1)).with_ports("Z"),
    "unstable and defective": rotated(la.block_diag(jordan(3, 0.5), resonances(2)), 2).with_ports("S"),
    "defective pairs": rotated(np.kron(np.eye(3), resonances(1, 0.3)) + 0.1 * np.eye(6, k=2), 3).with_ports(
        "S"
    ),
    "repeated poles": rotated(np.kron(np.eye(3), resonances(3)), 3).with_ports("S"),
    "companion form": lf.StateSpace(*signal.tf2ss(*signal.butter(8, GHZ, analog=True))).with_ports("S"),
    "delay": lf.StateSpace.from_zpk(*signal.besselap(24, "delay")).with_ports("S"),
    "unreachable states": lf.StateSpace(GHZ * jordan(4), [GHZ, GHZ, 0, 0], np.ones(4)).with_ports("S"),
    "descriptor": lf.StateSpace([[-0.02, 1], [-1, -5]], [1, 0], [1, 0], E=np.diag([1e-12, 0])).with_ports(
        "Z"
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_any_realization(ngspice, name):
    unit = 10 if name == "delay" else GHZ
    assert ac_error(ngspice, HARD[name], 0.01 * unit, 100 * unit) < 1e-8


@pytest.mark.parametrize("ohms", [1e-4, 1e7])
def test_impedances_far_from_fifty_ohms(ngspice, ohms):
    G = (ohms * rotated(resonances(4), 2)).with_ports("Z")
    assert ac_error(ngspice, G, 0.01 * GHZ, 100 * GHZ, ohms) < 1e-9


@settings(max_examples=8)
@given(st.integers(0, 99), st.integers(-3, 12), st.integers(-4, 4))
def test_units_of_states_time_and_gain_do_not_matter(ngspice, seed, time, gain):
    G = support.random_system(seed, "scaled")[0, 0]
    G = support.rescaled(G, time=10.0**time, gain=10.0**gain).with_ports("Z")
    assert ac_error(ngspice, G, 10.0 ** (time - 2), 10.0 ** (time + 2), 10.0**gain) < 1e-8


@pytest.mark.parametrize(
    ("block", "share"), [(np.zeros((0, 0)), 1.0), (jordan(40, -1.2), 2.5)], ids=["modes", "chain"]
)
def test_a_dense_model_gives_few_elements_of_moderate_size(ngspice, block, share):
    G = rotated(la.block_diag(resonances(40), block), 2).with_ports("S")
    assert ac_error(ngspice, G, 0.1 * GHZ, 10 * GHZ) < 1e-9
    lines = ngspice.lines()
    assert len(lines) <= share * G.order * (2 * G.inputs + 3) + 20
    assert max(abs(float(line.split()[-1])) for line in lines if line[0] == "G") < 100
    assert min(float(line.split()[-1]) for line in lines if line[0] != "G") > 0


def ladder(sections, loss):
    """The impedance of an LC ladder between two ports, in dense coordinates: passive by construction."""
    n = 2 * sections + 1
    A = 5 * GHZ * (np.eye(n, k=1) - np.eye(n, k=-1) - loss * np.eye(n))
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    B = np.sqrt(50 * 5 * GHZ) * Q[:, [0, -1]]
    return lf.StateSpace(Q @ A @ Q.T, B, B.T)


def ringing(ngspice, network):
    """The peak voltage in the first and the last fifth of a run, after a pulse into nearly lossless loads."""
    circuit = ["X1 a b dut", "I1 0 a pulse(0 20m 0 20p 20p 50p 1)", "L1 a c 3n", "R1 c 0 1m", "C1 b 0 1p"]
    time, *volts = ngspice(network, circuit, "tran 5p 20n", ["v(a)", "v(b)"])
    assert time[-1] == pytest.approx(20e-9)
    peaks = np.abs(volts).max(axis=0)
    return peaks[time < 4e-9].max(), peaks[time > 16e-9].max()


def scattering(Z):
    A, B = Z.A - Z.B @ Z.C / 50, Z.B / np.sqrt(25)
    return lf.StateSpace(A, B, B.T, -np.eye(2)).with_ports("S")


@pytest.mark.parametrize(
    "form", [lambda Z: Z.with_ports("Z"), lambda Z: (Z * 4e-4).with_ports("Y"), scattering]
)
def test_a_passive_model_stays_bounded_with_reactive_loads(ngspice, form):
    first, last = ringing(ngspice, form(ladder(4, 1e-4)))
    assert 0.5 < last < 1.2 * first < 2  # The modes beat, and hardly decay.


def test_a_passive_model_with_defective_poles_rings_down(ngspice):
    B = np.sqrt(50 * GHZ) * np.random.default_rng(0).normal(size=(12, 2)) / 4
    first, last = ringing(ngspice, lf.StateSpace(GHZ * jordan(12), B, B.T).with_ports("Z"))
    assert 0 < last < 0.1 * first


def test_a_stable_model_that_is_not_passive_grows_and_is_warned_of(ngspice):
    with pytest.warns(lf.LmiformWarning, match="not bounded-real.*preserve='bounded-real'"):
        first, last = ringing(ngspice, scattering(ladder(4, -0.01)))
    assert last > 10 * first


@pytest.mark.slow
def test_from_a_touchstone_file_to_a_transient_run(ngspice, data):
    result = lf.reduce(lf.load(data / "touchstone" / "ring slot.s2p"), order=4, preserve="bounded-real")
    assert ac_error(ngspice, result.model, 10 * GHZ, 1000 * GHZ) < 1e-9
    first, last = ringing(ngspice, result)
    assert last <= first < 2


def test_names_stay_harmless_text(tmp_path, ngspice):
    names = ["a\n.control\nshell touch made\n.endc\nR9 p1 0 1", "*# echo {x} $y 'z' \u2028é \\\\"]
    G = rotated(resonances(2), 2).with_ports("S", port_names=names)
    assert ac_error(ngspice, G, GHZ, 10 * GHZ) < 1e-9
    lf.save(tmp_path / "2 odd;name.sp", G)
    lf.save(tmp_path / "plain.sp", G.with_ports(port_names=["", ""]))
    odd, plain = ((tmp_path / name).read_text("ascii").splitlines() for name in ("2 odd;name.sp", "plain.sp"))
    assert [line for line in odd if line not in plain] == [
        "* p1: a_.control_shell touch made_.endc_R9 p1 0 1",
        "* p2: __ echo _x_ _y _z_ __ __",
        ".SUBCKT model_2_odd_name p1 p2",
        ".ENDS model_2_odd_name",
    ]


def test_a_netlist_that_differs_from_the_model_is_not_written(tmp_path, monkeypatch):
    def spoil(name):
        form = getattr(forms, name)
        monkeypatch.setattr(forms, name, lambda *given: form(*given[:-1], 1.001 * given[-1]))

    G = rotated(resonances(3), 2).with_ports("S")
    for name in ("modal", "cascade"):
        spoil(name)
        lf.save(tmp_path / "next_form.sp", G)
    spoil("as_given")
    with pytest.raises(lf.SolveError, match="differs from the model"):
        lf.save(tmp_path / "none.sp", G)
    assert not (tmp_path / "none.sp").exists()


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (lf.StateSpace(-1, 1, 1), "with_ports"),
        (lf.StateSpace(0.5, 1, 1, dt=1).with_ports("S"), "continuous time"),
        (lf.StateSpace(-1, 1, 1).with_ports("S", 50 + 5j), "Renormalize"),
        (lf.FrequencyData([1, 2], [1, 1j]).with_ports("Z"), "Fit a model"),
        (lf.StateSpace(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1)).with_ports("Z"), "improper"),
    ],
)
def test_what_can_be_no_circuit(tmp_path, system, message):
    with pytest.raises(lf.InputError, match=message):
        lf.save(tmp_path / "a.sp", system)
