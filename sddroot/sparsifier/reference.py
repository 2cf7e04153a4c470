"""The paper's sampler as it is written: slow and plain, for reading and for tests of the kernel in `walks`.

It is Figure 1 with the path sampling of Lemma 3.4, and with the two corrections that docs/newton.md lists.
"""

import numpy as np

from sddroot.core.blocks import Array


def sample_paths(adjacency: Array, length: int, count: int, rng: np.random.Generator) -> Array:
    """Paths of `length` steps, one a row, each with a chance in proportion to w(p)·Z(p)."""
    running = np.cumsum(adjacency, axis=1)
    heads, tails = np.nonzero(adjacency)
    paths, every = np.empty((count, length + 1), np.intp), np.arange(count)

    def step(vertices: Array) -> Array:
        coins = rng.random(len(vertices)) * running[vertices, -1]
        return (running[vertices] <= coins[:, None]).sum(axis=1)

    # (a) Pick a place k on the path, and an edge for it, both uniformly.
    k, edge = rng.integers(1, length + 1, count), rng.integers(len(heads), size=count)
    paths[every, k - 1], paths[every, k] = heads[edge], tails[edge]
    # (b) Walk k − 1 steps from one end of the edge, and (c) the other steps from the other end.
    for i in range(length - 2, -1, -1):
        paths[i < k - 1, i] = step(paths[i < k - 1, i + 1])
    for i in range(2, length + 1):
        paths[i > k, i] = step(paths[i > k, i - 1])
    return paths


def sample_polynomial(adjacency: Array, alpha: Array, count: int, rng: np.random.Generator) -> Array:
    """Figure 1: a dense adjacency matrix from `count` paths, whose mean is Σ α_r D (D⁻¹A)^r."""
    lengths, out = np.arange(1, len(alpha) + 1), np.zeros(adjacency.shape)
    # Lemma 3.3: τ = w(p)·Z(p) sums to 2·r·m over the paths of r steps, in a graph of m edges.
    totals = alpha * lengths * np.count_nonzero(adjacency)
    for length, share in zip(lengths.tolist(), rng.multinomial(count, totals / totals.sum()), strict=True):
        paths = sample_paths(adjacency, length, share, rng)
        # Lemma 3.2: Z(p) bounds the resistance between the ends of p.
        bounds = (2 / adjacency[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
        # (d) A path of chance τ/Στ adds its weight w(p) over count × chance.
        np.add.at(out, (paths[:, 0], paths[:, -1]), totals.sum() / (count * bounds))
    return out + out.T
