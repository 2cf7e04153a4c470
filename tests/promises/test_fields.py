"""Pickled fields keep opening."""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cases import dense
from tests.promises.fields import FIELDS, answers

FOLDER = Path(__file__).parent / "fields1"


@pytest.mark.parametrize("name", FIELDS)
def test_a_released_pickle_answers_as_it_did(name):
    field, then = pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))
    for copy in (field, pickle.loads(pickle.dumps(field))):
        for question, answer in answers(copy).items():
            assert np.allclose(answer, then[question], rtol=1e-8, atol=1e-10), question
    C, fresh = dense(field.factor), FIELDS[name]()
    covariance = dense(fresh.factor) @ dense(fresh.factor).T
    assert np.abs(C @ C.T - covariance).max() <= (field.error + fresh.error) * covariance.max() + 1e-12
    assert str(field.factor) and (field.labels, field.notes) == (fresh.labels, fresh.notes)


def test_pickles_open_in_a_program_that_has_imported_nothing():
    code = "import gzip, pickle, sys\nfor name in sys.argv[1:]: pickle.load(gzip.open(name))[0].sample(1)"
    subprocess.run([sys.executable, "-c", code, *FOLDER.glob("*.gz")], check=True)
