"""The cost of conditioning and of the first logpdf on a 100³ grid, against the plain field and its draws."""

from typing import Any

import numpy as np
from harness import SMALL, isolated, publish, timed

import sddroot as sr

DRAWS = 64


def rows(side: int) -> list[list[Any]]:
    matrix, rng = sr.gallery.sddm(sr.gallery.grid3d(side), 1e-3), np.random.default_rng(0)
    field, setup = timed(lambda: sr.GaussianField(matrix, draws=DRAWS, rng=0))
    point, drawing = timed(lambda: field.sample(DRAWS, rng=1)[0].copy())
    indices = rng.choice(field.n, field.n // 100, replace=False)

    def conditioned(kind: str, noise: float) -> list[Any]:
        seconds = timed(lambda: field.condition(indices, point[indices], noise_variance=noise).sample(DRAWS))[
            1
        ]
        ratio = f"{seconds / (setup + drawing):.2f} of set-up and draws"
        return [f"{len(indices):,} {kind} observations, then {DRAWS} draws", seconds, ratio]

    found = [[f"set-up, by {field.factor.method}", setup, ""], [f"{DRAWS} draws", drawing, ""]]
    found += [conditioned("exact", 0.0), conditioned("noisy", 0.1)]
    seconds, error = timed(lambda: field.logpdf(point))[1], field.log_determinant().standard_error / 2
    return [
        *found,
        [f"first `logpdf`, standard error {error:.2g}", seconds, f"{seconds / drawing:.2f} of the draws"],
    ]


def warm_rows() -> list[list[Any]]:
    small = rows(12 if SMALL else 36)
    return small if SMALL else rows(100)


if __name__ == "__main__":
    publish("fields", ["step", "seconds", "ratio"], isolated(warm_rows))
