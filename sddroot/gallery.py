"""Test problems: graphs as adjacency matrices, and SDDM matrices made from them.

On the command line a graph is named as ``grid2d:256`` or ``grid2d:256,decades=6,slack=1e-4``.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import real_array, real_number, whole_number
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError
from sddroot.core.inputs import graph_split
from sddroot.core.limits import MAX_ROWS, require_memory
from sddroot.core.random import RngLike, generator
from sddroot.saved import saved

# On a grid this gives a correlation length of about 30 cells, which a picture shows well.
DEFAULT_SLACK = 1e-3


def sddm(graph: Any, slack: float | Array = DEFAULT_SLACK) -> sp.csr_array:
    """Make an SDDM matrix from a graph: its Laplacian, with a slack added to the diagonal.

    Parameters
    ----------
    graph : adjacency matrix or NetworkX graph
        Symmetric, with no negative weight.
    slack : float or array of shape (n,)
        The row sums of the result. A smaller slack gives a larger condition number.

    Returns
    -------
    csr_array
        The matrix.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights, or the slack is negative or of
        another length.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.sddm(sr.gallery.path(2), slack=1).toarray()
    array([[ 2., -1.],
           [-1.,  2.]])
    """
    split = graph_split(graph)
    extra = real_array(slack, "slack")
    if extra.shape not in ((), (split.n,)) or extra.min() < 0:
        raise InputError(f"the slack must be one nonnegative number, or {split.n} of them.")
    return split.with_slack(extra).matrix()


@documented(sddm)
def laplacian(graph: Any) -> sp.csr_array:
    """Make a graph's Laplacian: the degrees on the diagonal, less the weights.

    Parameters
    ----------
    graph : adjacency matrix or NetworkX graph
        Symmetric, with no negative weight.

    Returns
    -------
    csr_array
        The matrix, whose rows sum to 0.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.laplacian(sr.gallery.path(3)).toarray()[1]
    array([-1.,  2., -1.])
    """
    return sddm(graph, 0.0)


@documented()
def grid(shape: tuple[int, ...], decades: float = 0.0, rng: RngLike = 0) -> sp.csr_array:
    """Make a grid with any number of axes, numbered in row-major order.

    Parameters
    ----------
    shape : tuple of int
        The number of vertices along each axis.
    decades : float
        The weights are spread log-uniformly over so many powers of ten, around 1.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, `decades` is not a finite number, or the graph would not fit in
        memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.grid((2, 3)).sum(axis=1)
    array([2., 3., 2., 2., 3., 2.])
    """
    n = _size(int(np.prod([float(whole_number(side, "side", least=1)) for side in shape])), len(shape))
    vertex = np.arange(n, dtype=np.int32).reshape(shape)
    heads = np.concatenate([np.delete(vertex, -1, axis).ravel() for axis in range(len(shape))])
    tails = np.concatenate([np.delete(vertex, 0, axis).ravel() for axis in range(len(shape))])
    spread = real_number(decades, "decades")
    return _graph(n, heads, tails, 10.0 ** (spread * (generator(rng).random(len(heads)) - 0.5)))


@documented(grid)
def path(n: int, decades: float = 0.0, rng: RngLike = 0) -> sp.csr_array:
    """Make a path.

    Parameters
    ----------
    n : int
        The number of vertices.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, `decades` is not a finite number, or the graph would not fit in
        memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.path(3).sum(axis=1)
    array([1., 2., 1.])
    """
    return grid((n,), decades, rng)


@documented(grid)
def grid2d(side: int, decades: float = 0.0, rng: RngLike = 0) -> sp.csr_array:
    """Make a square grid.

    Parameters
    ----------
    side : int
        The number of vertices along each axis.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, `decades` is not a finite number, or the graph would not fit in
        memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.grid2d(10, decades=6).shape
    (100, 100)
    """
    return grid((side, side), decades, rng)


@documented(grid2d)
def grid3d(side: int, decades: float = 0.0, rng: RngLike = 0) -> sp.csr_array:
    """Make a cubic grid.

    Parameters
    ----------
    side : int
        The number of vertices along each axis.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, `decades` is not a finite number, or the graph would not fit in
        memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.grid3d(10).shape
    (1000, 1000)
    """
    return grid((side, side, side), decades, rng)


def star(n: int) -> sp.csr_array:
    """Make a star, in which vertex 0 is joined to all the others.

    Parameters
    ----------
    n : int
        The number of vertices.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, or the graph would not fit in memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.star(4).sum(axis=1)
    array([3., 1., 1., 1.])
    """
    n = _size(n, 1)
    return _graph(n, np.zeros(n - 1, int), np.arange(1, n))


def complete_bipartite(left: int, right: int) -> sp.csr_array:
    """Make a graph of two sides, in which each vertex is joined to all those of the other side.

    Parameters
    ----------
    left, right : int
        The number of vertices on each side.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, or the graph would not fit in memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.complete_bipartite(2, 3).sum(axis=1)
    array([3., 3., 2., 2., 2.])
    """
    left, right = _size(left, 0), _size(right, left)
    return _graph(left + right, np.repeat(np.arange(left), right), left + np.tile(np.arange(right), left))


def barbell(size: int, bridge: float = 1e-6) -> sp.csr_array:
    """Make two cliques that are joined by one edge.

    Parameters
    ----------
    size : int
        The number of vertices in each clique.
    bridge : float
        The weight of that edge. All others have weight 1.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, `bridge` is not a finite number, or the graph would not fit in
        memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.barbell(2, bridge=0.5).sum(axis=1)
    array([1. , 1.5, 1.5, 1. ])
    """
    size = _size(size, size)
    heads, tails = np.triu_indices(size, 1)
    weights = np.r_[np.ones(2 * len(heads)), real_number(bridge, "bridge")]
    return _graph(2 * size, np.r_[heads, heads + size, size - 1], np.r_[tails, tails + size, size], weights)


def star_of_cliques(cliques: int, size: int) -> sp.csr_array:
    """Make cliques that are each joined by one edge to a hub, the last vertex.

    Parameters
    ----------
    cliques, size : int
        The number of cliques, and of the vertices in each.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If a size is not a positive whole number, or the graph would not fit in memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.star_of_cliques(2, 3).sum(axis=1)
    array([3., 2., 2., 3., 2., 2., 2.])
    """
    cliques = _size(cliques, 0)
    size = whole_number(size, "size", least=1)
    n = _size(cliques * size + 1, size / 2)
    firsts = size * np.arange(cliques)
    heads, tails = ((firsts[:, None] + ends).ravel() for ends in np.triu_indices(size, 1))
    return _graph(n, np.r_[heads, firsts], np.r_[tails, np.full(cliques, n - 1)])


@documented()
def random_points(n: int, dimensions: int = 3, rng: RngLike = 0) -> Array:
    """Give the points in the unit cube that `nearest_neighbours` joins.

    Parameters
    ----------
    n : int
        The number of points.
    dimensions : int
        The number of coordinates, up to 32.

    Returns
    -------
    ndarray of shape (n, dimensions)
        One point a row.

    Raises
    ------
    InputError
        If `n` is not a positive whole number, or `dimensions` is not from 1 to 32.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.random_points(10, 2).shape
    (10, 2)
    """
    return generator(rng).random((_size(n, 0), whole_number(dimensions, "dimensions", least=1, most=32)))


@documented(random_points)
def nearest_neighbours(n: int, k: int = 8, dimensions: int = 3, rng: RngLike = 0) -> sp.csr_array:
    """Make a graph of random points in the unit cube, each joined to its nearest ones.

    Parameters
    ----------
    k : int
        How many neighbours each point chooses. It may be chosen by more.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If `k` is not from 1 to n − 1, `dimensions` is not from 1 to 32, or the graph would not fit in memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.nearest_neighbours(100, k=4).shape
    (100, 100)
    """
    from scipy.spatial import KDTree

    n = _size(n, whole_number(k, "k", least=1))
    k = whole_number(k, "k", least=1, most=n - 1)
    points = random_points(n, dimensions, rng)
    nearest = KDTree(points).query(points, k + 1)[1][:, 1:]
    return _graph(n, np.repeat(np.arange(n), k), nearest.ravel()).sign()


@documented()
def power_law(n: int, k: int = 5, rng: RngLike = 0) -> sp.csr_array:
    """Make a graph with hubs: each new vertex joins earlier ones, chosen in proportion to their degrees.

    Parameters
    ----------
    n : int
        The number of vertices.
    k : int
        How many earlier vertices each one chooses.

    Returns
    -------
    csr_array
        The adjacency matrix.

    Raises
    ------
    InputError
        If `n` or `k` is not a positive whole number, or the graph would not fit in memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.power_law(100).shape
    (100, 100)
    """
    k = whole_number(k, "k", least=1)
    n = _size(n, k)
    heads = np.repeat(np.arange(1, n), k)
    # Each edge picks one end of an earlier vertex's edge. A tail is itself a pick, so follow picks to a head.
    picks = (generator(rng).random(len(heads)) * 2 * k * (heads - 1)).astype(np.int64)
    while (open_ := np.flatnonzero(picks % 2)).size:
        picks[open_] = np.where(picks[open_] // 2 < k, -2, picks[picks[open_] // 2])
    return _graph(n, heads, np.where((picks < 0) | (heads == 1), 0, heads[picks // 2])).sign()


GRAPHS: dict[str, Callable[..., sp.csr_array]] = {
    function.__name__: function
    for function in (
        path, grid2d, grid3d, star, complete_bipartite, barbell, star_of_cliques, nearest_neighbours, power_law
    )
}  # fmt: skip


@saved
@dataclass(frozen=True)
class Problem:
    """A named gallery problem, with what a picture of it needs.

    Attributes
    ----------
    graph : csr_array
        The adjacency matrix.
    slack : float
        What `matrix` adds to the diagonal of the Laplacian.
    shape : tuple of int, or None
        The sides of a grid.
    coordinates : ndarray or None
        The points of a graph of nearest neighbours.

    Examples
    --------
    >>> import sddroot as sr
    >>> problem = sr.gallery.from_name("grid2d:8")
    >>> problem.shape, problem.matrix.shape
    ((8, 8), (64, 64))
    """

    graph: sp.csr_array
    slack: float
    shape: tuple[int, ...] | None
    coordinates: Array | None

    @property
    def matrix(self) -> sp.csr_array:
        """The SDDM matrix: the graph's Laplacian with the slack on its diagonal."""
        return sddm(self.graph, self.slack)


