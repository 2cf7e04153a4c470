"""Fill the gaps in a photograph that ships with matplotlib, and show how uncertain each pixel is."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure
from matplotlib.image import imread

import sddroot as sr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the picture goes")
parser.add_argument("--small", action="store_true", help="a quick run on a small problem")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)

step, rng = 10 if arguments.small else 2, np.random.default_rng(0)
with get_sample_data("grace_hopper.jpg") as file:
    image = imread(file)[::step, ::step].mean(axis=2) / 255
rows, columns = np.mgrid[0 : 1 : 1j * image.shape[0], 0 : 1 : 1j * image.shape[1]]
known = (rng.random(image.shape) < 0.3) & (np.hypot(rows - 0.8, columns - 0.25) > 0.08)

# On a large grid, neighbours differ with variance 1/(2·tau). The known pairs give an estimate of that.
jumps = np.diff(image, axis=0)[known[1:] & known[:-1]]
prior = sr.icar(sr.gallery.grid(image.shape), tau=1 / (2 * jumps.var()), tol=1e-3, rng=rng)
posterior = prior.condition(known.ravel(), image[known])
mean = posterior.mean.reshape(image.shape)
deviation = np.sqrt(posterior.variances(rng=rng).values).reshape(image.shape)
covered = (np.abs(mean - image) <= 1.96 * deviation)[~known].mean()
print(f"{covered:.1%} of the {(~known).sum():,} missing pixels lie in their 95% intervals")

figure = Figure(figsize=(13, 3.8), layout="constrained")
*pictures, last = figure.subplots(1, 4, subplot_kw={"xticks": [], "yticks": []})
draw = posterior.sample(1, rng=rng).reshape(image.shape)
panels = {"known pixels": np.where(known, image, np.nan), "posterior mean": mean, "one posterior draw": draw}
for axes, (title, values) in zip(pictures, panels.items(), strict=True):
    axes.imshow(values, cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, facecolor="steelblue")
figure.colorbar(last.imshow(deviation, cmap="magma"))
last.set_title("standard deviation")
figure.savefig(arguments.folder / "image_gaps.png")
