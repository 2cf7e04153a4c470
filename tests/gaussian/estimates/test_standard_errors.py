"""A standard error is the spread of its estimate over the seeds: neither less, nor more."""

import numpy as np
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery


def test_the_errors_of_the_deviations_are_their_spread():
    # The deviations are far from 1, where a wrong power of them would not show.
    M = 100 * gallery.sddm(gallery.grid2d(6, decades=1), 0.5)
    field, truth = sr.GaussianField(M, rng=0), np.sqrt(np.linalg.inv(M.toarray()).diagonal())
    found = [field.variances(exact=False, draws=64, rng=seed) for seed in range(40)]
    scores = np.array([(estimate.deviations - truth) / estimate.deviation_errors for estimate in found])
    assert 0.85 < np.sqrt(np.mean(scores**2)) < 1.2


def test_a_variable_that_is_known_has_no_error_in_its_deviation():
    variances = sr.Variances(np.array([0.0, 9.0]), np.array([0.0, 1.5]))
    assert variances.deviation_errors.tolist() == [0, 0.25]


def test_the_error_of_an_estimated_evidence_is_its_spread(monkeypatch):
    """White noise, observed through its differences on a grid. The cosine transform gives the evidence."""
    monkeypatch.setattr("sddroot.gaussian.plan.Plan.budget", 0)
    side, noise = 56, 2.0
    step, identity = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side), sp.eye_array(side)
    differences = sp.vstack([sp.kron(step, identity), sp.kron(identity, step)], "csr")
    waves = (2 * np.sin(np.pi * np.arange(side) / (2 * side))) ** 2
    log_determinant = (
        differences.shape[0] * np.log(noise) + np.log1p(np.add.outer(waves, waves) / noise).sum()
    )
    truth = -(differences.shape[0] * np.log(2 * np.pi) + log_determinant) / 2
    priors = (
        sr.GaussianField(sp.eye_array(side**2), method="schur", tol=1e-2, rng=seed) for seed in range(16)
    )
    found = [prior.observe(differences, 0.0, noise_variance=noise).log_evidence for prior in priors]
    misses, errors = np.array([(evidence - truth, evidence.standard_error) for evidence in found]).T
    assert 0.6 * errors.mean() < np.sqrt(np.mean(misses**2)) < 1.5 * errors.mean()
