"""The log evidence, as a number with a standard error."""

import numpy as np

from sddroot.saved import reducing

LOG_TWO_PI = float(np.log(2 * np.pi))


@reducing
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
