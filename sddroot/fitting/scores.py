"""How well values agree with their predictions."""

from typing import Any

import numpy as np

from sddroot.core.blocks import Array
from sddroot.gaussian.estimates.variances import Prediction

# A normal variable stays within so many deviations 95% of the time.
NORMAL_95 = 1.959964


def scores(values: Array, predicted: Prediction, noise: Any) -> dict[str, float]:
    """The root mean square error, and the share of values within their 95% intervals, which count the noise."""
    errors = values - predicted.mean
    is_covered = np.abs(errors) <= NORMAL_95 * np.sqrt(predicted.values + noise)
    return {"rms_error": float(np.sqrt(np.mean(np.square(errors)))), "coverage": float(is_covered.mean())}
