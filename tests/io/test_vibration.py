"""Universal files, written here by the format's own rules, and Excel workbooks."""

import sys
import zipfile

import numpy as np
import pytest

import lmiform as lf
from lmiform.io import limits

VALUES = np.array([1 + 2j, 3 - 4j, -5 + 6j, 0.5j])


def function(response, reference, values=VALUES, *, kind=4, start=10, entity="NONE", unit="Hz", binary=False):
    """A data set 58 of complex single-precision values 5 Hz apart. A place is a node and a direction."""
    numbers = values.astype("<c8").view("<f4")
    rows = ["".join(f"{x:13.5e}" for x in numbers[i : i + 6]) for i in range(0, len(numbers), 6)]
    places = f" {entity:<10}{response[0]:10}{response[1]:4} {'NONE':<10}{reference[0]:10}{reference[1]:4}"
    lines = [
        "    -1",
        f"    58b{1:6}{2:6}{11:12}{numbers.nbytes:12}{0:6}{0:6}{0:12}{0:12}" if binary else "    58",
        *["NONE"] * 5,
        f"{kind:5}{0:10}{0:5}{0:10}{places}",
        f"{5:10}{len(values):10}{1:10}{start:13.5e}{5:13.5e}{0:13.5e}",
        *(f"{axis:10}{0:5}{0:5}{0:5} {'NONE':<20} {unit:<20}" for axis in (18, 12, 13, 0)),
    ]
    body = numbers.tobytes() if binary else "\n".join([*rows, ""]).encode()
    return "\n".join([*lines, ""]).encode() + body + b"    -1\n"


@pytest.fixture
def load(tmp_path):
    pytest.importorskip("pyuff")

    def load(*functions, **options):
        (tmp_path / "test.UNV").write_bytes(b"".join(functions))
        return lf.load(tmp_path / "test.UNV", **options)

    return load


@pytest.mark.parametrize("binary", [False, True])
def test_functions_become_a_matrix_by_response_and_reference(load, binary):
    samples = load(
        function((7, 3), (1, 1), kind=6, binary=binary),
        function((7, 3), (1, 1), VALUES, binary=binary),
        function((2, -2), (1, 1), 2 * VALUES, binary=binary),
        function((2, 2), (4, 6), 4 * VALUES, binary=binary),
        function((7, 3), (4, 6), 3 * VALUES, binary=binary),
    )
    assert samples.omega == pytest.approx(2 * np.pi * np.array([10, 15, 20, 25]))
    assert (samples.response == VALUES[:, None, None] * np.array([[1, 3], [2, -4]])).all()
    assert (samples.signals.outputs, samples.signals.inputs) == (("7+Z", "2-Y"), ("1+X", "4+RZ"))


def test_components_may_number_their_nodes_alike(load):
    samples = load(*(function((1, 3), (1, 3), entity=entity, unit="rad/sec") for entity in ("wing", "tail")))
    assert (samples.outputs, samples.omega[0]) == (2, 10)


def test_what_is_read_under_an_assumption(load):
    with pytest.warns(lf.LmiformWarning, match="2 outputs of one input"):
        assert load(function((1, 3), (1, 3)), function((2, 3), (2, 3))).response.shape == (4, 2, 1)
    with pytest.warns(lf.LmiformWarning, match="Only the 3 that all have"):
        samples = load(function((1, 3), (1, 3)), function((2, 3), (1, 3), start=15))
    assert samples.response[0].ravel().tolist() == [VALUES[1], VALUES[0]]
    with pytest.warns(lf.LmiformWarning, match="not a number"):
        assert len(load(function((1, 3), (1, 3), np.append(np.nan, VALUES)))) == 4


ONE = function((1, 3), (1, 3))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (function((1, 3), (1, 3), kind=3), "holds cross spectra"),
        (b"    -1\n   151\n    -1\n", "no data set 58"),
        (ONE + ONE[:-30], "cut short"),
        (ONE + ONE[:7], "cut short"),
        (ONE.replace(b"         5         4", b"         5 999999999"), "claims 999,999,999 points"),
        (ONE.replace(b"3.00000e+00", b"3.00000x+00"), "damaged"),
        (ONE + function((2, 3), (1, 3), start=11), "different frequencies"),
        (b"    -1\n" * 30_000, "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_universal_files(load, content, message):
    with pytest.raises(lf.InputError, match=message):
        load(content)


SWEEP = [
    ["Hammer test"],
    [],
    [None, "Frequency\n(kHz)", "Zre", "Zim"],
    [None, 1.125, 2, "-0,5"],
    [None, 2.375, 1e-9, "−1,5"],
]


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "test.xlsx")
        return tmp_path / "test.xlsx"

    return workbook


def test_the_sheet_with_a_response_is_read_as_a_table(workbook):
    samples = lf.load(workbook(notes=[["Operator", "Date"], [1, 2]], sweep=SWEEP))
    assert samples.omega == pytest.approx(2 * np.pi * np.array([1125, 2375]))
    assert samples.response.ravel().tolist() == [2 - 0.5j, 1e-9 - 1.5j]
    assert "1.125 kHz" in repr(samples)


def test_one_of_several_sheets_is_chosen_by_name(workbook):
    path = workbook(first=SWEEP, second=SWEEP[:4], bare=[[1, 2, 3], [4, 5, 6]])
    with pytest.raises(lf.InputError, match="first, second. Choose: variables='first'"):
        lf.load(path)
    with pytest.raises(lf.InputError, match="Did you mean 'second'"):
        lf.load(path, variables="secnd")
    assert len(lf.load(path, variables="second")) == 1
    assert lf.load(path, variables="bare", columns="rad/s,re,im").response.ravel().tolist() == [
        2 + 3j,
        5 + 6j,
    ]


def test_bad_workbooks(workbook, monkeypatch):
    with pytest.raises(lf.InputError, match="Sheet 'sweep': Line 6, column 3"):
        lf.load(workbook(sweep=[*SWEEP, [None, 3, "#DIV/0!", 1]]))
    with pytest.raises(lf.InputError, match="is empty"):
        lf.load(workbook())
    with monkeypatch.context() as patch, pytest.raises(lf.InputError, match="10 cells"):
        patch.setattr(limits, "MAX_CELLS", 10)
        lf.load(workbook(sweep=SWEEP))
    with zipfile.ZipFile(path := workbook(sweep=SWEEP), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(2 << 20))
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1 << 20)
    with pytest.raises(lf.InputError, match="unpacked workbook is over the size limit"):
        lf.load(path)


def test_a_missing_extra_is_named(load, workbook, monkeypatch):
    path = workbook(sweep=SWEEP)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "pyuff", None)
    with pytest.raises(lf.InputError, match=r"lmiform\[excel\]"):
        lf.load(path)
    with pytest.raises(lf.InputError, match=r"lmiform\[uff\]"):
        load(ONE)
