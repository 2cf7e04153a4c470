"""A file as people save it gives the same result as a clean one."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sddroot import InputError, io

NAMES = ["Zürich", "New York", "Genève", "AA+", "O'Brien", "Besançon", "x-1", "Åre"]


def respell(rows, rng):
    """A name and bytes for the rows, in a random one of the ways that people save a table."""
    delimiter = rng.choice([",", ";", "\t"])
    comma = delimiter != "," and rng.random() < 0.5
    quote, pad, gaps, margin = rng.random(4) < 0.3

    def cell(value):
        text = value if isinstance(value, str) else f"{value:.4f}".replace(".", "," if comma else ".")
        text = f'"{text}"' if quote else text
        return f" {text}  " if pad else text

    lines = [delimiter * int(margin) + delimiter.join(map(cell, row)) for row in rows]
    if gaps:
        lines.insert(rng.integers(1, len(lines)), rng.choice(["", "  ", delimiter * 3]))
    above = [
        [],
        ["# exported, by hand"],
        ["Quarterly figures", ""],
        ["Report" + delimiter * (len(rows[0]) - 1)],
    ]
    text = rng.choice(["\n", "\r\n", "\r"]).join(above[rng.integers(4)] + lines + [""] * rng.integers(3))
    data = text.encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "utf-32"])
    )
    name = rng.choice(["données.csv", "表.CSV", "a b.txt"])
    return (name + ".GZ", gzip.compress(data)) if rng.random() < 0.3 else (name, data)


@pytest.mark.parametrize("seed", range(60))
def test_every_reader_takes_every_spelling(seed, save):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, len(NAMES) + 1)
    names = rng.permutation(NAMES)[:n].tolist()
    P = rng.multinomial(10_000, rng.dirichlet(np.ones(n)), size=n) / 10_000
    square = [["", *names], *([name, *row] for name, row in zip(names, P, strict=True))]

    chain = io.read_transitions(save(*respell(square, rng)))
    assert chain.labels == names
    assert_allclose(chain.matrix, P, atol=1e-15)
    assert_array_equal(io.read_matrix(save(*respell(square, rng))).matrix.toarray(), P)

    weights = rng.integers(1, 10**7, n - 1) / 10_000
    edges = [["source", "target", "weight"], *zip(names, names[1:], weights, strict=False)]
    graph = io.read_graph(save(*respell(edges, rng)))
    assert graph.labels == names
    assert_array_equal(graph.matrix.toarray(), np.diag(weights, 1) + np.diag(weights, -1))
    assert_array_equal(io.read_pairs(save(*respell(edges, rng)), n, names), [range(n - 1), range(1, n)])

    order = rng.permutation(n)
    table = [["id", "value", "variance"], *([names[k], -P[k, 0], P[k, 1]] for k in order)]
    assert_array_equal(io.read_vectors(save(*respell(table, rng)), n, names), P[:, :2] * [-1, 1])
    seen = io.read_observations(save(*respell(table, rng)), n, names)
    assert_array_equal([seen.indices, seen.values, seen.noise_variance], [order, -P[order, 0], P[order, 1]])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\xa0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("−2,5", -2.5),
        ("(2.5)", -2.5),
        ("1.5D-02", 0.015),
        ("12,5 %", 0.125),
        ("1/4", 0.25),
        ("１．５", 1.5),
        ("'0.5", 0.5),
    ],
)
def test_spellings_of_a_number(cell, value, save):
    assert io.read_matrix(save("m.csv", f"{cell};0\n0;1\n")).matrix[0, 0] == value


@pytest.mark.parametrize("cell", ["1_000", "nan", "inf", "1e999", "0x10", "1.2.3", "#DIV/0!", "1O"])
def test_a_bad_number_is_refused_with_its_place(cell, save):
    with pytest.raises(InputError, match=r"m\.csv: line 3, column 3"):
        io.read_matrix(save("m.csv", f",a,b,c\na,1,0,0\nb,0,{cell},0\nc,0,0,1\n"))


@pytest.mark.parametrize(("cell", "as_point", "as_comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_a_mark_that_reads_both_ways_needs_the_flag(cell, as_point, as_comma, save):
    path = save("m.csv", f"1;0\n0;{cell}\n")
    with pytest.raises(InputError, match=r'line 2.*decimal="\." or ","'):
        io.read_matrix(path)
    assert io.read_matrix(path, decimal=".").matrix[1, 1] == as_point
    assert io.read_matrix(path, decimal=",").matrix[1, 1] == as_comma


def test_other_cells_settle_the_mark(save):
    assert io.read_matrix(save("m.csv", "0,5;0\n0;1.234\n")).matrix[1, 1] == 1234


def test_another_code_page_is_not_taken_for_windows_1252(save):
    path = save("m.csv", ",Москва,b\nМосква,1,0\nb,0,1\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 1.*encoding="):
        io.read_matrix(path)
    assert io.read_matrix(path, encoding="cp1251").labels == ["Москва", "b"]


def test_a_stray_byte_in_utf8_is_refused(save):
    with pytest.raises(InputError, match="encoding="):
        io.read_graph(save("g.csv", "source,target\nZürich,a\n".encode() + b"Z\xfcrich,b\n"))


def test_accents_typed_apart_are_the_same_vertex(save):
    assert io.read_graph(save("g.csv", "source,target\nZürich,a\nZu\u0308rich,b\n")).labels == [
        "Zürich",
        "a",
        "b",
    ]


def test_a_declared_delimiter_and_a_quoted_line_break(save):
    result = io.read_matrix(save("m.csv", 'sep=|\n"from\nto"|a,b|c\na,b|1|2\nc|3|4\n'))
    assert (result.labels, result.matrix.toarray().tolist()) == (["a,b", "c"], [[1, 2], [3, 4]])


def test_an_open_quote_does_not_swallow_lines(save):
    with pytest.raises(InputError, match="line 2: a quotation mark is never closed"):
        io.read_graph(save("g.csv", 'source,target\n"a,b\nb,c\n'))
