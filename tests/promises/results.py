"""An example of every kind of result, and the questions that are put to it.

`make.py` runs this file against a release, so it uses public names alone. What a release lacks is left out there.
"""

import contextlib
import io
import pickle
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import sddroot as sr

N = 20
GRAPH = sr.gallery.grid((5, 4), decades=1)
MATRIX = sr.gallery.sddm(GRAPH, 0.05)
LAPLACIAN = sr.gallery.laplacian(GRAPH)
GENERAL = sp.csr_array(MATRIX + 0.003 * np.outer(np.cos(np.arange(N)), np.cos(np.arange(N))))
LABELS = [f"v{k}" for k in range(N)]
LOOSE = {"tol": 1e-2, "rng": 0}

WALK = sp.csr_array(GRAPH / GRAPH.sum(axis=1)[:, None])
LAZY = sp.csr_array(0.6 * sp.eye_array(N) + 0.4 * WALK)
RING = sp.csr_array(0.45 * np.eye(N) + 0.15 * np.roll(np.eye(N), 1, axis=1) + 0.4 * WALK.toarray())
RATINGS = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0.0, 0.0, 1.0]])
FRAME = pd.DataFrame(RATINGS, index=list("ABD"), columns=list("ABD"))
PLACES = np.random.default_rng(0).random((N, 2))
VALUES = np.sin(4 * PLACES[:, 0]) + PLACES[:, 1] + 0.1 * np.cos(np.arange(N))
COUNTS = "from,A,B,D\nA,90,8,2\nB,10,80,10\nD,0,0,50\n"
SURVEY = "x,y,depth\n0.1,0.2,3.5\n0.4,0.9,2.5\n0.8,0.3,1.5\n"


def _read(reader, text, *arguments, **options):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("table.csv").write_text(text)
        return getattr(sr.io, reader)("table.csv", *arguments, **options)


def _counts():
    return _read("read_transitions", COUNTS, counts=True)


def _mesh():
    return sr.Mesh.box([0, 0], [1, 1], (5, 4))


def _field(method="exact", matrix=MATRIX, **options):
    return sr.GaussianField(matrix, np.sin(np.arange(N)), method=method, rng=0, **options)


def _observed(prior):
    rows = _mesh().projector(PLACES[:6])
    return prior.observe(rows, VALUES[:6], noise_variance=0.1, covariates=PLACES[:6, :1])


def _factor(method, matrix=MATRIX, q=-1, **options):
    return sr.root_factor(matrix, q, method=method, **LOOSE, **options)


def _fit(**options):
    return sr.fit_matern(PLACES, VALUES, range=0.5, variance=1.0, noise_variance=0.01, **options)


def _comparison():
    return sr.compare(MATRIX, methods=["schur"], tol=0.1, seeds=1, draws=1)


def _large_root():
    graph = sr.gallery.path(41, decades=1).toarray()
    return sr.markov.root(0.8 * np.eye(41) + 0.2 * graph / graph.sum(axis=1)[:, None], 2, method="project")


