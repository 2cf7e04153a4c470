"""Wherever a map has a transpose, it is the transpose: for every public operator, and every map inside one."""

import inspect
import pkgutil
from functools import cache, partial
from importlib import import_module

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import variants
from sddroot.chains.refinement import RefinedInverse
from sddroot.chains.solving import Solving
from sddroot.core.inputs import symmetric_split
from sddroot.core.maps import BlockMap, SplitMap
from sddroot.core.operators import Operator

# At a loose tolerance, a map that is its own transpose only to within its error stands out from rounding.
LOOSE = {"tol": 1e-2, "rng": 0}
ROUNDING = 1e-10
SHAPE = (6, 7)
N = SHAPE[0] * SHAPE[1]


def uneven_graph():
    upper = sp.triu(gallery.grid(SHAPE), format="csr")
    upper.data = 10 ** np.random.default_rng(0).uniform(-1, 1, upper.nnz)
    return (upper + upper.T).toarray()


GRAPH = uneven_graph()
LAPLACIAN = np.diag(GRAPH.sum(axis=1)) - GRAPH
SDDM = LAPLACIAN + 1e-2 * np.eye(N)
UNITS = np.geomspace(1, 100, N)
MATRICES = {
    "sddm": SDDM,
    "laplacian": LAPLACIAN,
    "signed": np.abs(SDDM),
    "scaled": SDDM * np.outer(UNITS, UNITS),
    "general": SDDM + 0.003 * np.outer(np.cos(np.arange(N)), np.cos(np.arange(N))),
}
CHAIN = 0.6 * np.eye(N) + 0.4 * GRAPH / GRAPH.sum(axis=1)[:, None]


def preconditioner(refined):
    return sr.inverse_sqrt(SDDM, method="schur", **LOOSE).aspreconditioner(refined=refined)


def prior(matrix, power, method):
    return sr.GaussianField(MATRICES[matrix], power=power, method=method, **LOOSE)


def spectral(**keywords):
    return sr.matern(SHAPE, range=3, method="spectral", **LOOSE, **keywords)


def on_mesh():
    return sr.matern(sr.Mesh.box([0, 0], [5, 6], SHAPE), range=10, smoothness=2, method="schur", **LOOSE)


ROWS = np.random.default_rng(1).random((2, N))
TREND = np.linspace(-1, 1, N)[:, None]
PRIORS = {
    f"{matrix}^{power} by {method}": partial(prior, matrix, power, method)
    for matrix, power, method in [
        ("sddm", 1, "exact"),
        ("laplacian", 1, "schur"),
        ("sddm", 1.5, "exact"),
        ("sddm", 2, "schur"),
        ("sddm", 3, "schur"),
    ]
} | {"spectral": spectral, "periodic": partial(spectral, periodic=True), "on a mesh": on_mesh}
EVIDENCE = {
    "nothing": lambda field: field,
    "exact values": lambda field: field.condition([3, 20], [1, -1]),
    "noisy values": lambda field: field.condition([3, 20], [1, -1], noise_variance=0.1),
    "noisy sums": lambda field: field.observe(ROWS, [1, -1], noise_variance=0.1),
    "constraints": lambda field: field.constrain(ROWS, 0),
    "a trend": lambda field: field.observe(
        ROWS, [1, -1], noise_variance=0.1, covariates=ROWS @ TREND
    ).with_trend(TREND),
}


def factor_of_field(make, evidence):
    return evidence(make()).factor


