"""Between a field and its saved description, whose names are the format and never change.

Every description has power, threads, labels, islands, notes, scale_error, trend, paired, mean, factor, error (or None)
and precision. A field from a factor has the precision None, and any other also has:

- precision: split, power, tol, mass, guide and least; or lattice (sides, weights, periodic), slack, power and tol;
- settings: method, tol, draws, key and lump;
- location and is_potential;
- evidence: None, or rows, values, variances, covariates, kinds and log_constant;
- prior_mean and prior_factor: None where they are to be found again, or are the field's own.
"""

from typing import Any

from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.models import Model, Settings
from sddroot.gaussian.posteriors.posterior import Posterior
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.gaussian.precisions.spectral import Lattice, Spectral
from sddroot.gaussian.prior import Prior
from sddroot.saved.kinds import Fields

_ATTRIBUTES = {name: name for name in ("power", "threads", "labels", "islands", "factor")} | {
    name: f"_{name}" for name in ("notes", "scale_error", "trend", "paired")
}


def describe(field: GaussianField) -> Fields:
    """With the factor, so that the field is the same operator wherever and whenever it is loaded."""
    description = {name: getattr(field, attribute) for name, attribute in _ATTRIBUTES.items()}
    description |= {"mean": field.mean, "error": field.error, "precision": None}
    if (distribution := field._distribution) is None:
        return description
    model = distribution.model
    if isinstance(model.precision, Spectral):
        lattice = _taken(model.precision.grid, "sides weights periodic")
        precision = {"lattice": lattice} | _taken(model.precision, "slack power tol")
    else:
        precision = _taken(model.precision, "split power tol mass guide least")
    description |= {"precision": precision, "settings": _taken(model.settings, "method tol draws key lump")}
    description |= _taken(model, "location is_potential")
    if not isinstance(distribution, Posterior):
        return description | {"evidence": None, "prior_mean": None, "prior_factor": None}
    return description | {
        "evidence": _taken(model.evidence, "rows values variances covariates kinds log_constant"),
        "prior_mean": distribution.prior.mean,
        "prior_factor": distribution.prior.saved_factor,
    }


def build(cls: type[GaussianField], description: Fields) -> GaussianField:
    field = cls.__new__(cls)
    vars(field).update({attribute: description[name] for name, attribute in _ATTRIBUTES.items()})
    field.mean = description["mean"]
    field.mean.flags.writeable = False
    field.n = len(field.mean)
    field._distribution = None
    if description["error"] is not None:
        field.error = description["error"]
    if description["precision"] is None:
        return field
    settings = Settings(**description["settings"])
    precision = _precision(description["precision"])
    model = Model.of(precision, settings, description["location"], description["is_potential"])
    if evidence := description["evidence"]:
        prior = Prior(model, description["prior_factor"], description["prior_mean"])
        field._distribution = Posterior.of(prior, Evidence(**evidence))
    else:
        field._distribution = Prior(model, field.factor.built, field.mean)
    return field


def _precision(description: Fields) -> PowerPrecision:
    if "lattice" not in description:
        return MatrixPower(**description)
    return Spectral(
        Lattice(**description["lattice"]), *(description[name] for name in ("slack", "power", "tol"))
    )


def _taken(part: Any, names: str) -> Fields:
    return {name: getattr(part, name) for name in names.split()}
