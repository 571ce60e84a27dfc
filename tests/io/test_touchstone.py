import numpy as np
import pytest
import skrf

import lmiform as lf

PAIRS = "1 0 2 0 3 0 4 0\n"
VERSION_2 = (
    "[Version] 2.0\n# Hz {} RI R 50\n[Number of Ports] 2\n"
    "[Two-Port Data Order] {}\n[Number of Frequencies] 1\n"
)


@pytest.fixture
def load(tmp_path):
    def load(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return lf.load(tmp_path / name)

    return load


@pytest.mark.parametrize("ending", ["R 50 75", "R +5.0E+01", "R (50+50j)", "R 50-2j .5e2", "Z0 50", "R"])
def test_option_lines_read_as_in_scikit_rf(load, tmp_path, ending):
    samples = load("a.s2p", f"# MHz S MA {ending}\n1 1 10 2 20 3 30 4 40")
    assert (samples.response == skrf.io.Touchstone(tmp_path / "a.s2p").s).all()


def test_measured_files_read_as_in_scikit_rf(data):
    paths = sorted((data / "touchstone").iterdir())
    assert paths
    for path in paths:
        ours, theirs = lf.load(path), skrf.io.Touchstone(path)
        assert ours.omega == pytest.approx(2 * np.pi * theirs.f, rel=1e-14)
        assert (ours.response == theirs.s).all()


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.s2p", "# Hz S RI R 50\n1 " + PAIRS, [[1, 3], [2, 4]]),
        ("a.S2P", "! Port 1 ! note\n#ri R 75 hz\n1 " + PAIRS, [[1, 3], [2, 4]]),
        ("a.s2p", "# Hz Z RI R 50\n1 " + PAIRS, [[50, 150], [100, 200]]),
        ("a.y2p", "# Hz Y RI R 50\n1 " + PAIRS, [[0.02, 0.06], [0.04, 0.08]]),
        ("a.s2p", "# Hz H RI R 50\n1 " + PAIRS, [[50, 3], [2, 0.08]]),
        ("a.s2p", "# Hz Z RI R 4 9\n1 " + PAIRS, [[4, 18], [12, 36]]),
        ("a.s2p", "# Hz H RI R 4 16\n1 " + PAIRS, [[4, 1.5], [1, 0.25]]),
        ("a.s2p", "# R=+5.0E+01 Ohm Z Hz RI\n1 " + PAIRS, [[50, 150], [100, 200]]),
        ("a.ts", VERSION_2.format("Z", "12_21") + "[Network Data]\n1 " + PAIRS + "[End]", [[1, 2], [3, 4]]),
        ("a.ts", VERSION_2.format("S", "21_12") + "[Network Data]\n1 " + PAIRS, [[1, 3], [2, 4]]),
        (
            "a.ts",
            VERSION_2.format("S", "21_12")
            + "[Matrix Format] Lower\n[Begin Information]\nx\n[End Information]\n"
            "[Network Data]\n1 1 0 2 0 3 0",
            [[1, 2], [2, 3]],
        ),
    ],
)
def test_parameters_and_their_order(load, name, text, expected):
    samples = load(name, text, "utf-16")
    assert samples.omega == pytest.approx([2 * np.pi])
    assert samples.response[0] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s2p", "1 " + PAIRS, "no Touchstone option line"),
        ("a.s2p", "# Hz S RI R 50 60 70\n1 " + PAIRS, "3 reference resistances for 2 ports"),
        ("a.s2p", "# Hz S RJ R 50\n1 " + PAIRS, "unknown word 'rj'"),
        ("a.s2p", "# Hz Y RI R 0\n1 " + PAIRS, "positive R"),
        ("a.s2p", "# Hz S RI\n", "no network data"),
        ("a.s2p", "# Hz S RI\n1 " + PAIRS + "2 1 0 2", "cut short"),
        ("a.s2p", "# Hz S RI\n1 1 0\n", "numbers of 2 ports"),
        ("a.s2p", "# Hz S RI\n1 1 0\n2 1 0\n3 1 0\n", "misnamed"),
        ("a.s99999p", "# Hz S RI\n1 1 0\n", "claims 99,999 ports"),
        (
            "a.ts",
            VERSION_2.format("S", "12_21").replace("cies] 1", "cies] 5") + "1 " + PAIRS,
            "claims 5 freq",
        ),
    ],
)
def test_bad_files(load, name, text, message):
    with pytest.raises(lf.InputError, match=message):
        load(name, text)


ONE_PORT = "# Hz S RI R 50\n1 .1 0\n! Port Impedance 30 -10\n2 .2 0\n! Port Impedance{}\n"


@pytest.mark.parametrize(
    ("name", "text", "parameter", "reference", "names"),
    [
        ("a.s2p", "! Port impedance 50\n# Hz\n1 " + PAIRS, "S", [50, 50], None),
        ("a.s2p", "! Port[2] = Out!\n# Hz Y R 4 9\n1 " + PAIRS, "Y", [4, 9], ("", "Out!")),
        ("a.s1p", "! Port 1 : a b\n# Hz R (50+5j)\n1 1 0", "S", [50 + 5j], ("a b",)),
        ("a.s1p", "! Port1_Bump::VDD\n! Port1 = other\n# Hz\n1 1 0", "S", [50], ("Port1_Bump::VDD",)),
        ("a.s1p", '! Touchstone port 1 = CST MWS port 3 ("feed")\n# Hz\n1 1 0', "S", [50], ("feed",)),
        (
            "a.s1p",
            ONE_PORT.format("20\n\n!  1e1\n! ---").replace(" ", "\t"),
            "S",
            [[30 - 10j], [20 + 10j]],
            None,
        ),
        ("a.s1p", ONE_PORT.format(" 30 -10"), "S", [30 - 10j], None),
        ("a.s2p", "# Hz\n1 " + PAIRS + "! Port Impedance 5 0 1 0\n! 1 0 7 0", "S", [5, 7], None),
        ("a.ts", VERSION_2.format("H", "12_21") + "[Reference] 10\n20\n1 " + PAIRS, "H", [10, 20], None),
        (
            "a.ts",
            VERSION_2.format("S", "12_21") + "[Mixed-Mode Order] C1,2 D1,2\n1 " + PAIRS,
            "S",
            [100, 25],
            ("D1,2", "C1,2"),
        ),
    ],
)
def test_what_a_file_says_of_its_ports(load, name, text, parameter, reference, names):
    samples = load(name, text)
    assert (samples.parameter, samples.reference.tolist(), samples.port_names) == (
        parameter,
        reference,
        names,
    )


