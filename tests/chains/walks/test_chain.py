import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
from tests.cases import dense


@pytest.mark.parametrize(("method", "growth"), [("newton", 9 / 4), ("maclaurin", 3 / 2)])
def test_the_gap_grows_at_the_rate_of_the_method(method, growth):
    matrix = gallery.sddm(gallery.grid2d(14, 1), np.linspace(0, 1e-5, 196))
    scaling = matrix.diagonal() ** -0.5
    for density, slack in [(np.inf, 1e-3), (20, 0.03)]:
        factor = sr.inverse_sqrt(matrix, method=method, density=density, lump=False, rng=0)
        gaps = np.array([level.gap for level in factor.levels])
        assert gaps[0] == pytest.approx(
            np.linalg.eigvalsh(dense(matrix) * np.outer(scaling, scaling))[0], rel=1e-3
        )
        assert np.allclose(gaps[1:9] / gaps[:8], growth, rtol=slack)
    assert f"{factor.levels[3].edges:,}" in str(factor) and "contraction" in str(factor)
