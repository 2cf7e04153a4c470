import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from sddroot import InputError, io

A = np.array([[4.0, -1, 0, 0], [-1, 3, 0, 2], [0, 0, 0, 0], [0, 2, 0, 7]])
B = np.array([[1.0, 2, 0, 0], [0, 3, 0, 4], [5, 0, 0, 0], [0, 0, 6, 7]])
BANNER = "%%MatrixMarket matrix coordinate real "


def dense(path, **options):
    matrix = io.read_matrix(path, **options).matrix
    assert isinstance(matrix, sparse.csr_array) and matrix.dtype == np.float64
    return matrix.toarray()


@pytest.mark.parametrize("layout", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize(
    ("matrix", "symmetry"), [(B, "general"), (A, "symmetric"), (B - B.T, "skew-symmetric")]
)
def test_matrix_market_as_scipy_writes_it(layout, dtype, matrix, symmetry, tmp_path):
    scipy.io.mmwrite(tmp_path / "m.mtx", layout(matrix.astype(dtype)), symmetry=symmetry)
    assert_array_equal(dense(tmp_path / "m.mtx"), matrix)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n", [[1, 1], [1, 0]]),
        (BANNER + "general\n2 2 2\n1 1 1,5\n% remark\n\n2 2 2,5D+01\n", [[1.5, 0], [0, 25]]),
        (BANNER + "symmetric\n2 2 1\n1 2 3\n", [[0, 3], [3, 0]]),
        (BANNER + "general\n2 2 2\n1 2 3\n1 2 4\n", [[0, 7], [0, 0]]),
        (BANNER.upper() + "GENERAL\n2 2 0\n", [[0, 0], [0, 0]]),
    ],
)
def test_matrix_market_by_hand(text, expected, save):
    assert_array_equal(dense(save("m.mtx", text)), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "general\n2 2 2\n1 1 1\n", "promises 2 entries, and 1 follow"),
        (BANNER + "general\n2 2 1\n1 1 1\n2 2 1\n", "more follow"),
        (BANNER + "general\n2 2 1\n0 1 1\n", "line 3: row 0"),
        (BANNER + "general\n2 2 1\n1.5 1 1\n", "line 3: row 1.5"),
        (BANNER + "general\n2 2 1\n1 1 2x\n", "line 3, column 3"),
        (BANNER + "general\n2 2 1\n1 1 nan\n", "line 3, column 3"),
        (BANNER + "general\n2 2 1\n1 1 1 0\n", "line 3 should hold"),
        (BANNER + "general\n2 3 0\n", "no square matrix.*2 × 3"),
        (BANNER + "symmetric\n2 2 2\n1 2 1\n2 1 1\n", "'general'"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 0\n", "complex"),
        ("2 2 1\n1 1 1\n", "starts with a line"),
    ],
)
def test_faulty_matrix_market(text, message, save):
    with pytest.raises(InputError, match=message):
        io.read_matrix(save("m.mtx", text))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(layout, tmp_path):
    matrix = (
        sparse.bsr_array(B, blocksize=(2, 1)) if layout == "bsr" else sparse.csr_array(B).asformat(layout)
    )
    sparse.save_npz(tmp_path / "m.npz", matrix)
    assert_array_equal(dense(tmp_path / "m.npz"), B)


@pytest.mark.parametrize("array", [B, np.asfortranarray(B), B.astype(">f4"), B.astype(np.uint8), B + 0j])
def test_npy(array, tmp_path):
    np.save(tmp_path / "m.npy", array)
    assert_array_equal(dense(tmp_path / "m.npy"), B)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
def test_mat_picks_the_only_square_matrix(options, layout, tmp_path):
    xy = np.arange(8).reshape(4, 2) / 3
    scipy.io.savemat(tmp_path / "m.mat", {"n": 4, "K": layout(B), "xy": xy, "title": "mesh"}, **options)
    result = io.read_matrix(tmp_path / "m.mat")
    assert_array_equal(result.matrix.toarray(), B)
    assert_array_equal(result.coordinates, xy)


def test_mat_with_a_struct_as_suitesparse_ships_it(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"Problem": {"name": "x", "A": sparse.csc_array(B != 0), "id": 3}})
    assert_array_equal(dense(tmp_path / "m.mat"), B != 0)


@pytest.mark.parametrize("name", ["m.mat", "m.npz"])
def test_several_matrices_need_a_key(name, tmp_path):
    path = tmp_path / name
    scipy.io.savemat(path, {"A": A, "B": B}) if name == "m.mat" else np.savez(path, A=A, B=B)
    with pytest.raises(InputError, match=r"'B' \(4 × 4\).*key=\"A\""):
        io.read_matrix(path)
    with pytest.raises(InputError, match="no array of numbers named 'C'"):
        io.read_matrix(path, key="C")
    assert_array_equal(dense(path, key="B"), B)


def test_triangles_are_not_positions(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, elements=np.ones((4, 3)))
    assert io.read_matrix(tmp_path / "m.npz").coordinates is None


def test_mat_v73_names_the_conversion(save):
    with pytest.raises(InputError, match=r"v7\.3.*'-v7'"):
        io.read_matrix(save("m.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400)))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("5 2\n3 4\n", None),
        ("a,b\n5,2\n3,4\n", ["a", "b"]),
        ("a,5,2\nb,3,4\n", ["a", "b"]),
        ('"a" "b"\n"a" 5 2\n"b" 3 4\n', ["a", "b"]),
        (",0,1\n0,5,2\n1,3,4\n", ["0", "1"]),
        ("0,1\n5,2\n3,4\n", ["0", "1"]),
        ("1,5,2\n2,3,4\n", ["1", "2"]),
        ("id,20,10\n10,2,5\n20,4,3\n", ["10", "20"]),
        ('"","V1","V2"\n"1",5,2\n"2",3,4\n', ["1", "2"]),
        ("b,a,\n2,5,a\n4,3,b\n", ["a", "b"]),
        ("Year,2024\n,a,b,remark\na,5,2,fine\nb,3,4,\nSource: survey\n", ["a", "b"]),
        ("%,b,a\na,2,5\nb,4,3\n", ["a", "b"]),
    ],
)
def test_layouts_of_a_dense_table(text, labels, save):
    result = io.read_matrix(save("m.csv", text))
    assert (result.matrix.toarray().tolist(), result.labels) == ([[5, 2], [3, 4]], labels)


def test_a_blank_diagonal_is_not_mistaken_for_labels(save):
    path = save("m.csv", ",2,3\n2,,4\n3,4,\n")
    with pytest.raises(InputError, match="header=True or False"):
        io.read_matrix(path)
    assert_array_equal(dense(path, header=False), [[0, 2, 3], [2, 0, 4], [3, 4, 0]])


def test_a_row_cut_short_is_refused(save):
    with pytest.raises(InputError, match="line 3 has 2 cells"):
        io.read_matrix(save("m.csv", "1,2,3\n4,5,6\n7,8"))


@pytest.mark.parametrize("name", ["knot.mat", "airfoil.mat", "unit_square.mat", "1138_bus.mtx"])
def test_public_matrices_agree_with_scipy(name, data):
    path = data / "matrices" / name
    expected = scipy.io.loadmat(path)["A"] if name.endswith(".mat") else scipy.io.mmread(path)
    assert_array_equal(dense(path), expected.toarray())
