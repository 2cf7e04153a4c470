"""A column of noise: the headings that it goes by, and the variances that it stands for."""

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.tables.records import Records

NOISE_KINDS = ("variance", "sd")

#: What a column holds, by its heading in lower-case letters and digits.
NOISE_HEADINGS = {
    **dict.fromkeys(("variance", "var", "noisevariance", "noisevar", "sigma2", "σ2", "σ²"), "variance"),
    **dict.fromkeys(("sd", "std", "stdev", "stddev", "standarddeviation", "noisesd", "sigma", "σ"), "sd"),
    **dict.fromkeys(("se", "stderr", "standarderror"), "sd"),
}


def noise_variances(records: Records, column: int | None, kind: str | None) -> np.ndarray | None:
    """The variances that a column of this kind gives, or None where there is no column."""
    if column is None:
        return None
    spread = records.numbers(column)
    if (wrong := (spread < 0) | (spread > 1e150)).any():
        place = records.table.place(records.rows[wrong.argmax()])
        raise InputError(f"{place}: the {kind} is negative or too large.", "Correct it.")
    return spread**2 if kind == "sd" else spread
