"""Fit a Matérn field to scattered heights, map them with their uncertainty, and draw a terrain that fits them.

The heights are from the USGS elevation model of the Jacksboro fault, Tennessee, which ships with matplotlib. The rest
of the model is held back, to check the map.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure
from scipy.optimize import minimize

import sddroot as sr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the picture goes")
parser.add_argument("--small", action="store_true", help="a quick run on a small problem")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)
count, side = (200, 24) if arguments.small else (3000, 180)

heights, rng = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float), np.random.default_rng(0)
rows, columns = np.indices(heights.shape)
places = np.c_[0.0745 * columns.ravel(), -0.0925 * rows.ravel()]  # 3 seconds of arc, in km
seen = rng.choice(heights.size, count, replace=False)

mesh = sr.Mesh.box(places.min(axis=0) - 4, places.max(axis=0) + 4, (side, side))
A, y = mesh.projector(places[seen]), heights.ravel()[seen]


def posterior(logs):
    reach, variance, noise = np.exp(logs)
    prior = sr.matern(mesh, range=reach, variance=variance, rng=0)
    return prior.observe(A, y, noise_variance=noise, covariates=1)  # with an unknown mean


start = np.log([5, y.var(), y.var() / 20])
fit = minimize(
    lambda logs: -posterior(logs).log_evidence / count,
    start,
    method="BFGS",
    options={"eps": 1e-5, "gtol": 1e-4},
)
(reach, variance, noise), field = np.exp(fit.x), posterior(fit.x).with_trend(1)
print(f"range {reach:.2f} km, standard deviation {variance**0.5:.0f} m, noise {noise**0.5:.1f} m")

everywhere = mesh.projector(places)
mean, deviation, draw = (
    (everywhere @ values).reshape(heights.shape)
    for values in (field.mean, field.variances().deviations, field.sample(1, rng=rng)[0])
)
misses = np.delete((mean - heights).ravel(), seen)
covered = np.abs(misses) <= 1.96 * np.sqrt(np.delete(deviation.ravel(), seen) ** 2 + noise)
print(
    f"of the heights held back, {covered.mean():.1%} lie in their 95% intervals; the error is {misses.std():.0f} m"
)

figure = Figure(figsize=(14, 3.7), layout="constrained")
*pictures, last = figure.subplots(1, 4, subplot_kw={"xticks": [], "yticks": []})
panels = {"true heights": heights, f"mean, from {count:,} of them": mean, "one draw": draw}
for axes, (title, values) in zip(pictures, panels.items(), strict=True):
    image = axes.imshow(values, cmap="terrain", vmin=0, vmax=heights.max(), aspect=0.0925 / 0.0745)
    axes.set_title(title)
figure.colorbar(image, ax=pictures, label="m")
figure.colorbar(last.imshow(deviation, cmap="magma", aspect=0.0925 / 0.0745), label="m")
last.set_title("standard deviation")
figure.savefig(arguments.folder / "terrain.png")
