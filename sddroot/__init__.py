"""Roots of large sparse SDDM matrices, each with its measured error."""

# SciPy needs this, and it cannot be imported by a thread that has outlived the main script.
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sddroot.core.errors import AccuracyError, AccuracyWarning, InputError, MissingExtraError, SddrootError
from sddroot.saved import older as _older

if TYPE_CHECKING:
    from sddroot import gallery, io, markov, plots
    from sddroot.chains.factor import Factor, load
    from sddroot.chains.roots import inverse_sqrt, matrix_power, root_factor
    from sddroot.chains.solver import Solver, solve
    from sddroot.comparison import Comparison, Row, compare
    from sddroot.core.errors import Remedy
    from sddroot.core.operators import Operator
    from sddroot.core.whitening import Level
    from sddroot.fitting.fit import MaternFit, fit_matern
    from sddroot.gallery import Problem
    from sddroot.gaussian.estimates.determinant import LogDeterminant
    from sddroot.gaussian.estimates.likelihood import LogEvidence
    from sddroot.gaussian.estimates.variances import Prediction, Variances
    from sddroot.gaussian.field import GaussianField
    from sddroot.gaussian.posteriors.regression import Coefficients
    from sddroot.gaussian.priors.areal import car, icar
    from sddroot.gaussian.priors.mesh import Mesh
    from sddroot.gaussian.priors.whittle import matern
    from sddroot.io import ColumnNames, MatrixFile, Observations, Places, Points
    from sddroot.markov import Balance, Generator, Ranges, Root, SparseWalk, Transition
    from sddroot.markov.checks import TooManyStatesError
    from sddroot.solvers.cg import IndefiniteError
    from sddroot.solvers.cholesky import PivotError, SingularError, TooLargeError
    from sddroot.sparsifier.measure import spectral_error
    from sddroot.sparsifier.oracle import ResistanceOracle, resistances
    from sddroot.sparsifier.polynomial import walk_polynomial
    from sddroot.sparsifier.sparsify import Sparsifier, sparsify, sparsify_sddm
    from sddroot.sparsifier.squaring import sparsify_power

__version__ = "0.4.0"

_older.install()

# Names load on first use, so that `sddroot --help` does not wait for SciPy and numba.
_SUBMODULES = ("gallery", "io", "markov", "plots")
_NAMES = {
    "chains.factor": "Factor load",
    "chains.roots": "inverse_sqrt matrix_power root_factor",
    "chains.solver": "Solver solve",
    "comparison": "Comparison Row compare",
    "core.operators": "Operator",
    "core.whitening": "Level",
    "fitting.fit": "MaternFit fit_matern",
    "gallery": "Problem",
    "gaussian.estimates.determinant": "LogDeterminant",
    "gaussian.estimates.likelihood": "LogEvidence",
    "gaussian.estimates.variances": "Prediction Variances",
    "gaussian.field": "GaussianField",
    "gaussian.posteriors.regression": "Coefficients",
    "gaussian.priors.areal": "car icar",
    "gaussian.priors.mesh": "Mesh",
    "gaussian.priors.whittle": "matern",
    "io": "ColumnNames MatrixFile Observations Places Points",
    "markov": "Balance Generator Ranges Root SparseWalk Transition",
    "core.errors": "Remedy",
    "markov.checks": "TooManyStatesError",
    "solvers.cg": "IndefiniteError",
    "solvers.cholesky": "PivotError SingularError TooLargeError",
    "sparsifier.measure": "spectral_error",
    "sparsifier.oracle": "ResistanceOracle resistances",
    "sparsifier.polynomial": "walk_polynomial",
    "sparsifier.sparsify": "Sparsifier sparsify sparsify_sddm",
    "sparsifier.squaring": "sparsify_power",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = [
    "AccuracyError", "AccuracyWarning", "Balance", "Coefficients", "ColumnNames", "Comparison", "Factor",
    "GaussianField", "Generator", "IndefiniteError", "InputError", "Level", "LogDeterminant", "LogEvidence",
    "MaternFit", "MatrixFile", "Mesh", "MissingExtraError", "Observations", "Operator", "PivotError", "Places",
    "Points", "Prediction", "Problem", "Ranges", "Remedy", "ResistanceOracle", "Root", "Row", "SddrootError",
    "SingularError", "Solver", "SparseWalk", "Sparsifier", "TooLargeError", "TooManyStatesError", "Transition",
    "Variances", "car",
    "compare", "fit_matern", "gallery", "icar", "inverse_sqrt", "io", "load", "markov", "matern", "matrix_power",
    "plots", "resistances", "root_factor", "solve", "sparsify", "sparsify_power", "sparsify_sddm", "spectral_error",
    "walk_polynomial",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"sddroot.{name}")
    if name in _HOMES:
        return getattr(import_module(f"sddroot.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sddroot' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
