"""Pickled fields and saved factors keep opening."""

import gzip
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sddroot as sr
from sddroot.chains import storage
from tests.cases import dense
from tests.promises import second_release
from tests.promises.fields import FIELDS, answers
from tests.promises.results import names_in

FOLDER = Path(__file__).parent / "fields1"
FIELDS2, FACTORS2 = FOLDER.with_name("fields2"), FOLDER.with_name("factors2")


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
    code = "import gzip, pickle, sys\nfor name in sys.argv[1:]: pickle.loads(pickle.load(gzip.open(name))[1]).sample(1)"
    subprocess.run([sys.executable, "-c", code, *FIELDS2.glob("*.gz")], check=True)


@pytest.mark.parametrize("name", second_release.FIELDS)
def test_a_pickle_of_the_second_release_answers_as_it_did(name):
    new, used, then = pickle.loads(gzip.decompress((FIELDS2 / f"{name}.pickle.gz").read_bytes()))
    fresh = second_release.FIELDS[name]()
    for field in (pickle.loads(new), pickle.loads(pickle.dumps(pickle.loads(used)))):
        assert np.array_equal(field.mean, then["mean"])
        assert names_in(pickle.dumps(field)) == {"sddroot.saved.restore"}
        for question, answer in second_release.answers(field, name).items():
            assert np.allclose(answer, then[question], rtol=1e-8, atol=1e-10), question
        assert str(field.factor) and (field.labels, field.notes) == (fresh.labels, fresh.notes)


@pytest.mark.parametrize("name", second_release.FACTORS)
def test_a_factor_of_the_second_release_gives_the_same_products(name):
    found, then = (
        second_release.products(sr.load(FACTORS2 / f"{name}.npz")),
        np.load(FACTORS2 / "products.npz"),
    )
    assert np.allclose(found, then[name], rtol=1e-10, atol=1e-12)


def test_those_factors_hold_every_kind_of_part_that_the_format_had():
    headers = (
        np.load(FACTORS2 / f"{name}.npz")["header"].tobytes().decode() for name in second_release.FACTORS
    )
    held = {kind for header in headers for kind in re.findall(r'"kind": "(\w+)"', header)}
    assert held == {name for name, kind in storage._kinds().items() if kind.version <= 2}
