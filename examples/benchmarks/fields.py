"""The cost of conditioning and of the first logpdf on a 100³ grid, against the plain field and its draws."""

import argparse
import time

import numpy as np

import sddroot as sr

DRAWS = 64


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def rows(side, tol):
    """(what, seconds, the seconds it is held against, the most that the ratio should be)."""
    matrix, rng = sr.gallery.sddm(sr.gallery.grid3d(side), 1e-3), np.random.default_rng(0)
    field, setup = timed(lambda: sr.GaussianField(matrix, tol=tol, draws=DRAWS, rng=0))
    point, drawing = timed(lambda: field.sample(DRAWS, rng=1)[0].copy())
    plain, count = setup + drawing, field.n // 100
    yield f"set-up, by {field.factor.method}", setup, None, None
    yield f"{DRAWS} draws", drawing, None, None
    indices = rng.choice(field.n, count, replace=False)
    for kind, noise in (("exact", 0.0), ("noisy", 0.1)):
        _, seconds = timed(
            lambda noise=noise: field.condition(indices, point[indices], noise_variance=noise).sample(
                DRAWS, rng=2
            )
        )
        yield (
            f"{count:,} {kind} observations and {DRAWS} draws, against set-up and draws",
            seconds,
            plain,
            1.5,
        )
    _, seconds = timed(lambda: field.logpdf(point))
    error = field.log_determinant().standard_error / 2
    yield f"first `logpdf` (standard error {error:.2g}), against the draws", seconds, drawing, 1.0


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a 22³ grid")
parser.add_argument("--tol", type=float, default=1e-6)
arguments = parser.parse_args()
side = 22 if arguments.small else 100
if not arguments.small:
    list(rows(40, arguments.tol))  # compiles the kernels
print(
    f"Grid {side}³, slack 1e-3, tol {arguments.tol:g}.\n\n| step | seconds | ratio | target |\n|---|---|---|---|"
)
for what, seconds, against, target in rows(side, arguments.tol):
    ratio = f"{seconds / against:.2f} | ≤ {target:g}" if against else " | "
    print(f"| {what} | {seconds:.2f} | {ratio} |", flush=True)
