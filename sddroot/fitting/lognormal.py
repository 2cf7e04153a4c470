"""Positive values whose logarithms are the Gaussian field."""

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError


def logarithms(values: Array, noise: Array | None) -> tuple[Array, Array | None]:
    """With the noise variances of the logarithms that give each value its relative error."""
    if len(wrong := np.flatnonzero(values <= 0)):
        raise InputError(
            f"{len(wrong):,} of the values are not positive, and have no logarithm: the first is "
            f"{values[wrong[0]]:g}, at point {wrong[0]} (counting from 0).",
            "Replace or drop them, or fit the values themselves.",
        )
    return np.log(values), None if noise is None else np.log1p(noise / np.square(values))


def transformed_back(arrays: dict[str, Array]) -> dict[str, Array]:
    """From the mean, sd, sd_standard_error and perhaps the draws of a Gaussian, those of its exponential."""
    centre, spread = arrays["mean"], arrays["sd"]
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.exp(centre + spread**2 / 2)
        growth = np.expm1(spread**2)
        # The derivative of the deviation by that of the logarithm.
        slope = (
            mean
            * (1 + 2 * growth)
            / np.sqrt(np.divide(growth, spread**2, np.ones(len(mean)), where=growth > 0))
        )
        found = {
            "mean": mean,
            "sd": mean * np.sqrt(growth),
            "sd_standard_error": slope * arrays["sd_standard_error"],
            "median": np.exp(centre),
            "log_mean": centre,
            "log_sd": spread,
        } | ({"draw": np.exp(arrays["draw"])} if "draw" in arrays else {})
    if not all(np.isfinite(array).all() for array in found.values()):
        raise AccuracyError(
            f"the logarithms reach a mean of {centre.max():.3g} and a deviation of {spread.max():.3g}, so the values "
            "overflow float64.",
            "A variance that you give has to be that of the logarithms.",
        )
    return found