EXAMPLES = {
    "field by auto": lambda: sr.GaussianField(MATRIX, mean=1.0, rng=0),
    "field by schur": lambda: _field("schur"),
    "field by newton": lambda: _field("newton", labels=LABELS),
    "field of a fractional power": lambda: _field("schur", power=0.6, tol=1e-3),
    "field of a general matrix": lambda: _field("auto", GENERAL),
    "field on a lattice": lambda: sr.matern((5, 4), range=3, rng=0),
    "field on a mesh": lambda: sr.matern(_mesh(), range=0.6, rng=0),
    "field of areas": lambda: sr.icar(GRAPH, scale=True, labels=LABELS, method="schur", rng=0),
    "field from a factor": lambda: sr.GaussianField.from_factor(_factor("schur"), mean=2.0),
    "field conditioned": lambda: _field("schur").condition([0, 5], [1.0, -2.0], noise_variance=[0.0, 0.1]),
    "field constrained": lambda: sr.icar(GRAPH, method="exact", rng=0).constrain(np.arange(N), 3.0),
    "field observed": lambda: _observed(sr.matern((5, 4), range=3, smoothness=0.5, rng=0)),
    "field with a trend": lambda: _observed(_field()).with_trend(PLACES[:, :1]),
    "field updated": lambda: _observed(_field()).update(2 * MATRIX),
    "variances": lambda: _field().variances(),
    "prediction": lambda: _field().predict(np.eye(2, N)),
    "log determinant": lambda: _field().log_determinant(),
    "log evidence": lambda: _observed(_field()).log_evidence,
    "coefficients": lambda: _observed(_field()).coefficients,
    "mesh": _mesh,
    "fit": _fit,
    "fit by neighbours": lambda: _fit(method="sparse", covariates=PLACES[:, 0]),
    **{
        f"factor by {method}": lambda method=method: _factor(method)
        for method in ("exact", "schur", "newton", "maclaurin", "diagonal", "rational")
    },
    "factor unlumped": lambda: _factor("newton", MATRIX[:4, :4], lump=False),
    "factor of a laplacian": lambda: _factor("schur", LAPLACIAN),
    "factor of a signed matrix": lambda: _factor("schur", abs(MATRIX)),
    "factor of a general matrix": lambda: _factor("schur", GENERAL),
    "factor of a positive power": lambda: _factor("exact", sr.gallery.sddm(sr.gallery.path(4), 1e-3), 2),
    "factor of a fractional power": lambda: _factor("schur", sr.gallery.sddm(GRAPH, 1e-4), -3),
    "factor transposed": lambda: _factor("schur").T,
    "factor adjoint": lambda: _factor("exact").H,
    "level": lambda: _factor("schur").levels[0],
    "preconditioner": lambda: _factor("schur").aspreconditioner(refined=False),
    "matrix power": lambda: sr.matrix_power(MATRIX, -0.3, **LOOSE),
    "walk polynomial": lambda: sr.walk_polynomial(GRAPH, [0.5, 0.5]),
    **{
        f"solver by {name}": lambda name=name: sr.Solver(MATRIX, preconditioner=name)
        for name in ("auto", "exact", "schur", "newton", "diagonal", "pyamg")
    },
    "solver of a laplacian": lambda: sr.Solver(LAPLACIAN, preconditioner="schur"),
    "solver of a general matrix": lambda: sr.Solver(GENERAL, preconditioner="schur"),
    "solver with a factor": lambda: sr.Solver(MATRIX, preconditioner=_factor("schur")),
    "sparsifier": lambda: sr.sparsify(GRAPH, [0.5, 0.5], rng=0),
    "sparsifier of a matrix": lambda: sr.sparsify_sddm(MATRIX, rng=0),
    "oracle": lambda: sr.resistances(GRAPH, rng=0),
    "comparison": _comparison,
    "row": lambda: _comparison().rows[0],
    "problem": lambda: sr.gallery.from_name("grid2d:3,slack=0.5"),
    "balance": lambda: sr.markov.detailed_balance(LAZY),
    "balance of a directed chain": lambda: sr.markov.detailed_balance(RING),
    "root": lambda: sr.markov.root(RATINGS, 4),
    "root of a frame": lambda: sr.markov.root(FRAME, 2, keep_absorption=True),
    "root of counts": lambda: sr.markov.root(_counts(), 2),
    "root of many states": _large_root,
    "ranges": lambda: sr.markov.root(FRAME, 2).ranges,
    "generator": lambda: sr.markov.generator(RATINGS),
    "generator of a frame": lambda: sr.markov.generator(FRAME),
    "generator of counts": lambda: sr.markov.generator(_counts()),
    "transition": lambda: sr.markov.power(LAZY, 1.5, **LOOSE),
    "transition transposed": lambda: sr.markov.power(LAZY, 2).T,
    **{
        f"transition by {method}": lambda method=method: sr.markov.power(LAZY, 0.5, method=method, **LOOSE)
        for method in ("schur", "dense", "deflated")
    },
    "transition of a directed chain": lambda: sr.markov.power(RING, 0.5, method="krylov", **LOOSE),
    "walk": lambda: sr.markov.fractional_walk(WALK, 0.5, **LOOSE),
    "walk of a directed chain": lambda: sr.markov.fractional_walk(RING, 0.5, **LOOSE),
    "sparse walk": lambda: sr.markov.sparse_fractional_walk(WALK, 0.5, rng=0),
    "file of a matrix": lambda: _read("read_matrix", "2,-1\n-1,2\n"),
    "file of a graph": lambda: _read("read_graph", "from,to,weight\nb,a,1\na,c,2\n"),
    "file of a sorted graph": lambda: _read("read_graph", "from,to,weight\n30,10,1\n10,20,2\n"),
    "file of counts": _counts,
    "file of observations": lambda: _read("read_observations", "index,value\n0,1.5\n3,2.5\n", 5),
    "file of points": lambda: _read("read_points", SURVEY, 2),
    "file of places": lambda: _read("read_places", "x,y\n0.5,0.5\n0.2,0.1\n", _read("read_points", SURVEY, 2)),
    "column names": lambda: _read("read_points", SURVEY, 2).columns,
}  # fmt: skip

