"""The log evidence log p(y): the ratio of the normalising constants of a field with and without its observations.

Each constant is a Gaussian integral, so it follows from the integrand at its peak and from a determinant. Levels and
coefficients with a flat prior are integrated out with density 1, which gives the restricted likelihood.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sddroot.core.operators import Operator
from sddroot.core.split import EPSILON
from sddroot.gaussian.estimates.determinant import NEGLIGIBLE, Probing, log_determinant, of_precision
from sddroot.gaussian.posteriors.evidence import Observed, log_normal
from sddroot.gaussian.posteriors.model import Model
from sddroot.gaussian.precision import Precision

LOG_TWO_PI = float(np.log(2 * np.pi))


class LogEvidence(float):
    """log p(y): the log-density of the observations under the prior. It is a float.

    Attributes
    ----------
    standard_error : float
        0 where the value is exact to rounding.

    Examples
    --------
    >>> import sddroot as sr
    >>> evidence = sr.GaussianField([[1.0]]).condition([0], [0]).log_evidence
    >>> round(evidence, 4), evidence.standard_error
    (-0.9189, 0.0)
    """

    standard_error = 0.0


def log_evidence(model: Model, probing_for: Callable[[Precision], Probing]) -> LogEvidence:
    after, after_error = _log_constant(model, probing_for(model.law.precision))
    prior, imposed = model.prior, model.binding.imposed
    if len(imposed):
        bare = replace(model, observed=Observed(), readings=None).observing(Observed(), None, imposed)
        before, before_error = _log_constant(bare, probing_for(prior))
    else:
        value, error = of_precision(prior, None, probing_for(prior))
        before, before_error = ((prior.n - prior.null_space.shape[1]) * LOG_TWO_PI - value) / 2, error / 2
    # The two estimates share their probes, so their errors mostly cancel; the sum is an upper bound.
    result, error = LogEvidence(after - before), after_error + before_error
    result.standard_error = error if error > NEGLIGIBLE else 0.0
    return result


def _log_constant(model: Model, probing: Probing) -> tuple[float, float]:
    """log ∫ exp(−½·energy of the prior)·likelihood·δ(exact rows), and its standard error."""
    noisy, fit, determinant = model.noisy, model.regression, log_determinant(model, probing)
    shift, gaps = model.mean - model.prior_mean, noisy.values - noisy.rows @ model.mean
    volume = model.dimension * LOG_TWO_PI - determinant.value
    if fit is not None:
        gaps -= noisy.covariates @ fit.coefficients
        volume += len(fit.coefficients) * LOG_TWO_PI - fit.log_gram
    if model.kriging is not None and len(model.binding):
        rows = np.delete(model.binding.rows, model.observed.exact.indices, 1)
        rank = model.kriging.conditions.exact - len(model.kriging.conditions.observed.exact)
        volume -= 2 * float(np.log(np.linalg.svd(rows, compute_uv=False)[:rank]).sum())
    energy = float(shift @ Operator(model.prior.product).matvec(shift)) if shift.any() else 0.0
    rounding = float(((EPSILON * noisy.values) ** 2 / noisy.variances).sum())
    value = (volume - energy) / 2 + log_normal(gaps, noisy.variances) + model.observed.log_scatter
    return value, determinant.standard_error / 2 + rounding
