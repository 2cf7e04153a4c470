import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from sddroot import InputError, io
from tests.io.refusals import refused

LABELS = ["007", "20", "35"]
X = [1.5, -2.0, 3.0]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1.5\n-2\n3\n", None),
        ("potential\n1,5\n-2\n3\n", None),
        ("1.5 -2 3\n", None),
        (",0\n0,1.5\n1,-2\n2,3\n", None),
        ('"","x"\n"1",1.5\n"2",-2\n"3",3\n', None),
        ("35,3\n7,1.5\n20,-2\n", LABELS),
        ("FIPS,county,b\n35,Ash,3\n007,Elm,1.5\n20,Oak,-2\n", LABELS),
        ("b;id\n3;35\n1,5;007\n-2;20\n", LABELS),
    ],
)
def test_ways_to_write_a_vector(text, labels, save):
    assert io.read_vectors(save("b.csv", text), 3, labels).tolist() == X


def test_vectors_in_array_files(tmp_path):
    two = np.column_stack([X, X[::-1]])
    np.save(tmp_path / "b.npy", two)
    scipy.io.mmwrite(tmp_path / "b.mtx", two)
    scipy.io.savemat(tmp_path / "b.mat", {"A": np.eye(3), "b": X})
    assert_array_equal(io.read_vectors(tmp_path / "b.npy", 3), two)
    assert_array_equal(io.read_vectors(tmp_path / "b.mtx", 3), two)
    assert io.read_vectors(tmp_path / "b.mat", 3).tolist() == X
    with pytest.raises(InputError, match=r"with 4 rows.*3 × 2"):
        io.read_vectors(tmp_path / "b.npy", 4)


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("1,5\n-2,0\n3,0\n", "--decimal", {"decimal": ","}, X),
        ("1,5\n-2,0\n3,0\n", "--delimiter", {"delimiter": ","}, [[1, 5], [-2, 0], [3, 0]]),
        ("2 3\n0 1.5\n1 -2\n", "--ids", {"ids": True}, X),
        ("2024\n1.5\n-2\n3\n", "--header", {"header": True}, X),
    ],
)
def test_the_message_names_the_flag_that_settles_it(text, message, options, expected, save):
    with refused(message, options):
        io.read_vectors(save("b.csv", text), 3)
    assert io.read_vectors(save("b.csv", text), 3, **options).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,b\n007,1\n20,2\n", "'35' has 0 rows"),
        ("id,b\n007,1\n20,2\n20,3\n", "'20' has 2 rows"),
        ("7 1.5\n20 2\n36 3\n", "line 3: there is no vertex '36'"),
        ("1.5\nnan\n3\n", "line 2"),
    ],
)
def test_faulty_vectors(text, message, save):
    with pytest.raises(InputError, match=message):
        io.read_vectors(save("b.csv", text), 3, LABELS)


def test_observations(save):
    seen = io.read_observations(save("y.csv", "sd,id,value\n0.5,35,1\n2,7,-4\n"), 3, LABELS)
    assert_array_equal([seen.indices, seen.values, seen.noise_variance], [[2, 0], [1, -4], [0.25, 4]])
    plain = io.read_observations(save("y.txt", "2 1.5\n"), 3)
    assert (plain.indices.tolist(), plain.values.tolist(), plain.noise_variance) == ([2], [1.5], None)
    with pytest.raises(InputError, match='noise="variance" or "sd"'):
        io.read_observations(save("y.txt", "2 1.5 3\n"), 3)
    assert io.read_observations(save("y.txt", "2 1.5 3\n"), 3, noise="sd").noise_variance == [9]


@pytest.mark.parametrize("text", ["0,\n1,2\n2,3\n", "0,x\n1,2\n2,3\n", "3,1\n1,2\n", "-1,1\n1,2\n"])
def test_a_faulty_first_observation_is_not_taken_for_a_heading(text, save):
    with pytest.raises(InputError, match="line 1"):
        io.read_observations(save("y.csv", text), 3)


def test_pairs_and_ids(save):
    assert_array_equal(io.read_pairs(save("p.txt", "u v\n35 7\n20 20\n"), 3, LABELS), [[2, 1], [0, 1]])
    assert io.find_vertices([35, "007", " 20", 7.0], 3, LABELS).tolist() == [2, 0, 1, 0]
    assert io.find_vertices(["2", 0], 3, None).tolist() == [2, 0]
    for ids, labels in [(["3"], None), (["0"], LABELS), (["7"], ["07", "007", "8"])]:
        with pytest.raises(InputError, match="no vertex"):
            io.find_vertices(ids, 3, labels)
