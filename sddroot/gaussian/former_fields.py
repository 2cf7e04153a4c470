"""Fields that earlier releases pickled. Their factor and mean stay as they are, and the rest is made again on demand.

`former_paths` loads each of their inner objects as a bare record of its attributes.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.gaussian.evidence import CONSTRAINT, LINEAR, VARIABLE, Evidence, selection
from sddroot.gaussian.models import Model, Settings
from sddroot.gaussian.posteriors.posterior import Posterior
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.gaussian.precisions.spectral import Lattice, Spectral
from sddroot.gaussian.prior import Prior


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled field, in the present layout."""
    if "_model" not in state:
        return state
    kept = ("power", "threads", "labels", "islands", "_notes", "_trend", "factor", "error", "n", "mean")
    model = state["_model"]
    present = {name: state[name] for name in kept if name in state} | {
        "_scale_error": state.get("_doubt", 0.0)
    }
    present["_sampler"] = replace(state["_sampler"], paired=False)  # so its draws stay the same too
    if model is None:
        return present | {"_distribution": None}
    potential = getattr(model, "potential", None)
    location = model.prior_mean if potential is None else potential
    prior = Prior(
        Model.of(_precision(model.prior), Settings(**vars(model.settings)), location, potential is not None)
    )
    vars(prior)["mean"] = model.prior_mean
    if model.law.precision is model.prior:
        vars(prior)["factor"] = model.law.built
    return present | {"_distribution": Posterior.of(prior, _evidence(model, state["n"]))}


def _precision(old: Any) -> PowerPrecision:
    if hasattr(old, "grid"):
        return Spectral(Lattice(**vars(old.grid)), old.slack, old.power, old.tol)
    return MatrixPower(old.split, old.power, old.tol, old.mass, getattr(old, "guide", None))


def _evidence(model: Any, n: int) -> Evidence:
    observed, constraints = model.observed, model.constraints
    evidence = Evidence.of(selection(observed.indices, n), observed.values, observed.variances, VARIABLE)
    if (readings := getattr(model, "readings", None)) is not None:
        kinds = np.full(len(readings.values), LINEAR)
        evidence += Evidence(readings.rows, readings.values, readings.variances, readings.covariates, kinds)
    exact = Evidence.of(
        sp.csr_array(constraints.rows), constraints.values, 0 * constraints.values, CONSTRAINT
    )
    exact.kinds[list(getattr(constraints, "observed", ()))] = LINEAR
    return replace(evidence + exact, log_constant=getattr(observed, "log_scatter", 0.0))
