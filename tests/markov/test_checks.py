from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from sddroot.core.errors import InputError
from sddroot.markov import generator, root
from sddroot.markov.checks import check_transitions

pytestmark = pytest.mark.filterwarnings("error")
P = np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0, 0, 1]])


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.mark.parametrize(
    "form", [np.asfortranarray, np.ndarray.tolist, sp.csr_matrix, sp.coo_array, sp.lil_array, sp.dia_array]
)
def test_every_form_gives_the_same_chain(form):
    assert np.abs(check_transitions(form(P), dense=True).matrix - P).max() <= 1e-15
    assert sp.issparse(check_transitions(form(P)).matrix) == sp.issparse(form(P))


def test_sparse_input_is_tidied_in_a_copy():
    untidy = sp.csr_array(([0.5, 0.0, 0.501, -1e-17, 1.0], [1, 0, 1, 0, 1], [0, 3, 5]), shape=(2, 2))
    chain = check_transitions(untidy)
    assert (chain.matrix.data.tolist(), chain.matrix.indices.tolist()) == ([1, 1], [1, 1])
    assert untidy.data.tolist() == [0.5, 0.0, 0.501, -1e-17, 1.0]
    assert "set to zero" in chain.notes[0]
    assert "row 0, summed to 1.001" in chain.notes[1]


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[1, 0], [np.nan, 1]], "row 1, column 0 is nan. Write 0"),
        ([[1, np.inf], [0, 1]], "row 0, column 1 is inf"),
        ([[1, 0], [1.1, -0.1]], "row 1, column 1 is negative"),
        (100 * P, "percentages: divide them by 100"),
        (P.T, "pass the transpose"),
        (100 * P.T, "transpose, divided by 100"),
        ([[0.99, 0.015], [0.01, 0.985]], "pass the transpose"),
        ([[0.5, 0.5], [0, 0]], "row 1 sums to 0, not 1. If that state is absorbing"),
        ([[0.8, 0.1], [0, 1]], "row 0 sums to 0.9, not 1. Add the missing state"),
        ([[30, 4], [1, 7]], "counts"),
        ([[1e308, 1e308], [0, 1]], "row 0 sums to inf"),
        ([[0.5, 0.5]], "square"),
        ([[1j, 0], [0, 1]], "real probabilities"),
    ],
)
def test_bad_matrices_are_refused_with_place_and_remedy(form, bad, message):
    with pytest.raises(InputError, match=message):
        check_transitions(form(bad))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[1], [0, 1]], "differ in length"),
        ([[1, "-"], [0, 1]], "row 0, column 1 holds '-'"),
        ("ratings.csv", "read_transitions"),
        (None, "square"),
        (np.zeros((0, 0)), "square"),
        (np.ma.masked_equal(P, 0), "masked"),
        (aslinearoperator(P), "LinearOperator"),
        (SimpleNamespace(matrix=P, labels=["a"]), "1 labels"),
    ],
)
def test_what_is_no_matrix_is_refused(bad, message):
    with pytest.raises(InputError, match=message):
        check_transitions(bad)


def test_a_huge_sparse_chain_is_refused_before_it_is_made_dense():
    with pytest.raises(InputError, match="at most 2,000"):
        root(sp.coo_array((10**8, 10**8)), 2)


def test_labels_of_a_result_are_kept():
    assert root(SimpleNamespace(matrix=P, labels=["A", "B", "D"]), 2).labels == ("A", "B", "D")


def test_frames_are_aligned_and_come_back_labelled(pd):
    names = ["good", "matrix", "default"]
    frame = pd.DataFrame(P, index=pd.Index(names, name="from"), columns=names)[names[::-1]]
    result = root(frame, 4)
    assert result.labels == tuple(names)
    assert "order of the rows" in result.notes[0]
    assert list(frame.columns) == names[::-1]
    assert np.array_equal(result.matrix, root(P, 4).matrix)
    assert result.simulate(["default"], 2).tolist() == [[2, 2, 2]]
    for table in (result.matrix, generator(frame).matrix, generator(frame).transition(2)):
        assert (list(table.index), list(table.columns), table.index.name) == (names, names, "from")


def test_frames_as_read_csv_leaves_them(pd):
    numbered = pd.DataFrame(P[:, ::-1], index=[1, 2, 3], columns=["3", "2", "1"])
    assert np.abs(check_transitions(numbered).matrix - P).max() <= 1e-15
    assert check_transitions(pd.DataFrame(P, columns=list("abc"))).labels == ("a", "b", "c")


def test_bad_frames_are_refused_by_label(pd):
    for frame, message in [
        (pd.DataFrame(P, index=list("abc"), columns=list("abd")), "row 'c' has no column"),
        (pd.DataFrame(P, index=list("aab"), columns=list("aab")), "two rows are labelled 'a'"),
        (pd.DataFrame(P).reset_index(), "index_col=0"),
        (pd.DataFrame([[1, None], [0, 1]], list("ab"), list("ab"), dtype="Float64"), "row 'a', column 'b'"),
    ]:
        with pytest.raises(InputError, match=message):
            check_transitions(frame)
