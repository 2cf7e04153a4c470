import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from sddroot import InputError, io
from tests.io.refusals import refused

P = [[0.9, 0.1, 0], [0.2, 0.5, 0.3], [0, 0, 1]]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (",A,B,D\nA,90,10,0\nB,20,50,30\nD,0,0,100\n", "percentages"),
        (";A;B;D\nA;90,0%;10,0%;-\nB;20%;50%;30%\nD;;;100%\n", "3 blank or dashed"),
        (",A,B,D\nA,9,1,0\nB,40,100,60\nD,0,0,0\n", "counts"),
        (",A,B,D\nA,.9,.1\nB,.2,.5,.3\nD,,,\n", "all zero: 'D'"),
        (",A,B,D\nA,.9,.1,0\nB,.2,.5,.3\n", "Added an absorbing row"),
        (",D,B,A\nA,0,.1,.9\nB,.3,.5,.2\nD,1,0,0\n", "order of the rows"),
        (",A,B,D\nA,.9,.2,0\nB,.1,.5,0\nD,0,.3,1\n", "transposed"),
        (",A,B\nA,.9,.2\nB,.1,.5\nD,0,.3\n", "transposed"),
        (",A,B,NR,D\nA,72,8,20,0\nB,18,45,10,27\n", "not-rated column 'NR'"),
        (",A,B,D,Total\nA,9,1,0,10\nB,4,10,6,20\nD,0,0,5,5\nTotal,13,11,11,35\n", "Skipped the row 'Total'"),
        (",A,B,D,Obs.\nA,9,1,0,10\nB,4,10,6,20\nD,0,0,5,5\n", "holds totals"),
        (",A,B,D\nA,.9009,.1001,0\nB,.2,.5,.3\nD,0,0,1\n", "rescaled"),
        ("Ratings 2024\n,,To,,\n,,A,B,D\nFrom,A,.9,.1,0\n\n,B,.2,.5,.3\n,D,0,0,1\nSource: us\n", "title"),
    ],
)
def test_each_repair_is_made_and_reported(text, note, save):
    chain = io.read_transitions(save("p.csv", text))
    assert chain.labels == ["A", "B", "D"]
    assert_allclose(chain.matrix, P, atol=1e-15)
    assert note in " ".join(chain.notes)


def test_a_clean_table_has_no_notes(save):
    assert io.read_transitions(save("p.csv", ",A,B\nA,.9,.1\nB,.2,.8\n")).notes == ()


@pytest.mark.parametrize(
    "text",
    [
        '{"states": ["A", "B", "D"], "P": [[0.9, 0.1, 0], [0.2, 0.5, 0.3], [0, 0, 1]], "year": 2020}',
        '{"A": {"A": 0.9, "B": 0.1}, "B": {"D": 0.3, "A": 0.2, "B": 0.5}, "D": {"D": 1}}',
        '{"A": [9, 1, 0], "B": [2, 5, 3], "D": [0, 0, 7]}',
        '{"columns": ["D", "A", "B"], "index": ["A", "B"], "data": [[0, 0.9, 0.1], [0.3, 0.2, 0.5]]}',
        '[{"from": "A", "A": 0.9, "B": 0.1, "D": 0}, {"from": "B", "A": 0.2, "B": 0.5, "D": 0.3}]',
    ],
)
def test_json_layouts(text, save):
    chain = io.read_transitions(save("p.json", text))
    assert chain.labels == ["A", "B", "D"]
    assert_allclose(chain.matrix, P, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        (".5,.4\n0,1\n", "--short-rows rescale", {"short_rows": "rescale"}, [[5 / 9, 4 / 9], [0, 1]]),
        ("50,40\n5,90\n", "--short-rows diagonal", {"short_rows": "diagonal"}, [[0.6, 0.4], [0.05, 0.95]]),
        ("1.5,.5\n0,1\n", "--counts", {"counts": True}, [[0.75, 0.25], [0, 1]]),
        ("1,0\n0,1\n\n.5,.5\n0,1\n", "--table 1 or 2", {"table": 2}, [[0.5, 0.5], [0, 1]]),
        (",a,b\na,1,0\nb,0,1\n,a,b\na,.5,.5\nb,0,1\n", "--table 1 or 2", {"table": 2}, [[0.5, 0.5], [0, 1]]),
        (
            ",1,2\n1,1,0\n2,0,1\n\n,1,2\n1,.5,.5\n2,0,1\n",
            "--table 1 or 2",
            {"table": 2},
            [[0.5, 0.5], [0, 1]],
        ),
        ("-1,1\n0,0\n", "--rates", {"rates": True}, [[1 / np.e, 1 - 1 / np.e], [0, 1]]),
    ],
)
def test_the_message_names_the_flag_that_settles_it(text, message, options, expected, save):
    with refused(message, options):
        io.read_transitions(save("p.csv", text))
    assert_allclose(io.read_transitions(save("p.csv", text), **options).matrix, expected, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B,C\nB,0,1,0\nA,1,0,0\nX,0,0,1\n", "the row 'X' has no column"),
        (",A,B\nA,1.1,-.1\nB,0,1\n", "'A' on line 2 has the negative entry"),
        (",A,A\nA,1,0\nB,0,1\n", "appears twice"),
        ("0,0\n0,0\n", "all zero"),
    ],
)
def test_faulty_tables(text, message, save):
    with pytest.raises(InputError, match=message):
        io.read_transitions(save("p.csv", text))


