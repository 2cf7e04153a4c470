"""Roots of large sparse SDDM matrices, each with its measured error."""

# SciPy needs this, and it cannot be imported by a thread that has outlived the main script.
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sddroot import former_paths
from sddroot.core.errors import AccuracyError, AccuracyWarning, InputError, SddrootError

if TYPE_CHECKING:
    from sddroot import gallery, io, markov, plots
    from sddroot.chains.factor import Factor, load
    from sddroot.chains.roots import inverse_sqrt, matrix_power, root_factor
    from sddroot.chains.solver import Solver, solve
    from sddroot.comparison import compare
    from sddroot.gaussian.field import GaussianField
    from sddroot.gaussian.priors.areal import car, icar
    from sddroot.gaussian.priors.mesh import Mesh
    from sddroot.gaussian.priors.whittle import matern
    from sddroot.sparsifier.measure import spectral_error
    from sddroot.sparsifier.oracle import ResistanceOracle, resistances
    from sddroot.sparsifier.polynomial import walk_polynomial
    from sddroot.sparsifier.sparsify import Sparsifier, sparsify, sparsify_sddm
    from sddroot.sparsifier.squaring import sparsify_power

__version__ = "0.1.0"

former_paths.install()

# Names load on first use, so that `sddroot --help` does not wait for SciPy and numba.
_SUBMODULES = ("gallery", "io", "markov", "plots")
_HOMES = {
    "Factor": "chains.factor",
    "inverse_sqrt": "chains.roots",
    "matrix_power": "chains.roots",
    "root_factor": "chains.roots",
    "load": "chains.factor",
    "compare": "comparison",
    "GaussianField": "gaussian.field",
    "car": "gaussian.priors.areal",
    "icar": "gaussian.priors.areal",
    "Mesh": "gaussian.priors.mesh",
    "matern": "gaussian.priors.whittle",
    "Solver": "chains.solver",
    "solve": "chains.solver",
    "spectral_error": "sparsifier.measure",
    "ResistanceOracle": "sparsifier.oracle",
    "resistances": "sparsifier.oracle",
    "walk_polynomial": "sparsifier.polynomial",
    "sparsify_power": "sparsifier.squaring",
    "Sparsifier": "sparsifier.sparsify",
    "sparsify": "sparsifier.sparsify",
    "sparsify_sddm": "sparsifier.sparsify",
}

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Factor",
    "GaussianField",
    "InputError",
    "Mesh",
    "ResistanceOracle",
    "SddrootError",
    "Solver",
    "Sparsifier",
    "car",
    "compare",
    "gallery",
    "icar",
    "inverse_sqrt",
    "io",
    "load",
    "markov",
    "matern",
    "matrix_power",
    "plots",
    "resistances",
    "root_factor",
    "solve",
    "sparsify",
    "sparsify_power",
    "sparsify_sddm",
    "spectral_error",
    "walk_polynomial",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"sddroot.{name}")
    if name in _HOMES:
        return getattr(import_module(f"sddroot.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sddroot' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
