"""Published figures, each to the digits printed."""

import numpy as np
import pytest
import scipy.linalg as la

from sddroot.core.errors import AccuracyError
from sddroot.markov import generator, root
from sddroot.markov.dense.principal import SchurForm
from tests.markov.chains import read_table, scaled


def test_nearest_generator_of_kreinin_and_sidelnikova(data):
    P = read_table(data / "transitions/published/moodys_1980-1999_kreinin.csv")
    P += np.diag(1 - P.sum(axis=1))
    result = generator(P)
    distances = 1e4 * la.norm(result.matrix - la.logm(P), axis=1)
    assert distances == pytest.approx([6.769, 0.032, 1.021, 0, 0, 0, 6.475, 0], abs=5e-4)
    assert 1e4 * result.max_error == pytest.approx(4.599, abs=5e-4)
    assert 1e4 * np.abs(result.transition(1) - P).mean() == pytest.approx(0.382, abs=5e-4)


def test_diagonal_adjustment_of_pfeuffer(data):
    counts = read_table(data / "transitions/cerep_sp2000_counts.csv")
    counts[-1, -1] = 1
    published = read_table(data / "transitions/published/cerep_sp2000_generator_DA.csv")
    assert generator(scaled(counts), method="diagonal").matrix == pytest.approx(published, abs=5e-4)


def test_principal_monthly_root_of_creditmetrics(data):
    P = read_table(data / "transitions/published/creditmetrics_input_percent.csv") / 100
    published = [0.00007, 0.00206, 0.99198, 0.00513, 0.00056, 0.00019, -0.00003, 0.00005]
    assert SchurForm(P).root(12)[2] == pytest.approx(published, abs=5e-6)
    with pytest.raises(AccuracyError, match=r"row 2, column 6 is -3\.3"):
        root(P, 12, method="principal")
