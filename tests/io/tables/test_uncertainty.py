"""What a table of transitions says of its own uncertainty: the counts behind each row, and its last digit."""

import numpy as np
import pytest
import scipy.linalg

import sddroot as sr


@pytest.mark.parametrize(
    ("rule", "counts"),
    [
        (None, [[120, 30], [8, 32]]),
        ("rescale", [[120, 30], [8, 32]]),
        ("diagonal", [[170, 30], [8, 42]]),
        ("keep", [[120, 30, 50], [8, 32, 10]]),
    ],
)
def test_the_total_of_a_row_counts_the_moves_that_it_still_holds(save, rule, counts):
    table = sr.io.read_transitions(save("counts.csv", ",A,B,NR\nA,120,30,50\nB,8,32,10\n"), not_rated=rule)
    np.testing.assert_allclose(table.totals[:2], np.sum(counts, axis=1))
    np.testing.assert_allclose(table.totals[:2, None] * table.matrix[:2], counts)


@pytest.mark.parametrize(
    "text", ["0.9123,0.0877\n0.2501,0.7499\n", "91.23,8.77\n25.01,74.99\n", "91.23%,8.77%\n25.01%,74.99%\n"]
)
def test_the_rounding_is_that_of_a_probability_however_it_is_written(save, text):
    table = sr.io.read_transitions(save("chances.csv", text))
    np.testing.assert_allclose(table.matrix, [[0.9123, 0.0877], [0.2501, 0.7499]])
    assert table.rounding == pytest.approx(0.00005) and table.totals is None


def test_the_diagonal_takes_up_the_rounding_of_rates(save):
    table = sr.io.read_transitions(save("rates.csv", "-1.02,0.7,0.3\n0.2,-0.59,0.4\n0,0,0\n"), rates=True)
    expected = scipy.linalg.expm([[-1, 0.7, 0.3], [0.2, -0.6, 0.4], [0, 0, 0]])
    np.testing.assert_allclose(table.matrix, expected, atol=1e-13)
    assert any("missed 0 by up to 0.02;" in note for note in table.notes)
