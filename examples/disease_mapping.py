"""Smooth the disease rates of made-up regions with an intrinsic autoregression as the prior."""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import sddroot as sr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the picture goes")
parser.add_argument("--small", action="store_true", help="a quick run on a small problem")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)

# Each pixel of the map belongs to the nearest town, and regions that touch are neighbours.
rng, n = np.random.default_rng(1), 60 if arguments.small else 500
regions = KDTree(rng.random((n, 2))).query(np.moveaxis(np.mgrid[0:1:400j, 0:1:400j], 0, -1))[1]
here, there = (
    np.r_[regions[1:].ravel(), regions[:, 1:].ravel()],
    np.r_[regions[:-1].ravel(), regions[:, :-1].ravel()],
)
touching = sp.csr_array((here != there, (here, there)), shape=(n, n))
prior = sr.icar(touching + touching.T, tau=1 / 0.4**2, scale=True, rng=rng)

log_risk, expected = prior.sample(1, rng=rng)[0], rng.uniform(3, 30, n)
cases = rng.poisson(expected * np.exp(log_risk)) + 0.5
# The logarithm of a Poisson count is nearly Gaussian, with variance 1/count.
raw = np.log(cases / expected)
posterior = prior.condition(np.arange(n), raw, noise_variance=1 / cases)
raised = (posterior.sample(2000, rng=rng) > 0).mean(axis=0)
for name, estimate in (("raw rates", raw), ("posterior mean", posterior.mean)):
    print(f"root-mean-square error of the {name}: {np.sqrt(np.mean((estimate - log_risk) ** 2)):.3f}")

figure = Figure(figsize=(14, 3.4), layout="constrained")
panels = {
    "true log risk": log_risk,
    "raw log rate": raw,
    "posterior mean": posterior.mean,
    "P(risk > 1)": raised,
}
for axes, (title, values) in zip(figure.subplots(1, 4), panels.items(), strict=True):
    colours = {"cmap": "viridis"} if values is raised else {"cmap": "RdBu_r", "vmin": -1.2, "vmax": 1.2}
    figure.colorbar(axes.imshow(values[regions], interpolation="nearest", **colours))
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig(arguments.folder / "disease_mapping.png")
