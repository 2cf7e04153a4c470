"""How many decimal places some numbers were written with."""

import numpy as np

MOST_PLACES = 10
# Probabilities such as 0.5 and 1 are exact more often than rounded, so they count as having two places.
COARSEST = 0.005


def half_unit(values: np.ndarray) -> float:
    """Half a unit in the last decimal place that any of the values uses; 0 if they use more than ten."""
    sample = np.ravel(values)[:100_000]
    sample = sample[np.abs(sample) < 1e15]
    places = (k for k in range(MOST_PLACES + 1) if np.allclose(sample, sample.round(k), rtol=1e-14, atol=0))
    return next((0.5 * 10.0**-k for k in places), 0.0)
