import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from tests.cases import dense, power_error

SMALL = gallery.laplacian(gallery.grid2d(3, 0) + gallery.path(9))
SAVED = Path(__file__).parent / "version1"
CASES = [(method, q) for method in ("newton", "maclaurin", "schur", "exact", "rational") for q in (-1, 1, 2)]


@pytest.mark.parametrize(("method", "q"), CASES)
def test_a_loaded_factor_gives_the_same_products(tmp_path, method, q):
    factor = sr.root_factor(gallery.sddm(gallery.grid2d(7, 2)), q, method=method, tol=1e-3, rng=0)
    factor.save(tmp_path / "factor")
    z = np.random.default_rng(0).random((49, 3))
    for copy in (sr.load(tmp_path / "factor"), pickle.loads(pickle.dumps(factor))):
        assert np.array_equal(copy @ z, factor @ z) and np.array_equal(copy.T @ z, factor.T @ z)
        assert str(copy) == str(factor) and copy.error == factor.error


def version1_cases():
    """Between them, these hold every kind of part that the format has."""
    signed = sp.csr_array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1.5]])
    return {
        "newton": (SMALL, 1, "newton"),
        "schur": (signed, -1, "schur"),
        "rational": (gallery.sddm(gallery.path(4), 0.1), -2, "exact"),
        "diagonal": (gallery.sddm(gallery.power_law(1200), 1.0), -1, "auto"),
    }


@pytest.mark.parametrize("name", version1_cases())
def test_files_of_version_1_still_open(name):
    (matrix, q, _), factor = version1_cases()[name], sr.load(SAVED / f"{name}.npz")
    C = dense(factor)
    assert power_error(C @ C.T, matrix, 1 / q) <= factor.error + 1e-9 and factor.error <= 1e-3
    assert factor.method == {"rational": "exact"}.get(name, name)


def version2_cases():
    """A refined level, vertices in no group, and lumped chains as the solves of a root."""
    parts = sp.block_diag([gallery.grid2d(13, 2), gallery.star(9), sp.csr_array((2, 2))])
    return {
        "lumped": (gallery.sddm(parts, 1e-3), -1),
        "solves": (sp.csr_array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1.5]]), 3),
    }


@pytest.mark.parametrize("name", version2_cases())
def test_files_of_version_2_still_open(name):
    (matrix, q), factor = version2_cases()[name], sr.load(SAVED.with_name("version2") / f"{name}.npz")
    C = dense(factor)
    assert power_error(C @ C.T, matrix, 1 / q) <= factor.error + 1e-9 and factor.error <= 1e-6
    assert factor.method == "newton" and factor.levels[0].vertices >= matrix.shape[0]


@pytest.mark.parametrize(("options", "version"), [({}, 3), ({"step": "symmetric"}, 2), ({"lump": False}, 1)])
def test_a_file_has_the_earliest_version_that_holds_it(tmp_path, options, version):
    sr.inverse_sqrt(SMALL, method="newton", **options).save(tmp_path / "factor.npz")
    assert json.loads(np.load(tmp_path / "factor.npz")["header"].tobytes())["version"] == version


def test_damage_is_found_or_harmless(tmp_path):
    whole, path = (SAVED / "schur.npz").read_bytes(), tmp_path / "factor"
    expected, refused = dense(sr.load(SAVED / "schur.npz")), 0
    for place in range(0, len(whole), 23):
        path.write_bytes(whole[:place])
        with pytest.raises(sr.InputError, match="truncated or damaged"):
            sr.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert np.array_equal(dense(sr.load(path)), expected)
        except sr.InputError:
            refused += 1
    assert refused > len(whole) / 23 / 2


def edits(array, rng):
    """Ways to spoil an array: its type, its length, one entry, and the order of its entries."""
    yield from (
        array.astype(kind) for kind in (np.uint32, np.uint64, np.int8, np.float16) if array.dtype.kind == "i"
    )
    yield from (array[:-1], np.r_[array, array[-1:]], array[::-1])
    wild = [np.nan, np.inf, -1e300, 0, 17.3] if array.dtype.kind == "f" else [-1, 0, 1, 2**31 - 1, -(2**31)]
    for value in wild if len(array) else ():
        yield np.where(np.arange(len(array)) == rng.integers(len(array)), array.dtype.type(value), array)


def saved_cases():
    M, signs = gallery.sddm(gallery.grid2d(5, 1), 0.1), np.where(np.arange(25) % 3, 1.0, -2.0)
    general = dense(M) * np.outer(signs, signs)
    return {
        "lumped": (gallery.laplacian(gallery.grid2d(9)), -1, {"method": "newton", "step": "symmetric"}),
        "triangular": (gallery.laplacian(gallery.grid2d(9)), -1, {"method": "newton"}),
        "unlumped": (M[:3, :3], 1, {"method": "newton", "lump": False}),
        "sweeps": (general, -1, {"method": "schur"}),
        "borrowed": (general, -1, {"method": "newton"}),
        "diagonal": (gallery.sddm(1 - np.eye(9), 0.1), -1, {"method": "diagonal"}),
        "exact steps": (M, -1, {"method": "diagonal"}),
        "power": (M[:4, :4], -2, {"method": "exact"}),
        "rising power": (gallery.sddm(gallery.path(4), 1e-3), 2, {"method": "exact", "tol": 1e-2}),
    }


@pytest.mark.parametrize("name", saved_cases())
@pytest.mark.parametrize("checksum", [True, False])
@pytest.mark.sweep
def test_an_edit_of_any_array_is_refused_or_harmless(tmp_path, name, checksum):
    (matrix, q, options), path, rng = saved_cases()[name], tmp_path / "factor.npz", np.random.default_rng(0)
    sr.root_factor(matrix, q, rng=0, **options).save(path)
    arrays, expected = dict(np.load(path)), dense(sr.load(path))
    header = json.loads(arrays["header"].tobytes())
    if not checksum:  # as in the files of the first release
        del header["checksum"]
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    for member in sorted(set(arrays) - {"header"}):
        with np.errstate(over="ignore"):
            changes = list(edits(arrays[member], rng))
        for edited in changes:
            np.savez(path, **{**arrays, member: edited})
            try:
                found = dense(sr.load(path))
            except sr.InputError:
                continue
            assert np.isfinite(found).all(), member
            if checksum:
                assert np.array_equal(found, expected), member
            elif (
                name in ("sweeps", "diagonal")
                and arrays[member].dtype.kind == "i"
                and len(set(edited)) < len(edited)
            ):
                assert np.allclose(found @ found.T, expected @ expected.T, atol=1e-5), member


def test_later_versions_pickles_and_stray_indices_are_refused(tmp_path):
    arrays = dict(np.load(SAVED / "schur.npz"))
    header = json.loads(arrays["header"].tobytes())
    sweeps = header["factor"]["block_map"]["maps"][-1]["chain"]
    changes = {
        "format version 4": {
            "header": np.frombuffer(json.dumps({**header, "version": 4}).encode(), np.uint8)
        },
        "pickle": {"array0": np.array([{}], object)},
        "does not fit": {sweeps["indices"]["array"]: arrays[sweeps["indices"]["array"]] + 1000},
    }
    for message, change in changes.items():
        np.savez(tmp_path / "factor.npz", **{**arrays, **change})
        with pytest.raises(sr.InputError, match=message):
            sr.load(tmp_path / "factor.npz")
    with pytest.raises(sr.InputError, match="cannot read"):
        sr.load(tmp_path / "missing")
