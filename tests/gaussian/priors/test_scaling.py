import numpy as np
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery


def test_scaling_gives_each_component_and_each_island_the_variance_that_tau_asks_for():
    parts, expected = [gallery.grid2d(4, decades=1), gallery.path(5)], []
    for graph in parts:
        variances = np.linalg.pinv(gallery.laplacian(graph).toarray(), 1e-10, hermitian=True).diagonal()
        expected += list(variances / np.exp(np.log(variances).mean()))
    field = sr.icar(sp.block_diag([*parts, sp.csr_array((1, 1))]), tau=4, scale=True, rng=0)
    np.testing.assert_allclose(field.variances().values, np.r_[expected, 1] / 4, 1e-8)
