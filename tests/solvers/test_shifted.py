import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import schur
from sddroot.core.columns import map_columns
from sddroot.core.inputs import symmetric_split
from sddroot.core.lanczos import first_spectrum, spectra_by_lane
from sddroot.solvers.shifted import Shifted, eliminate_edges, spectra_together


@pytest.mark.parametrize("name", ["grid3d:7,decades=6", "power_law:400", "grid2d:20"])
@pytest.mark.parametrize("count", [3, 8])
def test_shifts_that_are_measured_together_each_get_their_own_spectrum(name, count):
    rng = np.random.default_rng(count)
    matrix = gallery.from_name(name).matrix
    split, n = symmetric_split(matrix), matrix.shape[0]
    edges, mass = eliminate_edges(split, rng), rng.uniform(0.1, 2, n)
    shifts = np.geomspace(1e-3, 1, count) * split.diagonal.mean()
    slacks = [(split.slack + shift * mass)[edges.order] for shift in shifts]
    for shift, slack, estimates in zip(shifts, slacks, spectra_together(edges, slacks, rng), strict=True):
        Z = map_columns(Shifted(edges, slack).apply, np.eye(n), n)
        low, high = np.linalg.eigvalsh(Z.T @ ((matrix + sp.diags_array(shift * mass)) @ Z))[[0, -1]]
        spectrum = first_spectrum(estimates, lambda found: found.condition < 1.001 * found.seen_condition)
        assert spectrum.low <= low * (1 + 1e-12) and high <= spectrum.high * (1 + 1e-12)
        assert (spectrum.seen_low, spectrum.seen_high) == pytest.approx((low, high), rel=1e-3)


def test_a_column_that_is_exhausted_leaves_the_others_running():
    values = np.c_[np.zeros(200), np.linspace(1, 5, 200)]
    start = np.random.default_rng(0).standard_normal((200, 2))
    spent, running = spectra_by_lane(lambda x: values * x, start)
    assert [spectrum.steps for spectrum in spent] == [1]
    spectrum = first_spectrum(running, lambda found: found.steps >= 100)
    assert (spectrum.seen_low, spectrum.seen_high) == pytest.approx((1, 5), rel=1e-6)


def test_a_power_measures_its_shifts_by_blocks_and_meets_its_error(monkeypatch):
    groups = []

    def counted(edges, slacks, rng):
        groups.append(len(slacks))
        return spectra_together(edges, slacks, rng)

    monkeypatch.setattr(schur, "spectra_together", counted)
    matrix = gallery.from_name("grid3d:7,decades=6").matrix
    factor = sr.root_factor(matrix, -2, method="schur", tol=1e-7, rng=0)
    values, vectors = np.linalg.eigh(matrix.toarray())
    whitened = (vectors * values**0.25).T @ (factor @ np.eye(len(values)))
    assert groups[0] == 8 and len(groups) == 2
    assert np.abs(np.log(np.linalg.eigvalsh(whitened @ whitened.T))).max() <= factor.error <= 1e-7
