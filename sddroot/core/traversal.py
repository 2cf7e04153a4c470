"""Breadth-first search: connected components, a cache-friendly vertex order, and separator sizes."""

from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import scalar_kernel
from sddroot.core.simd import prefetch


@dataclass(frozen=True)
class Traversal:
    """Vertices in the order visited, and each vertex's component and layer. Layers count on across components."""

    order: Array
    component: Array
    layer: Array

    @property
    def components(self) -> int:
        return int(self.component[self.order[-1]]) + 1

    def ball(self, size: int) -> Array:
        """At most so many vertices round the root of the largest component, in ascending order."""
        is_largest = self.component[self.order] == np.bincount(self.component).argmax()
        return np.sort(self.order[is_largest][:size])


def breadth_first(indptr: Array, indices: Array, roots: Array | None = None) -> Traversal:
    """Search each component from the first of `roots` that lies in it."""
    n = len(indptr) - 1
    roots = np.arange(n, dtype=np.int32) if roots is None else np.ascontiguousarray(roots)
    found = Traversal(np.empty(n, np.int32), np.empty(n, np.int32), np.full(n, -1, np.int32))
    _search(indptr, indices, roots, found.order, found.component, found.layer)
    return found


def inverse_permutation(order: Array) -> Array:
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    return position


@scalar_kernel
def _search(
    indptr: Array, indices: Array, roots: Array, order: Array, component: Array, layer: Array
) -> None:
    head = tail = components = 0
    for root in roots:
        if layer[root] >= 0:
            continue
        layer[root] = layer[order[tail - 1]] + 1 if tail else 0
        order[tail] = root
        tail += 1
        while head < tail:
            u = order[head]
            head += 1
            if head + 12 < tail:  # in a scattered numbering, each row is a miss of the cache
                prefetch(indptr, order[head + 12])
                prefetch(indices, indptr[order[head + 6]])
            component[u] = components
            for k in range(indptr[u], indptr[u + 1]):
                v = indices[k]
                if layer[v] < 0:
                    layer[v] = layer[u] + 1
                    order[tail] = v
                    tail += 1
        components += 1