#: What makes each example. A new kind of map needs one here, as itself or as a part.
EXAMPLES = {
    **{
        f"root {q} by {name}": partial(sr.root_factor, SDDM, q, **LOOSE, **keywords)
        for name, keywords in variants().items()
        for q in (-1, 1, 2)
        if abs(q) == 1 or "refinement" not in keywords
    },
    **{
        f"root {q} of {name} by {method}": partial(sr.root_factor, matrix, q, method=method, **LOOSE)
        for name, matrix in MATRICES.items()
        for q, method in [(-1, "exact"), (-1, "schur"), (-1, "newton"), (3, "schur")]
        if name != "sddm"
    },
    **{
        f"power {p} of {name}": partial(sr.matrix_power, MATRICES[name], p, **LOOSE)
        for name in ("sddm", "laplacian")
        for p in (-2.5, -1.5, -1, -0.5, 0.5, 1.5, 2, 2.5)
    },
    "accurate solves": lambda: Solving(
        SplitMap(symmetric_split(SDDM)), sr.inverse_sqrt(SDDM).built, sp.csr_array((SDDM.shape[0], 0))
    ),
    "a transpose": lambda: sr.inverse_sqrt(SDDM, method="schur", **LOOSE).T,
    "refined preconditioner": partial(preconditioner, True),
    "crude preconditioner": partial(preconditioner, False),
    "walk polynomial": partial(sr.walk_polynomial, GRAPH, (0.25, 0.25, 0.5)),
    "even walk polynomial": partial(sr.walk_polynomial, GRAPH, (0, 0.5, 0, 0.5)),
    **{
        f"Markov power by {method}": partial(sr.markov.power, CHAIN, 1.5, method=method, **LOOSE)
        for method in sr.markov.POWER_METHODS
        if method != "krylov"
    },
    # A Krylov space stops growing at tol, so its products are linear to rounding only once it is the whole space.
    "power of a cycle": partial(sr.markov.power, np.roll(np.eye(3), 1, axis=1), 1.5, **LOOSE),
    "fractional walk of a cycle": partial(
        sr.markov.fractional_walk, np.roll(np.eye(3), 1, axis=1), 0.5, **LOOSE
    ),
    **{
        f"fractional walk by {method}": partial(sr.markov.fractional_walk, CHAIN, 0.5, method=method, **LOOSE)
        for method in ("auto", "schur", "newton")
    },
    **{
        f"field {name} given {seen}": partial(factor_of_field, make, evidence)
        for name, make in PRIORS.items()
        for seen, evidence in EVIDENCE.items()
    },
}


@cache
def example(name):
    return EXAMPLES[name]()


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "sddroot"


def maps_in(root):
    """Every map that can be reached from an object through its attributes, and itself if it is one."""
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, tuple | list):
            waiting.extend(item)
        elif is_ours(type(item)):
            waiting.extend(getattr(item, "__dict__", {}).values())
    return [item for item in seen.values() if isinstance(item, BlockMap | LinearOperator)]


def as_operator(part):
    return Operator(part) if isinstance(part, BlockMap) else part


def entries(part):
    return as_operator(part) @ np.eye(part.shape[1])


def distance(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def transpose_error(part):
    """The largest error among the ways to ask for the transpose. A lone vector has kernels of its own."""
    operator, matrix = as_operator(part), entries(part)
    y = np.random.default_rng(0).standard_normal(part.shape[0])
    gaps = [operator.T @ np.eye(part.shape[0]) - matrix.T]
    gaps += [found - y @ matrix for found in (operator.T @ y, y @ operator)]
    return np.max([np.linalg.norm(gap) for gap in gaps]) / (np.linalg.norm(matrix) or 1.0)


def kinds_of_map():
    """The concrete classes of map in the whole package."""
    for module in pkgutil.walk_packages(sr.__path__, "sddroot."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    found, waiting = set(), [BlockMap, LinearOperator]
    while waiting:
        kind = waiting.pop()
        found.add(kind)
        waiting.extend(kind.__subclasses__())
    return {kind for kind in found if is_ours(kind) and not inspect.isabstract(kind)}


def all_maps():
    return [part for name in EXAMPLES for part in maps_in(example(name))]


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.sweep
def test_the_transpose_is_the_transpose(name):
    errors = [(type(part).__name__, transpose_error(part)) for part in maps_in(example(name))]
    assert errors
    assert [(kind, error) for kind, error in errors if not error <= ROUNDING] == []


def test_every_kind_of_map_has_an_example():
    assert kinds_of_map() - {type(part) for part in all_maps()} == set()


def test_every_written_transpose_has_an_example_that_is_not_symmetric():
    """A symmetric example would pass with the product itself in place of its transpose."""
    # This one overrides its parent's transpose only to say that it is symmetric.
    kinds = {kind for kind in kinds_of_map() if "apply_transposed" in vars(kind)} - {RefinedInverse}
    for part in all_maps():
        if type(part) in kinds:
            matrix = entries(part)
            if matrix.shape != matrix.T.shape or distance(matrix.T, matrix) > 10 * ROUNDING:
                kinds.remove(type(part))
    assert kinds == set()


def test_a_new_kind_of_map_is_found_and_a_false_transpose_is_seen():
    class Shift(BlockMap):
        __module__ = "sddroot.planted"
        shape, nonzeros = (3, 3), 3

        def apply(self, x):
            return np.roll(x, 1, axis=0)

    try:
        assert Shift in kinds_of_map()
    finally:
        Shift.__module__ = __name__  # the class outlives this test
    assert transpose_error(Shift()) > 1
