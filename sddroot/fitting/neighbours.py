"""Which points stand in for all the others: the nearest ones, and a few from ever thinner samples of the rest.

The thinner samples reach across gaps, and from one borehole to the next.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sddroot.core.blocks import Array
from sddroot.core.threads import checkpoint, thread_count

# Each sample holds this many times the points of the next, down to the size of the last.
SAMPLE_RATIO, SMALLEST_SAMPLE = 4, 256
# So many nearby points share their neighbours, and so one Cholesky factor.
GROUP_SIZE = 64
# Every prediction also rests on so many points from all over the survey.
SHARED_POINTS = 128
# The neighbours of so many places are looked up at a time.
QUERY_SIZE = 1024


class Group(NamedTuple):
    """Some points, after the earlier ones on which they are conditioned."""

    members: Array
    #: How many of the members are those earlier ones.
    given: int


class Neighbours:
    """Nested random samples of some places, the thinnest first. The places alone decide them."""

    def __init__(self, places: Array) -> None:
        self.order = np.random.default_rng(0).permutation(len(places))
        self.places = places[self.order]
        sizes = [len(places)]
        while sizes[0] > SMALLEST_SAMPLE:
            sizes.insert(0, sizes[0] // SAMPLE_RATIO)
        self.trees = [KDTree(self.places[:size]) for size in sizes]

    def groups(self, count: int) -> list[Group]:
        """The factors of Vecchia's approximation, from coarse to fine. Each point looks for `count` neighbours."""
        groups = [Group(self.order[: self.trees[0].n], 0)]
        turn = np.zeros(len(self.places), int)
        for depth, tree in enumerate(self.trees[1:], 1):
            start = self.trees[depth - 1].n
            added = self.places[start : tree.n]
            tiles = list(_tiles(added, np.arange(len(added)), GROUP_SIZE))
            turn[start : tree.n] = np.iinfo(int).max
            near = np.c_[_nearest(tree, added, count), _nearest(self.trees[depth - 1], added, count // 2)]
            centres = np.array([added[tile].mean(axis=0) for tile in tiles])
            far = np.hstack([_nearest(thinner, centres, count // 2) for thinner in self.trees[:depth]])
            for tile, distant in zip(tiles, far, strict=True):
                candidates = np.union1d(near[tile], distant)
                given = candidates[turn[candidates] < len(groups)]
                turn[start + tile] = len(groups)
                groups.append(Group(self.order[np.r_[given, start + tile]], len(given)))
        return groups

    def around(self, targets: Array, count: int) -> Iterator[tuple[Array, Array]]:
        """Tiles of the targets, each with points that include the `count` nearest to every one of its targets."""
        everywhere = np.arange(min(SHARED_POINTS, len(self.places)))
        for tile in _tiles(targets, np.arange(len(targets)), QUERY_SIZE):
            places = targets[tile]
            far = [_nearest(tree, places, count // 2) for tree in self.trees[:-1]]
            near = np.hstack([*far, _nearest(self.trees[-1], places, count)])
            parts = [np.arange(len(tile))]
            while parts:
                part = parts.pop()
                points = np.union1d(near[part], everywhere)
                # A larger set costs more in its factor than sharing it saves.
                if len(points) <= near.shape[1] + 3 * SHARED_POINTS:
                    yield tile[part], self.order[points]
                else:
                    parts += _halves(places, part)


def _nearest(tree: KDTree, places: Array, count: int) -> Array:
    checkpoint()
    found = tree.query(places, min(count, tree.n), workers=thread_count())[1]
    return found.reshape(len(places), -1).astype(np.int32)


def _halves(places: Array, members: Array) -> list[Array]:
    """Cut across the longest side."""
    own = places[members]
    return np.array_split(members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")], 2)


def _tiles(places: Array, members: Array, size: int) -> Iterator[Array]:
    if len(members) > size:
        for half in _halves(places, members):
            yield from _tiles(places, half, size)
    elif len(members):
        yield members