def test_impedances_that_do_not_fit_are_not_guessed(load, tmp_path):
    with pytest.warns(lf.LmiformWarning, match="Port Impedance"):
        samples = load("a.s1p", ONE_PORT.format(" 20"))
    with pytest.raises(lf.InputError, match="not known"):
        lf.save(tmp_path / "b.s1p", samples)
    assert samples.with_ports(reference=75).response.tolist() == [[[0.1]], [[0.2]]]


def network(ports, parameter="S", reference=50):
    values = np.random.default_rng(ports).normal(size=(2, 3, ports, ports)) / 3
    names = [f"pin {port}: é!" for port in range(ports)]
    samples = lf.FrequencyData(2e9 * np.pi * np.arange(3), values[0] + 1j * values[1])
    return samples.with_ports(parameter, reference, names)


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("a.s1p", network(1)),
        ("a.s2p", network(2, "S", 75)),
        ("a.s2p", network(2, "S", [50, 75])),
        ("a.s2p", network(2, "S", [50 + 5j, 75])),
        ("a.S5P", network(5)),
        ("a.ts", network(3)),
        ("a.z3p", network(3, "Z", None)),
        *(("a.s2p", network(2, parameter, 25)) for parameter in "YGH"),
    ],
)
def test_written_files_hold_the_same_network_for_scikit_rf_and_for_us(tmp_path, name, samples):
    lf.save(tmp_path / name, samples)
    theirs, ours = skrf.Network(tmp_path / name), lf.load(tmp_path / name)
    assert theirs.f.tolist() == [0, 1e9, 2e9]
    assert getattr(theirs, samples.parameter.lower()) == pytest.approx(samples.response, rel=1e-7)
    assert (theirs.z0 == (50 if samples.reference is None else samples.reference)).all()
    assert theirs.s_def == "power"
    assert tuple(theirs.port_names) == ours.port_names == samples.port_names
    assert (ours.response == samples.response).all() and (ours.reference == theirs.z0).all()
    assert ours.parameter == samples.parameter
    assert max(len(line.split()) for line in (tmp_path / name).read_text("utf-8").splitlines()) <= 9


def test_a_model_is_written_at_the_frequencies_and_impedances_of_its_samples(load, tmp_path):
    result = lf.reduce(load("a.s1p", ONE_PORT.format(" 20 10")), order=0)
    assert "renormalize" in result.notes[-1]
    lf.save(tmp_path / "fit.npz", result)
    lf.save(tmp_path / "fit.s1p", lf.load(tmp_path / "fit.npz"))
    theirs = skrf.Network(tmp_path / "fit.s1p")
    assert (theirs.f.tolist(), theirs.z0.ravel().tolist()) == ([1, 2], [30 - 10j, 20 + 10j])
    assert (theirs.s_def, theirs.s.ravel()) == ("traveling", pytest.approx([0.15, 0.15], rel=1e-2))
    for name, options in (("fit.s1p", {"omega": [1, 2]}), ("fit.sp", {})):
        with pytest.raises(lf.InputError, match="reference impedance"):
            lf.save(tmp_path / name, result, **options)


def test_other_models_are_written_where_asked_or_across_their_poles(tmp_path):
    tank = lf.StateSpace([[0, 1e9], [-1e9, 0]], [1e12, 0], [1, 0]).with_ports("Z")
    for omega in ([1e8, 2e9], None):
        lf.save(tmp_path / "a.s1p", tank, omega=omega)
        samples = lf.load(tmp_path / "a.s1p")
        s = 1j * samples.omega
        assert samples.response.ravel() == pytest.approx(1e12 * s / (s**2 + 1e18), rel=1e-6)
        assert len(s) == 2 if omega else np.abs(s - 1e9j).min() < 1e4 and np.abs(s).max() > 9e9


def test_frequencies_are_written_once_and_rising_and_names_on_one_line(tmp_path):
    samples = lf.FrequencyData([2, -1, 2], [1, 1j, 3]).with_ports("S", port_names="a\n# GHz Z\u20283 0 0")
    with pytest.warns(lf.LmiformWarning, match="averaged"):
        lf.save(tmp_path / "a.s1p", samples)
    again = lf.load(tmp_path / "a.s1p")
    assert (again.omega, again.response.ravel().tolist()) == (pytest.approx([1, 2]), [-1j, 2])
    assert again.port_names == ("a # GHz Z 3 0 0",)


@pytest.mark.parametrize("name", ["a.s3p", "a.y2p"])
def test_a_name_that_misstates_the_network_is_refused(tmp_path, name):
    with pytest.raises(lf.InputError, match=r"must end in \.s2p"):
        lf.save(tmp_path / name, network(2))
