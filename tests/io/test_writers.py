import csv
import json
import shutil
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from sddroot import InputError, io

AWKWARD = [
    "=1+1",
    "'=x",
    "+A",
    "@b",
    "-",
    "-3",
    "#1",
    "%",
    "a,b",
    'say "x"',
    "a;b",
    "表😀",
    "007",
    "1,234",
    "0.5",
]
AWKWARD += ["Total", "NR", "two\nlines", "nan", "a b", "1", "2", "a", "A", "source", "target"]


def random_case(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    values = rng.random((n, n)) * 10.0 ** rng.integers(-300, 300, (n, n)) * (rng.random((n, n)) < 0.6)
    return values, rng.permutation(AWKWARD)[:n].tolist() if seed % 4 else None


def seeds(extension):
    return range(8 if extension == ".xlsx" else 40)


@pytest.mark.parametrize("extension", [*io.OUTPUT_EXTENSIONS["matrix"], ".MTX.gz"])
def test_a_matrix_reads_back_exactly(extension, tmp_path):
    for seed in seeds(extension):
        values, labels = random_case(seed)
        io.write_matrix(
            tmp_path / f"m{extension}", sparse.coo_array(-values) if seed % 3 else -values, labels
        )
        result = io.read_matrix(tmp_path / f"m{extension}")
        assert_array_equal(result.matrix.toarray(), -values)
        assert result.labels == (None if extension == ".npy" else labels)


@pytest.mark.parametrize("extension", io.OUTPUT_EXTENSIONS["graph"])
def test_a_graph_reads_back_with_its_ids_and_islands(extension, tmp_path):
    for seed in seeds(extension):
        values, labels = random_case(seed)
        values = np.triu(values) + np.triu(values, 1).T
        io.write_graph(tmp_path / f"g{extension}", values, labels)
        result = io.read_graph(tmp_path / f"g{extension}")
        order = (
            [result.labels.index(x) for x in labels] if labels and extension != ".npy" else range(len(values))
        )
        assert_array_equal(result.matrix.toarray()[np.ix_(order, order)], values)
        assert result.matrix.shape == values.shape


def test_other_programs_read_what_is_written(tmp_path):
    values, labels = np.array([[0.1 + 0.2, 1 / 3], [1 / 3, 0]]), ["=cmd()", "b,c"]
    for extension in io.OUTPUT_EXTENSIONS["matrix"]:
        io.write_matrix(tmp_path / f"m{extension}", sparse.csr_array(values), labels)
    assert_array_equal(scipy.io.mmread(tmp_path / "m.mtx").toarray(), values)
    assert_array_equal(sparse.load_npz(tmp_path / "m.npz").toarray(), values)
    assert_array_equal(scipy.io.loadmat(tmp_path / "m.mat")["A"].toarray(), values)
    assert_array_equal(np.load(tmp_path / "m.npy"), values)
    assert json.loads((tmp_path / "m.json").read_text()) == {"labels": labels, "matrix": values.tolist()}
    assert next(csv.reader((tmp_path / "m.csv").read_text().splitlines())) == ["", "'=cmd()", "b,c"]
    sheet = openpyxl.load_workbook(tmp_path / "m.xlsx").active
    assert (sheet["B1"].value, sheet["B1"].data_type, sheet["B2"].value) == ("=cmd()", "s", 0.1 + 0.2)


@pytest.mark.parametrize("extension", [".csv", ".tsv", ".xlsx", ".json"])
def test_a_table_reads_back_by_id(extension, tmp_path):
    values = np.random.default_rng(0).normal(size=(len(AWKWARD), 2))
    io.write_table(tmp_path / f"t{extension}", {"id": AWKWARD, "mean": values[:, 0], "sd": values[:, 1]})
    assert_array_equal(io.read_vectors(tmp_path / f"t{extension}", len(AWKWARD), AWKWARD[::-1]), values[::-1])


def test_tables_of_arrays_and_infinity(tmp_path):
    columns = {"file": ["a", "b"], "k": [1, 2], "r": np.array([0.5, np.inf])}
    for extension in io.OUTPUT_EXTENSIONS["table"]:
        io.write_table(tmp_path / f"t{extension}", columns)
    assert np.load(tmp_path / "t.npy").tolist() == [[1, 0.5], [2, np.inf]]
    assert np.load(tmp_path / "t.npz")["file"].tolist() == ["a", "b"]
    assert json.loads((tmp_path / "t.json").read_text())["r"] == [0.5, "inf"]
    assert pd.read_csv(tmp_path / "t.csv")["r"].tolist() == [0.5, np.inf]
    with pytest.raises(InputError, match="one length"):
        io.write_table(tmp_path / "t.csv", {"a": [1], "b": [1, 2]})


def test_draws(tmp_path):
    draws = np.random.default_rng(0).normal(size=(5, 3))
    for name in ("d.NPY", "d.csv"):
        io.write_draws(
            tmp_path / name, iter([draws[:2], np.asfortranarray(draws[2:])]), 5, 3, ["a", "b c", "d"]
        )
    assert_array_equal(np.load(tmp_path / "d.NPY"), draws)
    assert list(pd.read_csv(tmp_path / "d.csv")) == ["a", "b c", "d"]
    assert_array_equal(np.loadtxt(tmp_path / "d.csv", delimiter=",", skiprows=1), draws)


def test_draws_are_streamed(tmp_path):
    tracemalloc.start()
    io.write_draws(tmp_path / "d.npy", (np.ones((10, 1000)) for _ in range(100)), 1000, 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6 < (tmp_path / "d.npy").stat().st_size / 8


def test_a_failed_write_leaves_the_old_file(save):
    def interrupted():
        yield np.ones((1, 2))
        raise KeyboardInterrupt

    path = save("d.npy", "old")
    with pytest.raises(KeyboardInterrupt):
        io.write_draws(path, interrupted(), 2, 2)
    with pytest.raises(InputError, match="1 draws, not the 2"):
        io.write_draws(path, [np.ones((1, 2))], 2, 2)
    with pytest.raises(InputError, match="the disk has"):
        io.write_draws(path, interrupted(), shutil.disk_usage(path).total, 2)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_outputs_are_checked_beforehand(tmp_path):
    with pytest.raises(InputError, match=r"\.npy, \.csv, \.tsv"):
        io.check_output(tmp_path / "d.mtx", "draws")
    with pytest.raises(InputError, match="cannot write"):
        io.check_output(tmp_path / "missing" / "m.mtx", "matrix")
    io.check_output(tmp_path / "G.CSV", "graph")
    with pytest.raises(InputError, match="symmetric"):
        io.write_graph(tmp_path / "g.csv", [[0, 1], [0, 0]])
    with pytest.raises(InputError, match="repeated"):
        io.write_matrix(tmp_path / "m.csv", np.eye(2), ["a", "a"])
    assert not list(tmp_path.iterdir())


def test_a_protected_label_after_a_line_break(tmp_path):
    io.write_matrix(tmp_path / "m.csv", np.eye(2), ["two\nlines", "=A"])
    assert io.read_matrix(tmp_path / "m.csv").labels == ["two\nlines", "=A"]