_FIELD = {
    "draws": lambda field: field.sample(3, rng=1),
    "variances": lambda field: field.variances(),
    "determinant": lambda field: field.log_determinant(),
    "density": lambda field: field.logpdf(field.mean),
    "conditioned": lambda field: field.condition([7], [0.3], noise_variance=0.5).mean,
}
_CALLS = {
    "GaussianField": _FIELD,
    "Solver": {"solution": lambda solver: solver.solve(LAPLACIAN @ np.sin(np.arange(N)))},
    "ResistanceOracle": {"resistance": lambda oracle: oracle(0, 7)},
    "Generator": {"transition": lambda generator: generator.transition(0.3)},
    "Mesh": {"projector": lambda mesh: mesh.projector(PLACES)},
    "MaternFit": {"prediction": lambda fit: fit.cross_validate()},
}  # fmt: skip
# These show the parts inside a result, which are free to change.
_INNER = {"block_map", "built", "refined", "A", "args", "T", "H", "dtype", "ndim"}


def example(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.AccuracyWarning)
        return EXAMPLES[name]()


def names_in(packed):
    """The functions and classes that a pickle names, beside those of arrays and DataFrames."""
    names = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Listing(io.BytesIO(packed)).load()
    return {name for name in names if not re.match(r"(numpy|pandas)\.|builtins\.slice", name)}


def answers(value):
    """All that a result shows in public, as arrays, numbers and text in lists and dictionaries."""
    if sp.issparse(value):
        return value.toarray()
    if isinstance(value, pd.DataFrame):
        return {"values": value.to_numpy(), "index": list(value.index), "columns": list(value.columns)}
    if isinstance(value, str):
        return str(value)
    if isinstance(value, list | tuple):
        return [answers(item) for item in value]
    if not (isinstance(value, LinearOperator) or type(value).__module__.startswith("sddroot")):
        return value
    found = {"float": float(value)} if isinstance(value, float) else {}
    if isinstance(value, LinearOperator):
        found["product"] = value @ np.sin(np.arange(value.shape[1]))
        found["transposed"] = value.T @ np.cos(np.arange(value.shape[0]))
    questions = _CALLS.get(type(value).__name__, {}) | {
        name: lambda value, name=name: getattr(value, name)
        for name in sorted(dir(value), reverse=True)  # a root's certainty tells of the ranges found so far
        if name[0] != "_" and name not in _INNER and not hasattr(float, name)
    }
    for name, question in questions.items():
        with contextlib.suppress(sr.InputError):  # a field from a factor has no density
            if isinstance(answer := question(value), LinearOperator) or not callable(answer):
                found[name] = answers(answer)
    return found
