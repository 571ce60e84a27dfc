import html
import inspect
import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.signal

import lmiform as lf
from lmiform import reduction, registry
from lmiform.cli import main
from lmiform.cli.common import in_flags
from lmiform_backends.solvers.mosek import Mosek

TRUNCATE = "--method balanced-truncation"
PLUGIN = """
import signal
import lmiform as lf

class Zero(lf.Method):
    '''Drops every state.'''
    name = "zero"
    def reduce(self, task):
        return lf.StateSpace.constant(task.target.D)

class Interrupted(Zero):
    def reduce(self, task):
        signal.raise_signal(signal.SIGINT)
        assert task.deadline.expired
        return super().reduce(task)

class Broken(Zero):
    def reduce(self, task):
        return 1 / 0

class Loud(Zero):
    def reduce(self, task):
        return lf.StateSpace.constant(task.target.D + 1e3)

for method in (Zero, Interrupted, Broken, Loud):
    lf.register("method", method.__name__.lower(), method)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        try:
            assert main(line.split()) == status
        except SystemExit as stop:
            assert stop.code == status
        return capsys.readouterr()

    return run


@pytest.fixture
def record(run):
    return lambda line: json.loads(run(f"{line} --json").out)


@pytest.fixture
def plugin(folder, monkeypatch):
    (folder / "my_methods.py").write_text(PLUGIN)
    registry.names("method")
    monkeypatch.setitem(registry._entries, "method", dict(registry._entries["method"]))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield "--plugin my_methods"
    sys.modules.pop("my_methods", None)


def test_reduce_prints_its_result_and_writes_plain_arrays(record):
    result = record(f"reduce example:autm --order 5 {TRUNCATE} -o out.npz")
    assert result["error"] == pytest.approx(0.402387, rel=1e-4)
    assert {"order", "lower_bound", "gamma", "method"} <= set(result)
    assert [np.load("out.npz")[name].shape for name in "ABCD"] == [(5, 5), (5, 2), (2, 5), (2, 2)]
    assert lf.load("out.npz", result=True).to_dict() == result


def test_every_argument_of_reduce_has_a_flag(run, monkeypatch):
    arguments, given = set(inspect.signature(lf.reduce).parameters) - {"executor", "progress"}, {}

    def spy(system, **options):
        given.update(options, system=system)
        raise lf.SolveError("no answer")

    monkeypatch.setattr(reduction, "reduce", spy)
    flags = (
        "--tolerance 2% --norm h2 --method m --backend b --strategy s --refine --weight example:h2-two-modes "
        "--band 1kHz inf --preserve passivity --match-dc --time-limit 3 --inputs 1 --outputs 0-1 "
        "--time-varying"
    )
    assert run(f"reduce example:autm {flags}", 1).err == "lmiform: error: no answer\n"
    assert set(given) == arguments
    assert (given.pop("system").D.shape, given.pop("weight").order) == ((2, 1), 2)
    assert given == {
        "order": None,
        "tolerance": 0.02,
        "relative": True,
        "norm": "h2",
        "method": "m",
        "backend": "b",
        "strategy": "s",
        "refine": True,
        "band": [pytest.approx(2000 * np.pi), np.inf],
        "preserve": "passivity",
        "match_dc": True,
        "match_feedthrough": False,
        "time_varying": True,
        "input_weight": None,
        "time_limit": 3,
    }


def test_figures_that_contradict_each_other_exit_with_1_and_write_nothing(run, plugin, folder):
    output = run(f"reduce example:autm --order 2 --method loud {plugin} -o out.npz", 1)
    assert "times the system's norm" in output.err
    assert not output.out and not (folder / "out.npz").exists()


def test_a_weight_of_one_value_a_sample(record):
    omega = np.geomspace(0.1, 10, 12)
    samples, weight = lf.FrequencyData(omega, 1 / (1j * omega + 1) ** 3), 1 / (1 + omega)
    lf.save("samples.json", samples)
    lf.save("weight.json", lf.FrequencyData(omega, weight))
    np.savetxt("weight.txt", weight)
    for name in ("weight.json", "weight.txt"):
        error = record(f"reduce samples.json --order 0 --weight {name} -o out.json")["error"]
        assert error == pytest.approx(
            max(weight * abs(samples.response.ravel() - lf.load("out.json").D.item()))
        )


@pytest.mark.slow
def test_the_report_repeats_the_run(run, folder):

    lf.save("a&b.npz", lf.example("autm"))
    run(f"reduce a&b.npz --tolerance 5% --inputs 0 --outputs 1 {TRUNCATE} -o out.mat --report out.html")
    command, code = map(
        html.unescape, re.findall("(?s)<pre>(.*?)</pre>", (folder / "out.html").read_text("utf-8"))
    )
    assert command.startswith("lmiform reduce 'a&b.npz' --tolerance 5%")
    exec(code, names := {})
    assert names["result"].error == lf.load("out.mat", result=True).error


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("-o model.npz", "never overwritten"),
        ("-o link.npz", "never overwritten"),
        ("--weight weight.npz -o ./weight.npz", "never overwritten"),
        ("-o missing/out.npz", "no folder"),
        ("-o out.csv", "must end in .mat"),
        ("--report out.pdf", "must end in .html"),
    ],
)
def test_outputs_are_checked_before_the_work(run, folder, monkeypatch, outputs, message):
    for name in ("model.npz", "weight.npz"):
        lf.save(name, lf.example("h2-two-modes"))
    (folder / "link.npz").symlink_to("model.npz")
    monkeypatch.setattr(reduction, "reduce", None)
    assert message in run(f"reduce model.npz --order 1 {outputs}", 2).err


def test_info_helps_to_choose_an_order(run, record):
    facts = record("info example:ankelhed-1")
    assert facts["hankel_singular_values"] == pytest.approx([2.1754, 0.1052, 0.0993], abs=1e-4)
    assert facts["orders"][1]["hinf_at_least"] == pytest.approx(0.1052, abs=1e-4)
    assert facts["orders"][1]["hinf_at_most"] == pytest.approx(2 * (0.1052 + 0.0993), abs=2e-4)
    assert "An error of 1% needs order 3." in run("info example:ankelhed-1").out


def test_info_on_unstable_constant_sampled_and_large_systems(run, record):
    lf.save("unstable.json", ([1], [1, 1, 0]))
    facts = record("info unstable.json")
    assert (facts["stable"], facts["orders"][0]["order"]) == (False, 1)
    assert facts["orders"][0]["hinf_at_least"] == pytest.approx(0.5)
    assert "no: 1 unstable or marginal pole" in run("info unstable.json").out
    lf.save("zero.json", lf.StateSpace.constant(0))
    assert "H-infinity norm  0\n" in run("info zero.json").out

    G, omega = lf.example("heat-rod:2000"), np.geomspace(0.01, 1e4, 60)
    lf.save("samples.npz", lf.FrequencyData(omega, G.response(omega)))
    hsv = lf.hankel_singular_values(lf.example("heat-rod:200"))
    for model in ("samples.npz", "example:heat-rod:2000"):
        assert 0.3 * hsv[1] < record(f"info {model}")["orders"][1]["hinf_at_least"] < 1.5 * hsv[1]
    assert "over frequency samples" in run("info samples.npz").out


def test_warnings_are_plain_lines_that_name_flags(run):
    scipy.io.savemat("m.mat", {"A": 0.5, "B": 1})
    lines = run("info m.mat --json").err.splitlines()
    assert lines[0] == "lmiform: warning: The file has no C; the transpose of B is used."
    assert len(lines) == 2
    assert "Give --dt SECONDS, or --dt 0 if" in lines[1]


def test_messages_name_flags_only_where_they_name_arguments():
    assert in_flags("Use norm='h2', match_dc=True or order=.") == "Use --norm h2, --match-dc or --order."
    assert in_flags("variables='dt=' and dt=0.5 in G(order=3)") == "--variables dt= and dt=0.5 in G(order=3)"


def test_list_says_which_backends_can_run_and_why_not(record):
    listed = record("list")
    assert listed["backends"]["cvxopt"]["available"]
    assert listed["backends"]["mosek"]["reason"] == Mosek().unavailable()
    assert "heat-rod" in listed["examples"]


def test_a_plugin_in_the_current_folder(record, plugin):
    assert record(f"list {plugin}")["methods"]["zero"]["description"] == "Drops every state."
    assert record(f"reduce example:autm --order 2 --method zero {plugin}")["relative_error"] == pytest.approx(
        1
    )


def test_ctrl_c_gives_the_model_so_far(record, plugin):
    before = signal.getsignal(signal.SIGINT)
    result = record(f"reduce example:autm --order 2 --method interrupted {plugin} -o out.json")
    assert "stopped early" in result["notes"][-1]
    assert lf.load("out.json").order == 0
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.skipif(sys.flags.dev_mode, reason="shows tracebacks on purpose")
def test_a_fault_in_a_plugin_is_one_line(run, plugin):
    assert run(f"reduce example:autm --order 2 --method broken {plugin}", 1).err.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "usage"),
        ("info example:autn", "Did you mean 'autm'"),
        ("info missing.mat", "No such file"),
        ("info . --dt -1", "positive"),
        ("info example:autm --inputs 2", "numbered 0 to 1"),
        ("info example:autm --band 2 1", "low < high"),
        ("info example:autm --band 1 5mhz", "not a frequency"),
        ("list --plugin no_such_plugin", "Cannot import"),
        ("list --plugin ../x.py", "name of a module"),
        ("reduce example:autm", "--order --tolerance is required"),
        ("reduce example:autm --order -1", "0 or more"),
        ("reduce example:autm --tolerance nan", "tolerance must be"),
        ("reduce example:autm --order 2 --relative", "Give --tolerance"),
        ("reduce example:autm --order 2 --time-limit 0", "positive number"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(run, line, message):
    printed = run(line, 2)
    assert not printed.out
    assert message in printed.err


def test_help_does_not_import_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "lmiform", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "reduce" in done.stdout
    assert "numpy" not in done.stderr


def test_version(run):
    assert run("--version").out == f"lmiform {lf.__version__}\n"


@pytest.mark.slow
def test_an_fir_filter_saved_as_coefficients_becomes_sixteen_states(tmp_path):
    taps, omega = scipy.signal.firwin(201, 0.05), np.linspace(0, np.pi, 20001)
    np.savez(tmp_path / "fir.npz", b=taps, a=[1.0], dt=1.0)
    assert main(["reduce", str(tmp_path / "fir.npz"), "--order", "16", "-o", str(tmp_path / "iir.npz")]) == 0
    sos = lf.load(tmp_path / "iir.npz").to_sos()
    assert len(sos) == 8
    true = scipy.signal.freqz(taps, worN=omega)[1] - scipy.signal.sosfreqz(sos, worN=omega)[1]
    assert abs(true).max() < 3.9e-4


def test_a_network_is_stated_by_flags_and_exported(run, folder):
    rows = [f"{f},{(z := 20 + 60 / (1 + 1j * f)).real},{z.imag}" for f in np.geomspace(0.1, 10, 9)]
    (folder / "z.csv").write_text("\n".join(["Frequency (MHz),Real,Imag", *rows]))
    assert "parameter='" not in (refusal := run("reduce z.csv --order 1 -o z.sp", 2).err)
    assert "--parameter S" in refusal
    stated = "reduce z.csv --order 1 --parameter Z --port-names probe"
    assert "must end in .s1p" in run(f"{stated} -o z.s2p", 2).err
    assert "Z11 (probe)" in run(f"{stated} -o z.sp").out
    assert ".SUBCKT z p1" in (folder / "z.sp").read_text()
    run(f"{stated} -o z.s1p")
    facts = run("info z.s1p --parameter S --reference 80").out
    assert "80 ohm" in facts and "100 kHz to 10 MHz" in facts and "rad/s" not in facts
    reflection = (20 + 60 / (1 + 10j) - 80) / (20 + 60 / (1 + 10j) + 80)
    assert f"{abs(reflection):.6g} at 10 MHz" in facts
