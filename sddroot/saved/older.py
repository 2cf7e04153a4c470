"""All that is known of the layouts of releases 0.1 to 0.3. Later ones save kinds, so this file is complete.

Their pickles name modules and classes, and hold every attribute. An import hook lets each such name resolve. An inner
object then loads as a bare holder of its old attributes, whichever class stands under its name today, and the result
that holds it has `described` turn it into version 1 of the saved form.
"""

import sys
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader, SourcelessFileLoader
from types import ModuleType
from typing import Any
from zipimport import zipimporter

from sddroot.saved.form import Rebuilder
from sddroot.saved.kinds import KINDS, Fields, kind_of

#: The classes that those pickles name, each with its kind. One without is a cache, or is read by `_field`.
_CLASSES = {
    "chains.factor": "Factor=root_factor Built=factor Gram=gram",
    "chains.factorization": "Factorization=factor",
    "chains.powers.power": "Power=power RisingPower=rising_power",
    "chains.rational": "Power=power",
    "chains.refinement": "Refined=refined RefinedInverse=refined_inverse",
    "chains.solver": "Solver=solver",
    "chains.solving": "Solving=solving",
    "chains.triangular": "Triangular=triangular",
    "chains.walk_chain": "WalkChain=walk_chain",
    "chains.walks.chain": "WalkChain=walk_chain",
    "chains.walks.lumped": "LumpedChain=lumped_chain",
    "comparison": "Comparison=comparison Row=row",
    "core.lanczos": "Spectrum=spectrum",
    "core.operators": "Operator=operator Beside=beside Centering=centering Composition=composition Gram=gram "
    "SparseMap=sparse_map SplitMap=split_map",
    "core.plain": "PlainSplit=plain_split",
    "core.series": "Series=series",
    "core.split": "Split=split",
    "core.traversal": "Traversal",
    "core.whitening": "Borrowed=borrowed Level=level",
    "fitting.covariance": "Matern=matern",
    "fitting.fit": "MaternFit=matern_fit",
    "fitting.kriging": "Kriging=kriging",
    "fitting.likelihood": "Likelihood=likelihood",
    "fitting.neighbours": "Neighbours",
    "fitting.survey": "Survey=survey",
    "gallery": "Problem=problem",
    "gaussian.conditions": "Conditions",
    "gaussian.determinant": "LogDeterminant=log_determinant",
    "gaussian.draws": "Sampler",
    "gaussian.estimates.determinant": "LogDeterminant=log_determinant",
    "gaussian.estimates.likelihood": "LogEvidence=log_evidence",
    "gaussian.estimates.variances": "Prediction=prediction Variances=variances",
    "gaussian.evidence": "Constraints Evidence Observed",
    "gaussian.field": "GaussianField=field",
    "gaussian.kriging": "Beside=beside Kriging NoisyFactor=root_factor",
    "gaussian.law": "Law",
    "gaussian.model": "Model Settings",
    "gaussian.posteriors.conditions": "Conditions",
    "gaussian.posteriors.evidence": "Constraints Observed Readings",
    "gaussian.posteriors.kriging": "Kriging",
    "gaussian.posteriors.law": "Law",
    "gaussian.posteriors.model": "Model Settings",
    "gaussian.posteriors.posterior": "Posterior",
    "gaussian.posteriors.regression": "Coefficients=coefficients Regression",
    "gaussian.posteriors.updated": "Updated",
    "gaussian.precision": "Precision",
    "gaussian.precisions.power": "MatrixPower",
    "gaussian.precisions.spectral": "Lattice Spectral",
    "gaussian.prior": "Prior Settings",
    "gaussian.priors.mesh": "Mesh=mesh",
    "gaussian.sampler": "Sampler",
    "gaussian.spectral": "Lattice Spectral",
    "gaussian.variances": "Variances=variances",
    "io.result": "ColumnNames=column_names MatrixFile=matrix_file Observations=observations Places=places "
    "Points=points Resorted=resorted",
    "markov.balance": "Balance=balance",
    "markov.checks": "Chain=markov_chain",
    "markov.dense.functions": "Logarithm=logarithm PrincipalRoot=principal_root",
    "markov.dense.generators": "Generator=generator",
    "markov.dense.ranges": "Doubt=uncertainty Ranges=ranges Uncertainty=uncertainty",
    "markov.dense.rules": "Rules=rules",
    "markov.dense.stochastic_roots": "Root=root",
    "markov.fractional": "Complement=complement SparseWalk=sparse_walk",
    "markov.generators": "Generator=generator",
    "markov.powers": "PowerSeries=power_series",
    "markov.reversible": "Transition=transition",
    "markov.roots": "Root=root",
    "markov.sparse.fractional": "Complement=complement IdentityLess=identity_less SparseWalk=sparse_walk",
    "markov.sparse.krylov": "KrylovPower=krylov_power",
    "markov.sparse.powers": "PowerSeries=power_series",
    "markov.sparse.quadrature": "Rule=quadrature",
    "markov.sparse.real_power": "DeflatedPower=deflated_power",
    "markov.sparse.reversible": "Transition=transition",
    "solvers.cholesky": "Analysis=analysis",
    "solvers.diagonal": "Diagonal=diagonal",
    "solvers.fill": "Columns=columns Fill",
    "solvers.lags": "Lags",
    "solvers.reduction": "Reduction=reduction",
    "solvers.shifted": "Shifted=shifted",
    "solvers.solve": "Solver=solver",
    "solvers.supernodes": "Supernodes Tree",
    "solvers.sweeps": "Sweeps=sweeps",
    "solvers.transforms": "Transform=transform",
    "solvers.unsymmetric": "ShiftedSystems=shifted_systems",
    "sparsifier.oracle": "ResistanceOracle=oracle",
    "sparsifier.polynomial": "WalkPolynomial=walk_polynomial",
    "sparsifier.sparsify": "Sparsifier=sparsifier",
}
_MODULES = {
    f"sddroot.{module}": dict(name.partition("=")[::2] for name in names.split())
    for module, names in _CLASSES.items()
}
_PACKAGES = {module.rsplit(".", depth)[0] for module in _MODULES for depth in (1, 2)} - {"sddroot"}

