"""Matérn fields of several smoothnesses, and their covariance against the formula."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import gamma, kv

import sddroot as sr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the picture goes")
parser.add_argument("--small", action="store_true", help="a quick run on a small problem")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)

side, reach = 40 if arguments.small else 256, 0.2
centre = np.zeros((side, side))
centre[side // 2, side // 2] = 1
distances = np.arange(side // 3) / side

figure = Figure(figsize=(13, 5.8), layout="constrained")
grid = figure.subplots(2, 4, height_ratios=[3, 2], sharey="row")
for (above, below), nu in zip(grid.T, (0.5, 1.0, 1.5, 2.0), strict=True):
    field = sr.matern((side, side), range=reach, smoothness=nu, spacing=1 / side, tol=1e-2, draws=3, rng=0)
    covariance = (field.factor @ (field.factor.T @ centre.ravel())).reshape(side, side)[
        side // 2, side // 2 :
    ]
    print(f"smoothness {nu}: variance {covariance[0]:.3f} at the centre")
    above.imshow(field.sample(1, rng=1).reshape(side, side), cmap="RdBu_r", vmin=-3.5, vmax=3.5)
    above.set(title=f"ν = {nu}", xticks=[], yticks=[])
    scaled = np.sqrt(8 * nu) / reach * np.maximum(distances, 1e-9)
    below.plot(
        distances, 2 ** (1 - nu) / gamma(nu) * scaled**nu * kv(nu, scaled), "silver", lw=5, label="Matérn"
    )
    below.plot(distances, covariance[: len(distances)], "k", lw=1, label="this field")
    below.set_xlabel("distance")
grid[1, 0].set_ylabel("covariance")
grid[1, 0].legend()
figure.savefig(arguments.folder / "matern_fields.png")
