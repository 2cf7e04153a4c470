"""The sparsifier against SciPy's products, its walks a second, and its growth with degree and size."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import DATA, SMALL, isolated, peak_gb, publish, timed

import sddroot as sr
from sddroot.core.inputs import graph_split
from sddroot.sparsifier.embedding import embed
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.walks import draw_walks

BLOG = "power_law:300" if SMALL else "blogcatalog"


def graph_of(source: str) -> Any:
    if source == "blogcatalog":
        return sr.io.read_graph(DATA / "graphs" / "blogcatalog.mat", key="network").matrix
    return sr.gallery.from_name(source).graph


def sparsified(source: str, window: int, steps: int) -> list[Any]:
    def call(graph: Any) -> sr.Sparsifier:
        return (
            sr.sparsify(graph, np.ones(window) / window, rng=0)
            if window
            else sr.sparsify_power(graph, steps, rng=0)
        )

    call(sr.gallery.power_law(1000)), call(sr.gallery.grid2d(30))
    graph = graph_of(source)
    result, seconds = timed(lambda: call(graph))
    task = f"window {window}" if window else f"{steps:,} steps"
    return [f"`{source}`", task, seconds, peak_gb(), result.error, result.edges / (4 * graph.shape[0])]


def multiplied_out() -> list[Any]:
    """Horner's rule on dense slabs of columns, since the polynomial is dense."""
    graph = graph_of(BLOG)
    n, degrees = graph.shape[0], graph.sum(axis=1)
    walk, result = sp.csr_array(sp.diags_array(1 / degrees) @ graph), np.empty((n, n))

    def form() -> None:
        for start in range(0, n, 64):
            total = identity = np.eye(n, min(64, n - start), -start)
            for _ in range(9):
                total = walk @ total + identity
            result[:, start : start + 64] = degrees[:, None] * (identity - walk @ total / 10)

    return [f"`{BLOG}`", "window 10, formed with SciPy", timed(form)[1], peak_gb(), "exact", "dense"]


def walk_rate() -> list[Any]:
    split, rng = graph_split(graph_of(BLOG)), np.random.default_rng(0)
    product, metric = Product.polynomial(split, np.ones(10) / 10), embed(split, rng, cover=True)
    runs = [timed(lambda: draw_walks(product, metric, 400, rng)) for _ in range(4)]
    return [runs[0][0].walks, max(sample.walks / seconds for sample, seconds in runs) / 1e6]


if __name__ == "__main__":
    cases = [
        ("grid2d:100", 0, 64),
        ("grid2d:100", 0, 4096),
        ("power_law:100000", 5, 0),
        ("power_law:1000000", 5, 0),
    ]
    rows = [isolated(sparsified, BLOG, 10, 0), isolated(multiplied_out)]
    rows += [isolated(sparsified, *case) for case in ([] if SMALL else cases)]
    publish("sparsifier", ["graph", "polynomial", "seconds", "GB", "error", "edges ÷ (n/ε²)"], rows)
    publish("walks", ["walks", "millions a second"], [isolated(walk_rate)])
