"""Conjugate gradients by themselves. `Solver` starts them again until it is content, which would hide an early stop."""

import numpy as np
import pytest

from sddroot import gallery
from sddroot.core import blocks
from sddroot.core.inputs import symmetric_split
from sddroot.solvers.cg import conjugate_gradients


@pytest.mark.parametrize("energy", [False, True])
@pytest.mark.parametrize("rtol", [1e-2, 1e-8])
def test_the_iteration_stops_at_the_first_step_that_meets_rtol(rtol, energy):
    M = gallery.sddm(gallery.grid2d(12, decades=4), 0.01)
    b, inverse = blocks.pack(np.random.default_rng(0).standard_normal((144, 1))), 1 / M.diagonal()
    weights = inverse if energy else np.ones(144)

    def iterate(max_steps):
        return conjugate_gradients(
            symmetric_split(M), lambda r: blocks.scaled(r, inverse), b, rtol, max_steps, energy=energy
        )

    def shrinkage(x):
        return np.sqrt(weights @ (b - M @ x) ** 2 / (weights @ b**2)).item()

    done = iterate(1000)
    assert done.converged and shrinkage(done.x) <= rtol
    short = iterate(done.steps - 1)
    assert not short.converged and shrinkage(short.x) > rtol
