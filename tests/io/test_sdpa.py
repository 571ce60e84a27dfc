import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform.cli import main
from lmiform.io import sdpa

# minimize x + 4y subject to [x 1; 1 y] >> 0, x >= 3 and y >= 0: the optimum is at (3, 1/3).
HEAD = "2\n2\n2 -2\n1 4\n"
BODY = "0 1 1 2 -1\n0 2 1 1 3\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n2 2 2 2 1\n"
OPTIMUM = 13 / 3


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("sdpa") / "problem.dat-s"

    def write(text):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY,
        '"a title\n* a comment\n 2 = mDIM\n 2 = nBLOCK\n (2, -2) = bLOCKsTRUCT\n{+1.0,+4.0}\n' + BODY,
        "2 variables\n2 blocks\n2\n-2\n1.0D+00\n\n0.4d1\n" + BODY.replace(" ", ",\t").rstrip(),
        "\ufeff" + (HEAD + BODY).replace("\n", "\r\n"),
        b"* \xe9t\xe9\n" + (HEAD + BODY).encode(),
        HEAD + BODY.replace("0 1 1 2 -1", "0 1 2 1 -1 * the lower triangle"),
        HEAD + BODY + "0 1 2 1 -1\n",
    ],
    ids=["plain", "labels", "wrapped", "windows", "latin-1", "lower", "both-triangles"],
)
def test_the_ways_that_files_are_written(write, text):
    assert lf.solve(lf.read_sdpa(write(text))).objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends before the number of variables"),
        ("2\n2\n2 -2\n1", "ends before the objective"),
        (HEAD, "ends before the first entry"),
        (HEAD + "0 1 1 2", "line 5 should be"),
        ("2\n2\n2 -2\n1 nan\n" + BODY, "line 4 should give the objective"),
        ("2\n2\n2 -2\n1\n" + BODY, "line 5 should give the objective"),
        ("2\n2\n2 0\n1 4\n" + BODY, "not zero"),
        (HEAD + "3 1 1 1 1", "outside matrices 0 to 2"),
        (HEAD + "1 1 1 3 1", r"entry \(1, 3\) of a block of order 2"),
        (HEAD + "1 2 1 2 1", "diagonal block"),
        (HEAD + "1 1 1 1 inf", "not finite"),
        (HEAD + BODY + "0 1 2 1 5", "two values"),
        (HEAD + BODY + "*INTEGER\n*1\n", "not supported"),
        ("99999999999\n1\n", "from 1 to 1000000"),
        ("1\n1\n1000000\n1\n1 1 1 1 1\n", "more than the limit"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_bad_files_are_refused_with_the_place(write, text, message):
    with pytest.raises(lf.InputError, match=message):
        lf.read_sdpa(write(text))


def test_a_missing_or_oversized_file_is_refused(write, tmp_path, monkeypatch):
    with pytest.raises(lf.InputError, match="No such file"):
        lf.read_sdpa(tmp_path / "missing.dat-s")
    monkeypatch.setattr(sdpa, "MAX_BYTES", 10)
    with pytest.raises(lf.InputError, match="larger than the limit"):
        lf.read_sdpa(write(HEAD + BODY))


def test_a_file_that_lost_its_last_matrix_gives_a_warning(write):
    with pytest.warns(lf.LmiformWarning, match="cut short"):
        lf.read_sdpa(write(HEAD + BODY[: BODY.index("2 1 2 2")]))


@settings(max_examples=200)
@given(st.integers(0, len(HEAD + BODY)), st.integers(0, 6), st.text('0129-+.eD {,*"\n\0²٣x', max_size=4))
def test_a_damaged_file_is_read_or_refused(write, start, lost, inserted):
    text = (HEAD + BODY)[:start] + inserted + (HEAD + BODY)[start + lost :]
    with warnings.catch_warnings(action="ignore", category=lf.LmiformWarning):
        try:
            assert lf.read_sdpa(write(text)).constraints
        except lf.InputError as error:
            assert "problem.dat-s" in str(error)


def test_what_is_written_is_the_file_that_was_read(write, tmp_path):
    lf.write_sdpa(tmp_path / "out.dat-s", lf.read_sdpa(write(HEAD + BODY)))
    lines = (tmp_path / "out.dat-s").read_text().splitlines()
    assert lines[1:5] == ["2", "2", "-2 2", "1.0 4.0"]  # The diagonal block comes first.
    swapped = np.loadtxt(BODY.splitlines()) * [1, -1, 1, 1, 1] + [0, 3, 0, 0, 0]
    assert np.loadtxt(lines[5:]) == pytest.approx(np.array(sorted(swapped.tolist())), rel=1e-15)


def test_cones_equalities_and_a_maximum_are_written(tmp_path):
    X, t = lf.Symmetric("X", 3), lf.Scalar("t")
    constraints = [X >> t * np.eye(3), lf.cone(5, X.diagonal()[:2]), X[0, 0] == 4]
    lf.write_sdpa(tmp_path / "out.dat-s", lf.Problem(constraints, maximize=t + 7))
    assert "objective = -1 * c'x + 7.0" in (tmp_path / "out.dat-s").read_text()
    assert lf.solve(lf.read_sdpa(tmp_path / "out.dat-s")).objective == pytest.approx(-3, rel=1e-6)


def test_another_reader_agrees_with_what_is_written(data, tmp_path):
    sdpap = pytest.importorskip("sdpap")
    lf.write_sdpa(tmp_path / "out.dat-s", lf.read_sdpa(data / "sdplib/control1.dat-s"))
    ours, theirs = (
        sdpap.importsdpa(str(path)) for path in (tmp_path / "out.dat-s", data / "sdplib/control1.dat-s")
    )
    for written, original in zip(ours[:3], theirs[:3], strict=True):
        assert written.toarray() == pytest.approx(original.toarray(), rel=1e-15)


def test_a_rank_constraint_cannot_be_written(tmp_path):
    with pytest.raises(lf.InputError, match="rank"):
        lf.write_sdpa(tmp_path / "out.dat-s", lf.Problem([lf.rank(lf.Symmetric("Z", 3)) <= 1]))
    assert not any(tmp_path.iterdir())


def test_the_solve_command(write, capsys):
    path = str(write(HEAD + BODY))
    assert main(["solve", path, "--backend", "cvxopt", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["backend"]) == ("optimal", "cvxopt")
    assert answer["x"] == pytest.approx([3, 1 / 3])
    assert main(["solve", path, "--time-limit", "1e-9"]) == 1
    assert "limit" in capsys.readouterr().out
    assert main(["solve", path, "--backend", "cvxop"]) == 2
    assert main(["solve", str(write(HEAD))]) == 2