_SCIPY = "dtype shape ndim _xp"
#: The attributes of results that are not among their fields under the same name. With a field, they became that.
_ATTRIBUTES = {
    "field": "power threads labels islands factor error n mean log_evidence _notes _trend _doubt _scale_error _model "
    "_distribution _sampler _progress _determinant _determinants",
    "solver": "_seed=seed _asked=asked _columns=columns _skew=skew _reduction=reduction _precondition _patience "
    "_attempts _may_change",
    "operator": _SCIPY,
    "transition": _SCIPY,
    "root_factor": f"{_SCIPY} levels",
    "mesh": "_volumes=volumes stiffness mass lumped_mass _split",
    "matern_fit": "_kriging=kriging _threads=threads",
    "oracle": "_row_of",
    "root": "_doubt=uncertainty",
    "generator": "_chain=chain _uncertainty=uncertainty ranges",
}
#: The fields that a result could lack, unless its class has them as defaults.
_ABSENT: dict[str, Fields] = {
    "solver": {"asked": "auto", "columns": 1, "skew": None, "given": None, "lift": ()},
    "transition": {"reason": ""},
    "mesh": {"notes": ()},
}
#: The results that those pickles make from their items, and which need no more.
_BUILT_IN = ("coefficients", "ranges", "log_evidence", "resorted")
# The kinds of row in a field's evidence.
_VARIABLE, _LINEAR, _CONSTRAINT = range(3)


class _Record:
    """The attributes of an object whose class is gone. A solver's pickle names one of the two methods."""

    kind = ""

    def __new__(cls, *arguments: Any) -> "_Record":
        record = super().__new__(cls)
        vars(record).update(zip(["matrix"], arguments, strict=False))  # the argument of ShiftedSystems
        return record

    def apply(self) -> None: ...
    def precondition(self) -> None: ...


@cache
def _stand_in(kind: str) -> type:
    """The present class, if it is a result or can hold any attributes."""
    cls = KINDS[kind].type if kind and kind != "shifted_systems" else None
    if cls and (kind in _BUILT_IN or "__dict__" in dir(cls)):
        return cls
    return type("Record", (_Record,), {"kind": kind})


