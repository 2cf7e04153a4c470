"""Tables and graphs: the files in cases/, others of their kinds, and the advice for those that are refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt

import sddroot as sr
from sddroot import io

CASES = Path(__file__).parent / "cases"
USUAL = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]]
LAND = [[0.9, 0.08, 0.02], [0.06, 0.84, 0.1], [0, 0.01, 0.99]]
PRINTED = [[0.85, 0.1, 0.05], [0.2, 0.6, 0.2], [0, 0, 1]]
HEALTH, COVER = "well ill dead", "Forest Crop Urban"
RATED = np.array([[89, 6, 1, 0.1], [4, 81.5, 6, 2], [0, 10, 55, 25], [0, 0, 0, 1]])
TABLES = {
    "class_total.csv": (COVER, LAND),
    "gain_and_loss.csv": (COVER, LAND),
    "counts_to_from.csv": ("A B D", USUAL),
    "empty_label_column.csv": (HEALTH, USUAL),
    "long_from_to.csv": (HEALTH, [[0.9, 0.08, 0.02], [0, 0.7, 0.3], [0, 0, 1]]),
    "long_without_diagonal.csv": ("1 2 3", [[0.95, 0.04, 0.01], [0.02, 0.93, 0.05], [0.003, 0, 0.997]]),
    "two_exits.csv": (
        "current late default prepaid",
        [[0.93, 0.04, 0.01, 0.02], [0.5, 0.39, 0.1, 0.01], *np.eye(4)[2:]],
    ),
    "r_NaN_row.csv": (HEALTH, USUAL),
    "complement_C.csv": (HEALTH, USUAL),
    "r_print_matrix.txt": ("", PRINTED),
    "r_pmatrix_spaces.txt": ("State 1 State 2 State 3", PRINTED),
    "numpy_print.txt": ("", PRINTED),
    "table.ods": ("A B D", USUAL),
    "matlab_wrapped.txt": (
        "",
        [[0.8, 0.1, 0.05, 0.05], [0.1, 0.7, 0.1, 0.1], [0.05, 0.1, 0.6, 0.25], [0, 0, 0, 1]],
    ),
    "name_and_code.csv": (
        "0 1 2 3",
        [[0.9, 0.1, 0, 0], [0.5, 0.2, 0.3, 0], [0.2, 0.1, 0.2, 0.5], [0, 0, 0, 1]],
    ),
    "deviation_rows.csv": ("A B CCC/C D", RATED / RATED.sum(axis=1, keepdims=True)),
}
WIDE = np.random.default_rng(0).dirichlet(np.ones(14), 14).round(8)
KINDS = {
    "total first": (
        ",Insgesamt,a,b,c\nInsgesamt,250,100,90,60\na,100,90,8,2\nb,100,10,80,10\nc,50,0,2,48\n",
        [*USUAL[:2], [0, 0.04, 0.96]],
    ),
    "no labels": ("90,8,2,100\n10,80,10,100\n0,0,50,50\n100,88,62,250\n", USUAL),
    "hectares": (
        ",a,b,c,合计\na,90.1,8.0,2.0,100.0\nb,10.0,80.0,10.0,100.0\nc,0,0,50.3,50.3\n合计,100.0,88.0,62.3,250.4\n",
        None,
    ),
    "sample sizes": (",Anzahl,a,b,c\na,312,90,8,2\nb,77,10,80,10\nc,5,0,0,100\n", USUAL),
    "a last column that only looks like a total": (
        ",a,b,c\na,.25,.25,.5\nb,.1,.4,.5\nc,.35,.15,.5\n",
        [[0.25, 0.25, 0.5], [0.1, 0.4, 0.5], [0.35, 0.15, 0.5]],
    ),
    "corner": ("nach / von;a;b;c\na;90;10;0\nb;8;80;0\nc;2;10;7\n", USUAL),
    "years": (",b 2000,a 2000,c 2000\na 1990,8,90,2\nb 1990,80,10,10\nc 1990,0,0,9\n", USUAL),
    "R's names": (",X0,X1.5,X6.\n0,90,8,2\n1-5,10,80,10\n6,0,0,9\n", USUAL),
    "blank diagonal": (",a,b,c\na,,.08,.02\nb,.1,,.1\nc,0,0,\n", USUAL),
    "long counts": ("n,to_state,from_state\n90,a,a\n8,b,a\n2,c,a\n10,a,b\n80,b,b\n10,c,b\n", USUAL),
    "long percentages": ("from,to,p,note\na,b,8%,x\na,c,2%,y\nb,a,10%,z\nb,c,10%,w\n", USUAL),
    "long without a heading": ("a b .08\na c .02\nb a .1\nb c .1\n", USUAL),
    "long in another language": ("état,suivant,part\na,b,.08\na,c,.02\nb,a,.1\nb,c,.1\n", USUAL),
    "NA in the middle": (".9,.02,.08\nNA,NA,NA\n.1,.1,.8\n", [[0.9, 0.02, 0.08], [0, 1, 0], [0.1, 0.1, 0.8]]),
    "repr": (repr(WIDE), WIDE),
    "pandas in blocks": (
        pd.DataFrame(WIDE, *[[f"class {k}" for k in range(14)]] * 2).to_string(line_width=70),
        WIDE,
    ),
    "R in blocks": (
        "     [,1] [,2]\n[1,]  0.9 0.08\n[2,]  0.1 0.80\n[3,]  0.0 0.00\n     [,3]\n[1,] 0.02\n[2,] 0.10\n[3,] 1.00\n",
        USUAL,
    ),
    "a factor": (
        "P =\n\n   1.0e+03 *\n\n    0.9000    0.0800    0.0200\n    0.1000    0.8000    0.1000\n  0 0 0.5\n",
        USUAL,
    ),
}
GRAPHS = {
    "attributes.edgelist": ("0 1 2 3", {(0, 1): 4, (1, 2): 2, (2, 3): 1}),
    "out.bipartite": (
        "L1 L2 L3 R1 R2 R3 R4 R5 R6",
        dict.fromkeys([(0, 3), (0, 4), (0, 5), (1, 5), (1, 6), (2, 7), (2, 8)], 1),
    ),
    "ring.col": ("1 2 3 4", dict.fromkeys([(0, 1), (1, 2), (2, 3), (0, 3)], 1)),
    "unsorted.gal": ("10 20 30", {(0, 1): 1, (0, 2): 1}),
    "polish.csv": ("Łódź Kraków Gdańsk", {(0, 1): 1, (1, 2): 1}),
    **dict.fromkeys(
        ["commented.graph", "one_line.graph", "first_field_one.gwt"], ("1 2 3", {(0, 1): 1, (1, 2): 1})
    ),
}


@pytest.fixture
def file(tmp_path):
    def write(text, name="a.txt", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


def edges(matrix):
    return {pair: weight for pair, weight in matrix.todok().items() if pair[0] < pair[1]}


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, file):
    (labels, right), paths = TABLES[name], [CASES / name]
    if name.endswith(".csv"):
        text = paths[0].read_text("utf-8")
        paths += [
            file(text.replace(",", ";").replace(".", ","), "b.csv", "utf-16"),
            file(text.replace(",", "\t"), "c.tsv"),
        ]
    for found in map(io.read_transitions, paths):
        assert " ".join(found.labels or []) == labels
        np.testing.assert_allclose(found.matrix, right, atol=1e-12)


@pytest.mark.parametrize("name", KINDS)
def test_others_of_their_kinds(name, file):
    text, right = KINDS[name]
    np.testing.assert_allclose(
        io.read_transitions(file(text)).matrix,
        USUAL if right is None else right,
        atol=2e-4 if right is None else 3e-6,
    )


def test_xls(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("moves")
    for i, row in enumerate([["", *"abc"], *([name, *row] for name, row in zip("abc", USUAL, strict=True))]):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell)
    book.save(tmp_path / "a.xls")
    np.testing.assert_allclose(io.read_transitions(tmp_path / "a.xls").matrix, USUAL)
    (tmp_path / "b.xls").write_bytes((tmp_path / "a.xls").read_bytes()[:900])
    with pytest.raises(sr.InputError, match="damaged"):
        io.read_transitions(tmp_path / "b.xls")


def test_groups(file):
    older = [[0.85, 0.1, 0.05], [0.05, 0.75, 0.2], [0, 0, 1]]
    wide = pd.read_csv(CASES / "by_age.csv")
    merged = (CASES / "by_age.csv").read_text().replace("60,ill", ",ill").replace("60,dead", ",dead")
    for path in (
        CASES / "by_age.csv",
        file(merged),
        file(wide.melt(["age", "from"], var_name="to").to_csv(), "b.csv"),
    ):
        found = io.read_transition_groups(path)
        assert (
            list(found) == ["60", "70"]
            and found["70"].labels == HEALTH.split()
            and found["60"].grouping == "age"
        )
        np.testing.assert_allclose(
            [found["60"].matrix, io.read_transitions(path, group="70").matrix], [USUAL, older]
        )


@pytest.mark.parametrize(
    "source, message, sensible",
    [
        ("blank_diagonal_percent.csv", "no diagonal", [[0.95, 0.04, 0.01], [0.02, 0.93, 0.05], [0, 0, 1]]),
        ("by_age.csv", "a matrix for each", USUAL),
        ("class_replaced.csv", "'Shrub' has no column", None),
        (",x,y,z\na,90,8,2\nb,10,80,10\nc,0,0,100\n", "'a' has no column", USUAL),
        (",AAA,A,B\nAAA,90,8,2\nAA,10,80,10\nB,0,0,100\n", "'AA' has no column", None),
        (",a,b,Total\na,9,1,10\nb,2,7,19\nTotal,11,8,19\n", "not the sums", None),
        ("from,to,p\na,b,.1\na,b,.2\nb,a,.1\n", "comes twice", None),
        ("from,to,mean,sd\na,b,.1,.01\nb,a,.2,.02\n", "no single column", [[0.9, 0.1], [0.2, 0.8]]),
        ("from,to,n\na,b,300\nb,a,200\n", "how many stay", [[0, 1], [1, 0]]),
        (str(np.full((40, 40), 0.025)), "leaves entries out", None),
        (".5,.5\n.2,.8\n.3,.7\n", "3 rows and 2 columns", None),
        ("just some words\nand more of them\n", "no rows of numbers", None),
    ],
)
def test_advice_that_is_followed_gives_a_sensible_result(source, message, sensible, file):
    path = CASES / source if source.endswith(".csv") else file(source)
    with pytest.raises(sr.InputError, match=message) as refusal:
        io.read_transitions(path)
    advice = [remedy.options for remedy in refusal.value.remedies if remedy.options]
    results = [io.read_transitions(path, **options).matrix for options in advice]
    assert not results if sensible is None else np.allclose(results[0], sensible)


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs(name):
    found = io.read_graph(CASES / name)
    assert (" ".join(found.labels), edges(found.matrix)) == GRAPHS[name]


@pytest.mark.parametrize(
    "text, options, right",
    [
        ("a,b,{'kind': 'x, y', 'weight': np.float64(2.5)}\nb,c,{}\n", {}, {(0, 1): 2.5, (1, 2): 1}),
        ("0 1 {'weight': 4, 'length': 7}\n1 2 {'length': 3}\n", {"weight": "length"}, {(0, 1): 7, (1, 2): 3}),
        ("% sym posweighted\n% 2 4 4\n1\t2\t0.5\t1200\n2\t3\t2\t1300\n", {}, {(0, 1): 0.5, (1, 2): 2}),
        ("c roads\np sp 3 4\na 1 2 5\na 2 1 5\na 2 3 7\na 3 2 7\n", {}, {(0, 1): 5, (1, 2): 7}),
        ("30 10\n10 20\n", {"order": "file"}, {(0, 1): 1, (1, 2): 1}),
    ],
)
def test_other_graphs(text, options, right, file):
    assert edges(io.read_graph(file(text), **options).matrix) == right


def test_a_marked_file_that_is_cut_short(file):
    with pytest.raises(sr.InputError, match="cut short"):
        io.read_graph(file("p edge 4 4\ne 1 2\ne 2 3\ne 3 4\n"))


@pytest.mark.filterwarnings("error")
def test_a_vector_without_ids_on_a_graph_that_was_sorted(file):
    path, vector = CASES / "unsorted.gal", file("1.5\n2.5\n3.5\n")
    with pytest.warns(sr.AccuracyWarning, match='order="file"'):
        io.read_vectors(vector, 3, io.read_graph(path).labels)
    labels = io.read_graph(path, order="file").labels
    assert labels == ["30", "10", "20"]
    (
        io.read_vectors(vector, 3, labels),
        io.read_vectors(vector, 3, io.read_graph(CASES / "commented.graph").labels),
    )
    assert io.read_vectors(file("id,h\n30,1\n10,2\n20,3\n"), 3, io.read_graph(path).labels).tolist() == [
        2,
        3,
        1,
    ]
