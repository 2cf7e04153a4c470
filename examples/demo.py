"""Draw Gaussian fields through the sparsified Newton chain, on a grid and on a finite-element mesh.

Usage: python examples/demo.py OUTPUT_FOLDER
"""

import sys
import time
from pathlib import Path

import numpy as np
import pyamg
import scipy.sparse as sp
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import sddroot as sr
from sddroot import plots

SIDE, SLACK, DRAWS = 1000, 1e-5, 2
WIDTHS = (1, 1, 0.75)


def airfoil():
    """pyamg's stiffness matrix, its mesh, and the mesh vertex of each of its rows."""
    example = pyamg.gallery.load_example("airfoil")
    matrix, points, triangles = sp.csr_array(example["A"]), example["vertices"], example["elements"]
    sides = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    edges, uses = np.unique(sides, axis=0, return_counts=True)
    # A side of only one triangle lies on the boundary, where the field is zero and the matrix has no row.
    interior = np.setdiff1d(np.arange(len(points)), edges[uses == 1])
    joined = np.eye(len(points), dtype=bool)
    joined[edges[:, 0], edges[:, 1]] = joined[edges[:, 1], edges[:, 0]] = True
    if not np.array_equal(joined[np.ix_(interior, interior)], matrix.toarray() != 0):
        sys.exit("The rows of pyamg's airfoil matrix are not the interior vertices of its mesh.")
    return matrix, points, triangles, interior


def draw(title, precision):
    """A factor by the Newton chain, and some draws through it."""
    print(f"== {title}", flush=True)
    started = time.perf_counter()
    field = sr.GaussianField(precision, method="newton", draws=DRAWS, rng=0, progress=sys.stderr.isatty())
    draws = field.sample(DRAWS, rng=1)
    print(f"{field.factor}\n{DRAWS} draws in {time.perf_counter() - started:.1f} s, set-up included\n")
    return field.factor, draws


def show_mesh(axes, points, triangles, values, reach):
    image = axes.tripcolor(
        *points.T, triangles, values, shading="gouraud", cmap="RdBu_r", clim=(-reach, reach)
    )
    axes.triplot(*points.T, triangles, color="0.15", linewidth=0.25, alpha=0.6)
    axes.set_aspect("equal")
    axes.margins(0.01)
    axes.set_axis_off()
    return image


def show_levels(axes, factor):
    levels = np.arange(len(factor.levels))
    axes.bar(levels, [level.vertices for level in factor.levels], color="#2166ac", log=True, label="vertices")
    axes.plot(
        levels, [level.edges or np.nan for level in factor.levels], "o-", color="#b2182b", label="edges"
    )
    axes.set(xlabel="level of the Newton chain", ylim=(0.7, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")
    axes.set_box_aspect(1)
    size = factor.nonzeros / factor.shape[0]
    axes.set_title(f"{size:.0f} nonzeros a vertex\nmeasured error {factor.error:.1e}", fontsize=11)


def main(folder, side=SIDE):
    folder.mkdir(parents=True, exist_ok=True)
    plots.check_path(folder / "fields.png")
    figure = Figure(figsize=(12.6, 8.8), dpi=110, layout="constrained")
    top, bottom = figure.subfigures(2, 1, hspace=0.04)

    title = f"A {side} × {side} grid"
    factor, draws = draw(title, sr.gallery.sddm(sr.gallery.grid2d(side), SLACK))
    *maps, chart = top.subplots(1, 3, width_ratios=WIDTHS)
    reach = np.quantile(np.abs(draws), 0.999)
    for axes, values in zip(maps, draws, strict=True):
        image = axes.imshow(values.reshape(side, side), cmap="RdBu_r", clim=(-reach, reach))
        axes.set_axis_off()
    top.colorbar(image, ax=maps, shrink=0.8, pad=0.02).outline.set_visible(False)
    top.suptitle(f"{title}: two draws", x=0.01, ha="left", fontsize=14)
    show_levels(chart, factor)

    matrix, points, triangles, interior = airfoil()
    title = "Finite elements round an airfoil"
    factor, draws = draw(title, matrix)
    *maps, chart = bottom.subplots(1, 3, width_ratios=WIDTHS)
    values = np.zeros(len(points))
    values[interior] = draws[0]
    for axes in maps:
        image = show_mesh(axes, points, triangles, values, np.abs(values).max())
    x, y = np.median(points, axis=0)
    maps[1].set(xlim=(x - 1, x + 1), ylim=(y - 1, y + 1))
    maps[0].indicate_inset((x - 1, y - 1, 2, 2), edgecolor="black", alpha=1)
    bottom.colorbar(image, ax=maps, shrink=0.8, pad=0.02).outline.set_visible(False)
    bottom.suptitle(f"{title}: one draw, and a close-up", x=0.01, ha="left", fontsize=14)
    show_levels(chart, factor)

    plots.save(figure, folder / "fields.png")
    print(f"Wrote {folder / 'fields.png'}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
