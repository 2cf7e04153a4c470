"""The work and the memory of a reader grow in proportion to its file. Nothing here looks at a clock."""

import json
import sys
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sddroot import InputError, io
from sddroot.io import transitions
from sddroot.io.tables import moves


def lines_run(read, path):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        with suppress(InputError):
            read(path)
    finally:
        sys.settrace(before)
    return count


def peak_bytes(read, path):
    tracemalloc.start()
    try:
        with suppress(InputError):
            read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def joined(pattern, n, between=","):
    return between.join(pattern.format(k=k, next=(k + 1) % n) for k in range(n))


def ring(n):
    return "from,to,p\n" + joined("s{k},s{k},0.75\ns{k},s{next},0.25", n, "\n")


GROWING = {
    "further columns of points": (
        io.read_points,
        lambda n: f"x,y,value,{joined('c{k}', n)}\n" + f"1,2,3,{joined('{k}', n)}\n" * 2,
    ),
    "further columns of points, headed in a comment": (
        lambda path: io.read_points(path, value="v"),
        lambda n: f"# x,y,v,{joined('c{k}', n)}\n" + f"1,2,3,{joined('{k}', n)}\n" * 2,
    ),
    "further columns of a GeoEAS file": (
        io.read_points,
        lambda n: (
            f"Soil\n{n + 3}\nx\ny\nvalue\n" + joined("c{k}", n, "\n") + "\n1 2 3 " + joined("{k}", n, " ")
        ),
    ),
    "rows of points with gaps": (
        io.read_points,
        lambda n: "WKT,v\n" + joined("POINT ({k} 1),{k}.5\nPOINT ({k} 2),NA\nPOINT ({k} 3),-1e30", n, "\n"),
    ),
    "text below a wide heading": (
        io.read_matrix,
        lambda n: f"{joined('c{k}', n)}\nc1,1,2\n" + joined("w{k},x", n, "\n"),
    ),
}


@pytest.mark.parametrize("name", GROWING)
def test_work_is_linear(name, save):
    read, content = GROWING[name]
    _, usual, tenfold = (lines_run(read, save("a.csv", content(n))) for n in (40, 40, 400))
    assert tenfold < 12 * usual


def test_a_long_list_is_not_searched_again_for_each_line(save, monkeypatch):
    searched = []

    def counting(*values):
        searched.append(len(values[0]) if len(values) == 1 else 2)
        return max(*values)

    monkeypatch.setattr(moves, "max", counting, raising=False)
    with pytest.raises(InputError):
        io.read_transitions(save("a.csv", "node_1,node_2\n" + joined("{k},{next}", 500, "\n")))
    assert sum(searched) < 50 * 500


@pytest.mark.parametrize(
    "name, content",
    [
        ("ring.csv", ring(1500)),
        ("ring.json", json.dumps({f"s{k}": {f"s{k}": 0.75, f"s{k + 1}": 0.25} for k in range(1500)})),
        ("wide.csv", f",{joined('c{k}', 3000)}\nc0,{joined('1', 3000)}\nc1,{joined('2', 3000)}\n"),
    ],
    ids=["long", "json", "wide"],
)
def test_a_sparse_chain_stays_sparse(name, content, save):
    path = save(name, content)
    assert isinstance(io.read_transitions(path).matrix, sparse.csr_array)
    assert peak_bytes(io.read_transitions, path) < 200 * len(content)


@pytest.mark.parametrize(
    "content, options",
    [
        (ring(5), {}),
        ("from,to,p\na,b,0.1\nb,c,0.2\nb,b,0.8\nc,d,0\n", {}),
        ("from,to,n\na,a,5\na,b,1\nb,c,2\nb,b,9\n", {}),
        ("from,to,p\na,a,90%\nb,a,10%\nb,b,100%\n", {"orientation": "columns"}),
        ("from,to,rate\na,b,0.1\nb,c,0.2\nb,a,0.4\n", {"rates": True}),
    ],
)
def test_sparse_and_dense_readings_agree(content, options, save, monkeypatch):
    path = save("a.csv", content)
    dense = io.read_transitions(path, **options)
    monkeypatch.setattr(transitions, "is_mostly_absent", lambda *_: True)
    found = io.read_transitions(path, **options)
    assert isinstance(dense.matrix, np.ndarray)
    assert_allclose(sparse.csr_array(found.matrix).toarray(), dense.matrix)
    assert (found.labels, found.rounding) == (dense.labels, dense.rounding)
    np.testing.assert_equal(found.totals, dense.totals)


@pytest.mark.parametrize("total, last", [("Total", ""), ("Insgesamt", "Insgesamt,Insgesamt,4000\n")])
def test_totals_do_not_become_a_state_of_a_sparse_chain(total, last, save):
    lines = joined("s{k},s{k},3\ns{k},s{next},1\ns{k}," + total + ",4\n", 1000, "")
    lines += joined(total + ",s{k},4\n", 1000, "") * bool(last)
    with pytest.raises(InputError, match=f"'{total}' seems to stand for totals"):
        io.read_transitions(save("a.csv", "from,to,n\n" + lines + last))


@pytest.mark.parametrize("read", [io.read_transitions, io.read_points])
def test_short_rows_under_a_wide_heading_are_refused(read, save):
    content = joined("c{k}", 1100) + "\n" + joined("{k},1", 1100, "\n")
    with pytest.raises(InputError, match="1,100 cells wide"):
        read(save("a.csv", content))


@pytest.mark.parametrize(
    "name, content",
    [
        ("a.mtx", "%%MatrixMarket matrix coordinate real symmetric\n3000000 3000000 1\n2 1 1\n"),
        ("a.col", "p edge 3000000 1\ne 1 2\n"),
        ("out.a", "% sym unweighted\n1 2\n2 3000000\n"),
    ],
)
def test_millions_of_empty_rows_are_refused(name, content, save):
    with pytest.raises(InputError, match="nearly all its rows would be empty"):
        io.read_graph(save(name, content))


def test_a_stray_cell_does_not_become_a_state(save):
    found = io.read_transitions(save("a.csv", "0.9,0.1\n0.5,0.5\n\n\n,,,,,,,,1\n"))
    assert_allclose(found.matrix, [[0.9, 0.1], [0.5, 0.5]])
    assert "line 5, which stands apart" in found.notes[0]


def test_points_without_numbers_are_refused(save):
    with pytest.raises(InputError, match="cannot find"):
        io.read_points(save("a.csv", "name,town\nAda,Bonn\nBen,Cork\n"))