class _Importer:
    """Gives each module above a ``__getattr__`` for the classes that have left it, or stands in for the module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _MODULES and name not in _PACKAGES:
            return None
        others = (it for it in sys.meta_path if hasattr(it, "find_spec") and not isinstance(it, _Importer))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or spec.loader is None:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        if isinstance(spec.loader, SourceFileLoader | SourcelessFileLoader | zipimporter):
            vars(spec.loader)["create_module"] = self.create_module
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        def find(name: str) -> Any:
            if name not in _MODULES.get(spec.name, ()):
                raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
            return _stand_in(_MODULES[spec.name][name])

        module = ModuleType(spec.name)
        vars(module).update({"__getattr__": find} if spec.name in _MODULES else {})
        return module

    def exec_module(self, module: ModuleType) -> None: ...


def install() -> None:
    sys.meta_path.insert(0, _Importer())


def described(kind: str, state: Fields) -> tuple[Fields, Fields]:
    """The saved form of a result with these attributes, and those of them that a user had set."""
    names = {name: name for name in KINDS[kind].attributes} | dict(
        name.partition("=")[::2] for name in _ATTRIBUTES.get(kind, "").split()
    )
    fields = _ABSENT.get(kind, {}) | {names[name]: value for name, value in state.items() if names.get(name)}
    if kind == "solver":  # it could be pickled only if its preconditioner was a method of a map
        fields["map"] = state["_precondition"].__self__
    users = {name: value for name, value in state.items() if name not in names}
    return Rebuilder(_plain)(_field(state) if kind == "field" else fields), users


def _plain(part: Any, inner: Rebuilder) -> Any:
    """Results within a result have been restored already, and stay as they are."""
    if type(part) is dict:
        return {name: inner(value) for name, value in part.items()}
    cls: Any = type(part)
    if not (kind := _inner_kind(cls)):
        return part
    old = vars(part)
    if kind == "triangular" and "leak" in old:
        old = old | {"null_error": old["leak"]}
    elif kind == "uncertainty" and "q" in old:
        old = old | {"function": {"kind": "principal_root", "q": old["q"]}}
    elif kind == "shifted_systems":
        old = {"matrix": old["matrix"]}
    elif kind == "rules":
        old = {"possible": old["allowed"], "reversing": None} | old
    return {"kind": kind, **{name: inner(value) for name, value in old.items() if name[0] != "_"}}


@cache
def _inner_kind(cls: Any) -> str | None:
    """By the old name, since another class may have taken it."""
    if issubclass(cls, _Record):
        return cls.kind
    if not cls.__module__.startswith("sddroot.") or hasattr(cls, "__setstate__"):
        return None
    names = (
        (vars(sys.modules[module]), kinds) for module, kinds in _MODULES.items() if module in sys.modules
    )
    named = (kind for present, kinds in names for name, kind in kinds.items() if present.get(name) is cls)
    kind = next(filter(None, named), None) or kind_of(cls)
    return None if kind in _BUILT_IN else kind


def _field(state: Fields) -> Fields:
    factor = state["factor"]
    return {
        **{name: state[name] for name in ("power", "threads", "labels", "islands", "mean", "factor")},
        "error": state.get("error"),
        "notes": state["_notes"],
        "trend": state.get("_trend"),
        "scale_error": state.get("_scale_error", state.get("_doubt", 0.0)),
        "paired": vars(state["_sampler"]).get("paired", False) if "_sampler" in state else True,
        **(_model(state["_model"], factor.shape[0]) if state.get("_model") else _distribution(state)),
    }


def _distribution(state: Fields) -> Fields:
    """Of release 0.3."""
    if state.get("_distribution") is None:
        return {"precision": None}
    old = vars(state["_distribution"])
    prior = vars(old["source"]) if "source" in old else old
    return {
        "precision": _precision(vars(prior["precision"])),
        "settings": vars(prior["settings"]),
        "location": prior["location"],
        "is_potential": prior["is_potential"],
        "evidence": vars(old["evidence"]) if "evidence" in old else None,
        "prior_mean": prior.get("mean"),
        "prior_factor": prior.get("factor"),
    }


def _model(model: Any, n: int) -> Fields:
    """Of releases 0.1 and 0.2."""
    old = vars(model)
    law = vars(old["law"])
    potential = old.get("potential")
    return {
        "precision": _precision(vars(old["prior"])),
        "settings": {"lump": True} | vars(old["settings"]),
        "location": old["prior_mean"] if potential is None else potential,
        "is_potential": potential is not None,
        "evidence": _evidence(old, n),
        "prior_mean": old["prior_mean"],
        "prior_factor": law["built"] if law["precision"] is old["prior"] else None,
    }


def _precision(old: Fields) -> Fields:
    if "grid" in old:
        lattice = {name: vars(old["grid"])[name] for name in ("sides", "weights", "periodic")}
        return {"lattice": lattice} | {name: old[name] for name in ("slack", "power", "tol")}
    return {name: old.get(name) for name in ("split", "power", "tol", "mass", "guide", "least")}


def _evidence(model: Fields, n: int) -> Fields | None:
    """The observed variables, the other observations and the constraints, one below the other."""
    import numpy as np
    import scipy.sparse as sp

    observed, constraints = vars(model["observed"]), vars(model["constraints"])
    count = len(observed["indices"])
    selection = sp.csr_array((np.ones(count), observed["indices"], np.arange(count + 1)), (count, n))
    readings = [vars(model["readings"])] if model.get("readings") is not None else []
    parts = [
        observed | {"rows": selection},
        *readings,
        constraints | {"variances": 0 * constraints["values"]},
    ]
    sizes = [len(part["values"]) for part in parts]
    kinds = np.repeat([_VARIABLE, *[_LINEAR for _ in readings], _CONSTRAINT], sizes)
    kinds[len(kinds) - sizes[-1] :][list(constraints.get("observed", ()))] = _LINEAR
    covariates = readings[0]["covariates"] if readings else np.empty((0, 0))
    evidence = {
        "rows": sp.vstack([sp.csr_array(part["rows"]) for part in parts], "csr"),
        **{name: np.concatenate([part[name] for part in parts]) for name in ("values", "variances")},
        "covariates": np.pad(covariates, ((count, sizes[-1]), (0, 0))),
        "kinds": kinds,
        "log_constant": observed.get("log_scatter", 0.0),
    }
    return evidence if len(kinds) else None


def method_of(factor: Fields) -> str:
    """That of the tree in a saved factor. Version 1 may call plain Chebyshev after a diagonal scaling "rational"."""
    is_plain = any(part.get("chain", {}).get("kind") == "diagonal" for part in factor["block_map"]["maps"])
    return "diagonal" if is_plain and factor["method"] == "rational" else factor["method"]
