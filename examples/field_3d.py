"""Draw a field on a cube of a million cells, before and after two boreholes are observed."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sddroot as sr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the picture goes")
parser.add_argument("--small", action="store_true", help="a quick run on a small problem")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)

side = 16 if arguments.small else 100
shape, middle = (side,) * 3, side // 2
prior = sr.GaussianField(sr.gallery.sddm(sr.gallery.grid3d(side), 1e-3), tol=1e-3, draws=1, rng=0)
print(prior)

cells = np.arange(side**3).reshape(shape)
boreholes = np.r_[cells[:, middle, side // 4], cells[:, middle, 3 * side // 4]]
posterior = prior.condition(boreholes, np.repeat([2.0, -2.0], side), noise_variance=0.01)
cubes = {
    "prior draw": prior.sample(1, rng=1),
    "posterior mean": posterior.mean,
    "posterior draw": posterior.sample(1, rng=2),
}

figure = Figure(figsize=(11, 6.6), layout="constrained")
grid = figure.subplots(2, 3, subplot_kw={"xticks": [], "yticks": []})
for column, (title, values) in zip(grid.T, cubes.items(), strict=True):
    cube = values.reshape(shape)
    for axes, section in zip(column, (cube[:, middle], cube[middle]), strict=True):
        picture = axes.imshow(section, cmap="RdBu_r", vmin=-2, vmax=2)
    column[0].set_title(title)
grid[0, 0].set_ylabel("vertical section")
grid[1, 0].set_ylabel("horizontal section")
figure.colorbar(picture, ax=grid, shrink=0.6)
figure.savefig(arguments.folder / "field_3d.png")
