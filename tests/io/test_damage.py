"""Damaged and oversized files are read or refused: never another exception, and never much memory."""

import gzip
import io
import random
import struct
import tracemalloc
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import lmiform as lf
from lmiform.io import limits

MAT_START = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
MODEL = {"A": sparse.csc_array([[-1.0, 1], [0, -2]]), "B": np.uint8([[1], [2]]), "C": [[1.0, 2]], "Ts": 0}
BANNER = "%%MatrixMarket matrix coordinate real general\n"
OCTAVE = (
    "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 3\n"
    "# name: A\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 -1\n2 2 -2\n"
    "# name: B\n# type: uint8 matrix\n# ndims: 2\n 2 1\n 1\n 2\n"
    "# name: C\n# type: double_range\n# base, limit, increment\n1 2 1\n"
    "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n# type: scalar\n1\n"
)


def mat(content, **options):
    file = io.BytesIO()
    scipy.io.savemat(file, content, **options)
    return file.getvalue() if options.get("format") else MAT_START + file.getvalue()[128:]


SEEDS = {
    "v4.mat": mat(MODEL, format="4"),
    "v6.mat": mat({"sys": MODEL}),
    "v7.mat": mat(MODEL, do_compression=True),
    "cells.mat": mat({"num": np.array([[np.ones(2), np.ones(1)]], object), "den": [1, 2], "note": "x"}),
    "second.mat": mat({"M": np.eye(2), "K": -MODEL["A"], "D": np.eye(2), "B": MODEL["B"], "Cv": MODEL["C"]}),
    "octave.txt": OCTAVE.encode(),
    "m.json": b'{"A": {"shape": [2, 2], "row": [0, 1], "col": [0, 1], "data": [-1, -2]}, "B": [1, 2]}',
    "tf.json": b'{"num": [[[1], [2, 0]]], "den": [[[1, 1], [1, 5, 6]]], "Ts": 0.1}',
    "zpk.json": b'{"z": [1], "p": {"real": [-1, -1], "imag": [2, -2]}, "k": 3}',
    "result.json": (Path(__file__).parent / "files/result-1.json").read_bytes(),
    "result.npz": (Path(__file__).parent / "files/result-1.npz").read_bytes(),
    "set.A": (BANNER.replace("general", "symmetric") + "% note\n2 2 3\n1 1 -2\n2 1 1\n2 2 -3D0\n").encode(),
    "a.csv": 'Title\nFreq;Gain;Phase\nHz;dB;°\n1,5;-3;"-45"\n1.250;-6,5;-60\n2e4;-9;-80\n'.encode(),
    "b.txt": b"# w re_11 im_11 re_12 im_12\n1 2 3 4 5\n2 1.5e-3 4 5 6\n",
    "spice.txt": b"Freq.\tV(o)\n1.0e+00\t(-1.0e+00dB,-3.0e+00\xb0)\n2.0e+00\t(-2.0e+00dB,-5.0e+00\xb0)\n",
    "a.ts": b"[Version] 2.0\n# Hz Y MA R 5\n[Number of Ports] 1\n[Reference] 5\n[Network Data]\n1 2 3\n",
}
PIECES = [bytes([byte]) for byte in b'\0\1\2\5\x0e\x11\x7f\xff\n\t ,;."-#[]{}()0129ej'] + [
    b"99999999999",
    b"1e999",
    b"1e308",
    b"nan",
    b"null",
    b"\xff\xff\xff\x7f",
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, piece, how = rng.randrange(len(data) + 1), rng.choice(PIECES), rng.random()
        lost = len(piece) if how < 0.6 else len(data) if how > 0.95 else rng.randrange(8)
        data = data[:at] + piece * (how < 0.85) + data[at + lost :]
    return data


@pytest.mark.parametrize("name", SEEDS)
def test_fuzzed_files(tmp_path, name, rounds=150):
    path, rng, refused = tmp_path / name, random.Random(name), 0
    (tmp_path / "set.B").write_text("1\n2\n")
    with warnings.catch_warnings(action="ignore"):
        path.write_bytes(SEEDS[name])
        assert lf.load(path).inputs
        for _ in range(rounds):
            path.write_bytes(damaged(SEEDS[name], rng))
            try:
                lf.load(path, result=name.startswith("result"))
            except lf.InputError as error:
                assert name in str(error)
                refused += 1
    assert refused


@pytest.mark.parametrize("name", ["v4.mat", "v6.mat", "v7.mat", "result.npz"])
def test_a_binary_file_cut_inside_a_variable_is_refused(tmp_path, name):
    for lost in (1, 7, 21):
        (tmp_path / name).write_bytes(SEEDS[name][:-lost])
        with pytest.raises(lf.InputError, match="cut short"):
            lf.load(tmp_path / name)


def with_shape(data, shape):
    return data.replace(struct.pack("<2i", 7, 7), struct.pack("<2i", *shape))


def packed(claimed):
    """A compressed A that says it unpacks to so many bytes, beside a plain B."""
    stream = zlib.compress(struct.pack("<II", 14, claimed) + mat({"A": np.eye(7)})[136:] + bytes(10**6))
    return mat({"B": 1.0}) + struct.pack("<II", 15, len(stream)) + stream


def npz(shape):
    header, file = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(file, "w") as archive:
        for name in "AB":
            archive.writestr(f"{name}.npy", header.getvalue())
    return file.getvalue()


CLAIMS = {
    "dense.mat": with_shape(mat({"A": np.eye(7), "B": 1.0}), (10**6, 10**6)),
    "short.mat": with_shape(mat({"A": np.eye(7), "B": 1.0}), (7000, 7000)),
    "sparse.mat": with_shape(mat({"A": sparse.eye_array(7), "B": 1.0}), (2 * 10**9, 7)),
    "v4.mat": with_shape(mat({"A": np.eye(7), "B": 1.0}, format="4"), (7000, 7000)),
    "packed.mat": packed(4 * 10**9),
    "overflowing.mat": packed(440),
    "huge.npz": npz((10**6, 10**6)),
    "short.npz": npz((7000, 7000)),
    "range.txt": OCTAVE.replace("1 2 1\n", "1 1e15 1\n").encode(),
    "cells.txt": OCTAVE.replace("rows: 1", "rows: 99999999999").encode(),
    "entries.A": (BANNER + "2 2 9999999999\n1 1 1\n").encode(),
    "states.A": (BANNER + "9000000 9000000 1\n1 1 1\n").encode(),
    "ports.json": b'{"A": -1, "B": {"shape": [1, 9000000], "row": [0], "col": [0], "data": [1]}}',
}


@pytest.mark.parametrize("name", CLAIMS)
@pytest.mark.filterwarnings("ignore:The file has no C")
def test_claimed_sizes_are_refused_before_memory_is_taken(tmp_path, name):
    (tmp_path / name).write_bytes(CLAIMS[name])
    (tmp_path / name).with_suffix(".B").write_text("1\n2\n")
    load = lf.load
    tracemalloc.start()
    try:
        with pytest.raises(lf.InputError, match="limit|damaged|claims"):
            load(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


def test_oversized_text_is_refused_packed_or_not(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(lf.InputError, match="size limit of 128 MB"):
        lf.load(tmp_path / "big.csv")
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 10_000)
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(b"1,2,3\n" * 10_000))
    with pytest.raises(lf.InputError, match="unpacked file is over"):
        lf.load(tmp_path / "big.csv.gz")
