"""Damaged, absurd and hostile files end in an InputError, and soon."""

import contextlib
import gzip
import pickle
import struct
import zipfile
import zlib
from io import BytesIO

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from sddroot import InputError, io
from sddroot.core import limits

READERS = [
    io.read_matrix,
    io.read_graph,
    io.read_transitions,
    lambda path: io.read_vectors(path, 4),
    lambda path: io.read_observations(path, 4),
    lambda path: io.read_pairs(path, 4),
]
MAT_HEADER = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"


@pytest.mark.parametrize("read", READERS)
def test_missing_and_empty_files(read, save, tmp_path):
    paths = [
        tmp_path / "absent.csv",
        tmp_path,
        "nul\0.csv",
        save("blank.csv", " \n,,\n"),
        save("c.txt", "# only\n"),
    ]
    paths += [
        save("empty" + suffix, "") for suffix in (".csv", ".mtx", ".mat", ".npz", ".xlsx", ".json", ".gal")
    ]
    for path in paths:
        with pytest.raises(InputError):
            read(path)


def npy_header(shape):
    stream = BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.mtx", f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 1\n1 1 1\n"),
        ("m.mtx", "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n"),
        ("m.npy", npy_header((10**12, 10**12))),
        ("m.mat", struct.pack("<5i", 0, 10**9, 10**9, 0, 2) + b"A\0"),
        ("g.graph", f"{10**12}\n1 0\n"),
        ("g.gwt", f"0 {10**12} a b\n1 2 1\n"),
    ],
)
def test_absurd_headers(name, content, save):
    with pytest.raises(InputError, match="claims"):
        io.read_graph(save(name, content))


@pytest.mark.parametrize("name", ["m.csv.gz", "m.mat", "m.npz", "m.xlsx"])
def test_expansion_stops_at_the_free_memory(name, save, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 20_000_000)
    zeros, stream = bytes(12_000_000), BytesIO()
    if name == "m.csv.gz":
        stream.write(gzip.compress(zeros, 1))
    elif name == "m.mat":
        packed = zlib.compress(zeros, 1)
        stream.write(MAT_HEADER + struct.pack("<II", 15, len(packed)) + packed)
    else:
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("A.npy" if name == "m.npz" else "xl/workbook.xml", zeros)
    with pytest.raises(InputError, match="expand to at least"):
        io.read_matrix(save(name, stream.getvalue()))


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_no_pickle_is_loaded(save, tmp_path):
    payload = np.array([Touch(tmp_path / "ran")], dtype=object)
    np.save(tmp_path / "a.npy", payload)
    np.savez(tmp_path / "a.npz", A=payload)
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", save("b.npy", pickle.dumps(payload))):
        with pytest.raises(InputError, match="pickle"):
            io.read_matrix(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "fault",
    [
        {"indices": [0, 7]},
        {"indices": [0, -1]},
        {"indices": [0.0, 1.0]},
        {"indptr": [0, 9, 2]},
        {"indptr": [0, 1, 1]},
        {"indptr": [0, 2]},
        {"shape": [10**12, 10**12]},
        {"data": [1.0, np.nan]},
    ],
)
def test_sparse_indices_are_checked(fault, tmp_path):
    parts = {"format": b"csr", "shape": [2, 2], "data": [1.0, 1.0], "indices": [0, 1], "indptr": [0, 1, 2]}
    np.savez(tmp_path / "m.npz", **parts | fault)
    with pytest.raises(InputError):
        io.read_matrix(tmp_path / "m.npz")


def samples(folder):
    """Small sound files of every format."""
    matrix = sparse.csr_array([[2.0, 1, 0, 0], [1, 0, 0.5, 0], [0, 0.5, 0, 3], [0, 0, 3, 1]])
    for extension in (*io.OUTPUT_EXTENSIONS["matrix"], ".csv.gz"):
        io.write_matrix(folder / f"m{extension}", matrix, list("abcD"))
    for extension in (".csv", ".json", ".txt"):
        io.write_graph(folder / f"g{extension}", matrix)
    scipy.io.savemat(folder / "four.mat", {"A": matrix, "b": np.ones(4)}, format="4")
    scipy.io.savemat(folder / "packed.mat", {"P": {"A": matrix, "xy": np.ones((4, 2))}}, do_compression=True)
    (folder / "g.gal").write_text("0 3 a b\n1 1\n2\n2 2\n1 3\n3 1\n2\n")
    (folder / "g.gwt").write_text("3\n1 2 0.5\n2 1 0.5\n")
    (folder / "p.csv").write_text("Title\n;A;B;D;NR\nA;80%;10,5%;-;9,5%\nB;5%;70%;20%;5%\n\n1;0\n0;1\n")
    (folder / "y.csv").write_text("id,value,sd\n0,1.5,1\n1,2,1\n2,0,3\n3,1,1\n")
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def mutate(content, rng):
    tokens = [
        b"\n",
        b",",
        b";",
        b'"',
        b"-",
        b" ",
        b"0",
        b"1e308",
        b"9" * 20,
        b"#",
        b"%",
        b"[",
        b"\xff\xff\xff\x7f",
        b"",
    ]
    data = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        at, token = rng.integers(len(data) + 1), tokens[rng.integers(len(tokens))]
        match rng.integers(8):
            case 0:
                del data[at:]
            case 1 | 2:
                data[at : at + 1] = rng.bytes(1)
            case 3 | 4:
                data[at : at + len(token)] = token
            case _:
                data[at : at + rng.integers(8)] = token
    return bytes(data)


def test_mutated_files_give_a_sound_matrix_or_an_input_error(save, tmp_path):
    rng = np.random.default_rng(0)
    for name, content in samples(tmp_path).items():
        for k in range(48):
            with contextlib.suppress(InputError):
                result = READERS[k % len(READERS)](save(name, mutate(content, rng)))
                if isinstance(result, io.MatrixFile):
                    matrix = sparse.csr_array(result.matrix)
                    matrix.check_format(full_check=True)
                    assert np.isfinite(matrix.data).all()


@pytest.mark.parametrize("name", ["m.mtx", "m.npy", "m.npz", "m.xlsx", "m.json", "m.csv.gz", "packed.mat"])
def test_a_file_cut_short_is_refused(name, save, tmp_path):
    content = samples(tmp_path)[name]
    for size in np.linspace(1, len(content) - 5, 20, dtype=int):
        with pytest.raises(InputError):
            io.read_matrix(save(name, content[:size]))
