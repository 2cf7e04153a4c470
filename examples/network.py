"""Sparsify the ten-step walk on a real network, and find each of a few members' closest company.

Without a file it takes Knuth's network of the characters in Les Misérables, which NetworkX ships. Try it on
an edge list such as SNAP's ca-GrQc.txt.
"""

import argparse
from pathlib import Path

import numpy as np

import sddroot as sr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the picture goes")
parser.add_argument("edges", nargs="?", help="a graph file")
arguments = parser.parse_args()
arguments.folder.mkdir(parents=True, exist_ok=True)

if arguments.edges:
    file = sr.io.read_graph(arguments.edges)
    graph, names = file.matrix, file.labels or range(file.matrix.shape[0])
else:
    import networkx as nx

    novel = nx.les_miserables_graph()
    graph, names = nx.to_scipy_sparse_array(novel), list(novel)

window, n = np.ones(10) / 10, graph.shape[0]
sparse = sr.sparsify(graph, window, eps=0.5, rng=0)
print(f"{n:,} vertices; the ten-step graph is within {sparse.error:.2f} of one with {sparse.edges:,} edges")

# Resistance mostly reflects the degrees of its two ends. What is left over tells who belongs together.
oracle, degrees = sr.resistances(graph, window, eps=0.2, rng=0), np.maximum(graph.sum(axis=1), 1e-300)
for hub in np.argsort(-degrees)[:3]:
    excess = oracle(hub, np.arange(n)) / (1 / degrees[hub] + 1 / degrees)
    print(f"closest to {names[hub]}:", *(names[v] for v in np.argsort(excess)[1:5]))

figure = sr.plots.spectrum(sparse, sr.walk_polynomial(graph, window), eps=0.5)
sr.plots.save(figure, arguments.folder / "network.png")
