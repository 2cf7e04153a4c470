import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from sddroot import InputError, io
from tests.io.refusals import refused

PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("name", "text", "labels"),
    [
        ("g.txt", "10 9\n9 2\n", ["2", "9", "10"]),
        ("g.txt", "http://example.org\n# From To\n1\t2\n2\t1\n2\t3\n3\t2\n", ["1", "2", "3"]),
        ("g.txt", "My small test graph\nu v\n1 2 # first\n2 3\n", ["1", "2", "3"]),
        ("g.txt", "1.0e+00 2.0e+00\n2 3.0e+00\n", ["1", "2", "3"]),
        ("g.txt", "a b {}\nb c {'weight': 1.0}\n", ["a", "b", "c"]),
        ("g.csv", 'node1,node2\na,"b\nb"\n"b\nb",c\n', ["a", "b\nb", "c"]),
        ("g.csv", "007,010\n010,011\n", ["007", "010", "011"]),
        ("g.csv", "ann,bob\nbob,cy\nann,bob\n", ["ann", "bob", "cy"]),
        ("g.csv", ",a,b\n0,1,2\n1,2,3\n", ["1", "2", "3"]),
        ("g.csv", "Weight,Target,Source,Type\n1,y,x,road\n1,z,y,rail\n", ["x", "y", "z"]),
        ("g.csv", ",x,y,z\nx,0,1,0\ny,1,0,1\nz,0,1,0\n", ["x", "y", "z"]),
        ("g.json", '[{"source": 1, "target": 2}, {"source": 2, "target": 3}]', ["1", "2", "3"]),
        ("g.graph", "3\n3 1 2\n1 1 2\n2 2\n1 3\n", ["1", "2", "3"]),
        ("g.dat", "3\n0 1 1\n1 2 0 2\n2 1 1\n", ["0", "1", "2"]),
        ("g.GAL", "0 3 layer NAME\nx 1\ny\ny 2\nx z\nz 1\ny\n", ["x", "y", "z"]),
        ("g.gwt", "3\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n", ["1", "2", "3"]),
    ],
)
def test_ways_to_write_a_path(name, text, labels, save):
    graph = io.read_graph(save(name, text))
    assert (graph.matrix.toarray().tolist(), graph.labels) == (PATH, labels)


@pytest.mark.parametrize(
    ("name", "text", "message", "options", "expected"),
    [
        (
            "g.txt",
            "5 7\n7 5\n7 9\n",
            r"from '7' to '9'.*--symmetrize",
            {"symmetrize": True},
            PATH,
        ),
        (
            "g.txt",
            "1 2 2\n2 1 3\n",
            "weighs 3, and its reverse weighs 2",
            {"symmetrize": True},
            [[0, 3], [3, 0]],
        ),
        ("g.graph", "2\n1 1 2\n2 0\n", "--symmetrize", {"symmetrize": True}, [[0, 1], [1, 0]]),
        ("g.txt", "1 2 2\n1 2 3\n", "--duplicates sum", {"duplicates": "sum"}, [[0, 5], [5, 0]]),
        ("g.txt", "3 2\n7 8\n8 9\n", "line 1 may count.*--header", {"header": True}, PATH),
        ("g.csv", "left,right\nx,y\ny,z\n", "line 1.*--header", {"header": True}, PATH),
        ("g.csv", "from,to,km,year\n1,2,4,1999\n", "--weight km", {"weight": "km"}, [[0, 4], [4, 0]]),
        ("g.txt", "0 1 0\n1 0 1\n0 1 0\n", "--format matrix", {"format": "matrix"}, PATH),
    ],
)
def test_the_message_names_the_flag_that_settles_it(name, text, message, options, expected, save):
    with refused(message, options):
        io.read_graph(save(name, text))
    assert_array_equal(io.read_graph(save(name, text), **options).matrix.toarray(), expected)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.txt", "1 2\n2 3\n3\n4 5\n5 6\n", "line 3"),
        ("g.txt", "1 2\n2 3 0.5\n3 4 1\n4 5 1\n", "line 1"),
        ("g.csv", "a,b,\nb,c,2\nc,d,3\n", "line 1"),
        ("g.txt", "1 2\n2 3 7\n3 4\n4 5\n5 6\n", "line 2 has an extra cell"),
        ("g.txt", "1 2 1\n2 3 -1\n", "line 2.*negative"),
        ("g.csv", "source,target\n1,2\nsource,target\n2,3\n", "comes again"),
        ("g.txt", "#py c\nc d\nd e\n", "line 1 may be a comment"),
        ("g.csv", "source,target\n#N/A,b\nb,c\n", "#N/A"),
        ("g.csv", "km,b,a\n0.5,2,1\n1.5,3,2\n2,4,3\n2,5,4\n", "not whole ones"),
        ("g.csv", "2,-1,0,0\n-1,2,0,0\n0,0,1,0\n0,0,0,1\n", "Laplacian"),
        ("g.graph", "3\n1 1 2\n2 1 1\n", "3 regions, and 2 follow"),
        ("g.graph", "2\n1 1 2\n2 1 5\n", "line 3: the neighbour '5'"),
        ("g.graph", "3 2\n2\n1 3\n2\n", "METIS"),
        ("g.gwt", "3\n70 80 1\n80 70 1\n", "island"),
    ],
)
def test_faulty_graphs(name, text, message, save):
    with pytest.raises(InputError, match=message):
        io.read_graph(save(name, text))