def is_name(text: str) -> bool:
    """Tell whether some text has the form of a gallery name.

    Parameters
    ----------
    text : str
        Such as ``"grid2d:64"``.

    Returns
    -------
    bool
        Whether the part before the colon names a graph of the gallery.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.is_name("grid2d:64"), sr.gallery.is_name("grid.mtx")
    (True, False)
    """
    return text.partition(":")[0] in GRAPHS


def from_name(text: str) -> Problem:
    """Build the problem that a gallery name stands for.

    Parameters
    ----------
    text : str
        ``name:argument,…,keyword=value,…``, for a function of this module. Every name takes ``slack=`` as well.

    Returns
    -------
    Problem
        The ``.graph``, and its SDDM ``.matrix``.

    Raises
    ------
    InputError
        If the name or its arguments are unknown.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.gallery.from_name("path:3,slack=0.5").matrix.diagonal()
    array([1.5, 2.5, 1.5])
    """
    name, _, rest = text.partition(":")
    if name not in GRAPHS:
        raise InputError(f"{name!r} is not in the gallery.", f"Choose from {', '.join(GRAPHS)}.")
    signature = inspect.signature(GRAPHS[name])
    try:
        words = [word.rpartition("=") for word in rest.split(",") if word]
        keywords = {key.strip(): _number(value) for key, _, value in words if key}
        slack = keywords.pop("slack", DEFAULT_SLACK)
        given = signature.bind(*(_number(value) for key, _, value in words if not key), **keywords)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"cannot read the gallery name {text!r}: {error}.",
            f"Write {name}: and then its numbers, with commas: {', '.join(signature.parameters)}, slack.",
        ) from error
    given.apply_defaults()
    values = given.arguments
    graph = GRAPHS[name](**values)
    axes = {"path": 1, "grid2d": 2, "grid3d": 3}.get(name)
    points = (
        random_points(values["n"], values["dimensions"], values["rng"]) if "dimensions" in values else None
    )
    return Problem(graph, slack, (int(given.args[0]),) * axes if axes else None, points)


def _number(word: str) -> float:
    return int(float(word)) if float(word).is_integer() else float(word)


def _size(n: int, edges_each: float) -> int:
    n = whole_number(n, "the number of vertices", least=1, most=MAX_ROWS)
    require_memory(n * (40 + 100 * edges_each), f"a gallery graph of {n:,} vertices", "Choose a smaller one.")
    return n


def _graph(n: int, heads: Array, tails: Array, weights: Array | None = None) -> sp.csr_array:
    weights = np.ones(len(heads)) if weights is None else weights
    half = sp.csr_array((weights, (heads.astype(np.int32), tails.astype(np.int32))), shape=(n, n))
    return sp.csr_array(half + half.T)
