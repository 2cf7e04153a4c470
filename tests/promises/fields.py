"""The fields that fields1/ holds as commit 784f00e pickled them. Those files are never written again.

Each file is a gzipped pickle of a field that has been used, and of what it answered then.
"""

import numpy as np
import scipy.sparse as sp

import sddroot as sr

GRAPH = sr.gallery.grid((4, 3), decades=1)
MATRIX = sr.gallery.sddm(GRAPH, 0.05)
MASS = np.linspace(1, 2, 12)


def _posterior():
    prior = sr.icar(GRAPH, labels=list("abcdefghijkl"), method="schur", rng=0)
    return prior.condition([0, 5], [1.0, -2.0], noise_variance=[0.0, 0.1])


def _matern():
    stiffness = sr.gallery.laplacian(GRAPH)
    prior = sr.matern(stiffness, range=30, smoothness=0.5, mass=MASS, dimension=2, method="exact", rng=0)
    return prior.condition([3], [0.5], noise_variance=0.2)


FIELDS = {
    "posterior": _posterior,
    "newton": lambda: sr.GaussianField(MATRIX, method="newton", rng=0).constrain(np.ones(12), 3.0),
    "matern": _matern,
    "root": lambda: sr.GaussianField(MATRIX, power=0.5, method="maclaurin", tol=0.1, rng=0),
    "diagonal": lambda: sr.GaussianField.from_factor(
        sr.inverse_sqrt(
            sp.diags_array([-1.0, 30, -1], offsets=[-1, 0, 1], shape=(1001, 1001)), draws=1, rng=0
        )
    ),
}


def answers(field):
    found = {"mean": field.mean, "draws": field.sample(2, rng=1), "variances": field.variances().values}
    if field.n < 100:
        found["logpdf"] = field.logpdf(found["draws"])
        found["conditioned"] = field.condition([7], [0.3], noise_variance=0.5).mean
    return found