def test_other_uses_of_the_not_rated_column(save):
    path = save("p.csv", ",A,D,WR\nA,.7,.1,.2\n")
    assert_allclose(io.read_transitions(path, not_rated="diagonal").matrix, [[0.9, 0.1], [0, 1]])
    assert_allclose(
        io.read_transitions(path, not_rated="keep").matrix, [[0.7, 0.1, 0.2], [0, 1, 0], [0, 0, 1]]
    )


def test_a_sparse_chain_stays_sparse(tmp_path):
    sparse.save_npz(tmp_path / "p.npz", sparse.csr_array(P).T)
    matrix = io.read_transitions(tmp_path / "p.npz").matrix
    assert isinstance(matrix, sparse.csr_array)
    assert_allclose(matrix.toarray(), P)


FORMULAS = [
    [None, "A", "B", "D"],
    ["=B1", "=1-SUM(C2:D2)", "10%", None],
    ["B", "=2*10%", "=1-$B$3-D3", "\t0.3"],
]


def with_saved_results(path, result):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%s</v>" % result, content))
    return path


def test_formulas_without_results_are_computed(workbook):
    rows = [FORMULAS[0], [*FORMULAS[1][:2], 0.1], FORMULAS[2]]
    assert_allclose(io.read_transitions(workbook(one=rows)).matrix, P, atol=1e-15)
    assert_allclose(io.read_transitions(with_saved_results(workbook(one=rows), b"0")).matrix, P, atol=1e-15)


@pytest.mark.parametrize("formula", ["=EXP(-1)", "=B2", "=Other!A1", "=1/0", "=SUM(A3:XFD1048576)*9**9"])
def test_other_formulas_are_never_read_as_zero(formula, workbook):
    with pytest.raises(InputError, match="cell B2 holds the formula"):
        io.read_transitions(workbook(one=[[0.5, 0.5], [1, formula]]))


def test_saved_results_are_used(workbook):
    path = with_saved_results(workbook(one=[[0.5, 0.5], [0.25, "=MEDIAN(0.75)"]]), b"0.75")
    assert_allclose(io.read_transitions(path).matrix, [[0.5, 0.5], [0.25, 0.75]])


def test_sheets(workbook):
    assert_allclose(io.read_transitions(workbook(notes=[["Read me"]], one=P)).matrix, P)
    path = workbook(old=np.eye(3).tolist(), new=P)
    with pytest.raises(InputError, match='sheet="old"'):
        io.read_transitions(path)
    for sheet in ("NEW", 2, "2"):
        assert_allclose(io.read_transitions(path, sheet=sheet).matrix, P)


def test_every_public_table_reads_after_the_flags_that_its_messages_name(data):
    paths = sorted((data / "transitions").rglob("*.*"))
    assert len(paths) >= 11
    values = {"table": 1, "short_rows": "rescale", "rates": True}
    for path in paths:
        options = {}
        while True:
            try:
                matrix = io.read_transitions(path, **options).matrix
                break
            except InputError as error:
                name = next(name for remedy in error.remedies for name in remedy.options)
                assert name not in options
                options[name] = values[name]
        assert matrix.min() >= 0
        assert_allclose(matrix.sum(axis=1), 1, atol=1e-12)


def test_public_tables_against_published_figures(data):
    def read(name, **options):
        return io.read_transitions(data / "transitions" / name, **options).matrix

    root = linalg.fractional_matrix_power(read("published/creditmetrics_input_percent.csv"), 1 / 12)
    assert_allclose(root[2], [7e-5, 0.00206, 0.99198, 0.00513, 0.00056, 0.00019, -3e-5, 5e-5], atol=6e-6)
    moodys = read("published/moodys_1980-1999_kreinin.csv", short_rows="diagonal")
    assert_allclose(moodys[0, :3], [1 - 0.0976 - 0.0048 - 0.0003, 0.0976, 0.0048])
    # The workbook's second table is its first with the not-rated column taken out.
    assert_allclose(read("sp_nr_two_tables.xlsx", table=1), read("sp_nr_two_tables.xlsx", table=2), atol=6e-3)
    assert_allclose(read("esg_column_stochastic.csv")[0, :3], [0.68, 0.28, 0.04])
