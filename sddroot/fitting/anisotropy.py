"""The ways to state an anisotropy, and the numbers by which one is fitted. Each gives a `Matern.metric`."""

from typing import Any

import numpy as np

from sddroot.core.arguments import one_of, real_array
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.fitting.survey import Survey
from sddroot.gaussian.priors.domains import checked_anisotropy

# A fitted range may differ by the square of this between two axes: enough for thin layers of rock.
LARGEST_STRETCH = 100.0


def checked_metric(anisotropy: Any, survey: Survey) -> Array | None:
    """None where it is to be fitted."""
    d = survey.places.shape[1]
    if anisotropy is None:
        return np.eye(d)
    if survey.geographic:
        raise InputError(
            "an anisotropy needs directions that are the same everywhere, and a sphere has none.",
            "Leave it out, or project the points to a plane first.",
        )
    if isinstance(anisotropy, str):
        one_of(anisotropy, "anisotropy", ["fit"])
        return None if d > 1 else np.eye(1)
    given = real_array(anisotropy, "anisotropy")
    if given.ndim == 2:
        return np.linalg.inv(np.linalg.cholesky(checked_anisotropy(given, d)))
    if given.ndim != 1 or len(given) not in (d, d + (d == 2)) or given[:d].min() <= 0:
        raise InputError(
            f"the anisotropy {given.tolist()} does not suit points with {d} coordinates.",
            "Give a positive factor on the range for each "
            f"axis{', and then perhaps the angle by which these are turned' * (d == 2)}.",
        )
    if len(given) == d:
        return np.diag(1 / given)
    cosine, sine = np.cos(np.radians(given[2])), np.sin(np.radians(given[2]))
    return np.array([[cosine, sine], [-sine, cosine]]) / given[:2, None]


def metric_limits(d: int) -> Array:
    """The largest size of each number of `metric_from`."""
    return np.r_[
        np.full(d - 1, np.log(LARGEST_STRETCH)), np.full(d * (d - 1) // 2, np.arcsinh(LARGEST_STRETCH))
    ]


def metric_from(numbers: Array, d: int) -> Array:
    """A shear and then a stretch that keep volumes, so the range is the geometric mean over the principal axes."""
    shear = np.eye(d)
    shear[np.triu_indices(d, 1)] = np.sinh(numbers[d - 1 :])
    return np.exp(np.r_[numbers[: d - 1], -numbers[: d - 1].sum()])[:, None] * shear
