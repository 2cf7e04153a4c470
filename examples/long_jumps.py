"""An ordinary walk and a fractional one on the airfoil mesh that pyamg ships."""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from pyamg.gallery import load_example

from sddroot import markov

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the picture goes")
folder = parser.parse_args().folder
folder.mkdir(parents=True, exist_ok=True)

mesh = load_example("airfoil")
points, triangles = mesh["vertices"], mesh["elements"].astype(int)
sides = sp.coo_array((np.ones(triangles.size), (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())))
graph = (sides + sides.T).sign()
P = sp.diags_array(1 / graph.sum(axis=1)) @ graph
jumps = markov.sparse_fractional_walk(P, 0.3, eps=0.3, rng=0)
print(f"{jumps.matrix.nnz:,} transitions, error {jumps.error:.2f}")

start = int(np.linalg.norm(points - [-2, 1], axis=1).argmin())
figure = Figure((10, 5), layout="constrained")
for axes, chain, title in zip(figure.subplots(1, 2), (P, jumps), ("P", "I − (I − P)^0.3"), strict=True):
    path = points[markov.simulate(chain, start, 40, rng=1)]
    axes.triplot(*points.T, triangles, color="0.85", linewidth=0.6)
    axes.plot(*path.T, "o-", markersize=3, linewidth=1)
    axes.plot(*path[0], "k*", markersize=12)
    axes.set(title=f"40 steps of {title}", aspect="equal")
    axes.axis("off")
figure.savefig(folder / "long_jumps.png", dpi=110)