def test_a_self_loop_counts_once_and_islands_stay(save):
    assert_array_equal(io.read_graph(save("g.txt", "1 1 3\n1 2 2\n")).matrix.toarray(), [[3, 2], [2, 0]])
    for name, text in [("g.gal", "3\n1 1\n3\n2 0\n\n3 1\n1\n"), ("g.gwt", "3\n1 3 1\n3 1 1\n")]:
        graph = io.read_graph(save(name, text))
        assert (graph.labels, graph.matrix.sum(axis=0).tolist()) == (["1", "2", "3"], [1, 0, 1])


@pytest.mark.parametrize("line", ["{} {} {}", "{},{},{}", '"{}" , "{}" , {}', "{}\t{}\t{}\r"])
def test_a_long_list_is_read_alike_by_the_quick_and_the_careful_parser(line, save):
    n = 9000
    weights = np.random.default_rng(0).random(n)
    lines = [line.format(k, k + 1, w) for k, w in enumerate(weights)]
    expected = sparse.diags_array([weights, weights], offsets=[1, -1])
    for ending in ([], ["# a remark sends the last piece to the careful parser"]):
        graph = io.read_graph(save("g.txt", "\n".join(lines + ending)))
        assert graph.labels == [str(k) for k in range(n + 1)]
        assert (graph.matrix != expected).nnz == 0
    lines[8000] = line.format(1, 2, "heavy")
    with pytest.raises(InputError, match="line 8001, column 3"):
        io.read_graph(save("g.txt", "\n".join(lines)))


@pytest.mark.parametrize("spell", [str, "{}000000".format, "{:06}".format, "v{}".format, "-{}".format])
@pytest.mark.parametrize("last", ["007", "hub"])
def test_ids_of_a_long_list_stay_as_written(spell, last, save):
    pairs = [(spell(u), spell(v)) for u, v in np.sort(np.random.default_rng(0).integers(1, 3000, (9000, 2)))]
    pairs.append((pairs[0][0], last))
    graph = io.read_graph(save("g.txt", "".join(f"{u} {v}\n" for u, v in pairs)), header=False)
    found = {
        frozenset((graph.labels[u], graph.labels[v])) for u, v in zip(*graph.matrix.nonzero(), strict=True)
    }
    assert found == set(map(frozenset, pairs))


def test_names_keep_their_order_after_a_long_run_of_numbers(save):
    ids = [*map(str, range(110_005, 5, -1)), "hub"]
    assert (
        io.read_graph(save("g.txt", "".join(f"{u} {v}\n" for u, v in itertools.pairwise(ids)))).labels == ids
    )


@pytest.mark.parametrize("seed", range(10))
def test_edge_lists_that_networkx_writes(seed, tmp_path):
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(12, rng.integers(4, 30), seed=seed)
    graph.remove_nodes_from(list(nx.isolates(graph)))
    nx.set_edge_attributes(graph, {edge: rng.random() for edge in graph.edges}, "weight")
    (nx.write_edgelist if seed % 2 else nx.write_weighted_edgelist)(graph, tmp_path / "g.txt")
    assert_array_equal(
        io.read_graph(tmp_path / "g.txt").matrix.toarray(), nx.to_numpy_array(graph, sorted(graph))
    )


@pytest.mark.parametrize(
    ("name", "n", "edges"),
    [
        ("germany.graph", 544, 1416),
        ("scotland.graph", 56, 117),
        ("sids2.gal", 100, 231),
        ("ca-GrQc.txt", 5242, 14496),
        ("blogcatalog.mat", 10312, 333983),
    ],
)
def test_public_graphs_have_their_published_sizes(name, n, edges, data):
    matrix = io.read_graph(data / "graphs" / name).matrix
    assert (matrix.shape[0], sparse.triu(matrix).nnz) == (n, edges)


def test_public_graphs_in_detail(data):
    def read(name, **options):
        return io.read_graph(data / "graphs" / name, **options)

    assert (read("germany.graph").matrix != read("germany.adjacency").matrix).nnz == 0
    scotland = read("scotland.graph")
    assert [scotland.labels[k] for k in np.flatnonzero(scotland.matrix.sum(axis=1) == 0)] == ["6", "8", "11"]
    assert_array_equal(
        read("minnesota.mat").coordinates, scipy.io.loadmat(data / "graphs" / "minnesota.mat")["xy"]
    )
    with pytest.raises(InputError, match="symmetrize=True"):
        read("baltim_k4.gwt")
    assert read("baltim_k4.gwt", symmetrize=True).matrix.sum(axis=1).min() == 4
