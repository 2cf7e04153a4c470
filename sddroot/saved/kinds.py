"""The one table of the kinds of part that pickles and saved factors hold.

The names of kinds and of their fields are the format, and never change. Where a class lives, what it is called and
how it keeps those fields is known to its row alone. A row imports nothing until it is used.
"""

from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property, lru_cache
from pkgutil import resolve_name
from typing import Any

Fields = dict[str, Any]


@dataclass(frozen=True)
class Kind:
    """A class, and its fields when it is saved."""

    #: The class or its place in the package, as module:name. None once it is gone, and `build` makes something else.
    place: Any
    #: Each as name, or as name=attribute where those differ. One that ends in :type also goes into a saved factor.
    #: A type that ends in ? may be None, and one that ends in * is a tuple of such values.
    fields: str = ""
    #: Whether a part of a saved factor, whose fields have their types, fits together.
    fits: Callable[[Any], Any] = lambda part: True
    #: The first version of saved factors that has it.
    version: int = 1
    #: A function, or its place, from a part to its fields. Without it, they are read from the attributes.
    describe: Any = None
    #: A function, or its place, from the class and the fields to a part. Without it, they become the attributes.
    build: Any = None
    #: The place of a function that completes a part whose attributes have been set.
    finish: str = ""
    #: Further attributes that the class sets, apart from cached properties. Any others are the user's.
    own: str = ""

    @cached_property
    def type(self) -> Any:
        return _found(self.place)

    @cached_property
    def types(self) -> dict[str, str]:
        pairs = (field.split(":") for field in self.fields.split() if ":" in field)
        return {name.split("=")[0]: type_name for name, type_name in pairs}

    @cached_property
    def attributes(self) -> dict[str, str]:
        names = (field.split(":")[0].split("=") for field in self.fields.split())
        return {name[0]: name[-1] for name in names}

    def read(self, part: Any) -> Fields:
        if self.describe:
            return _found(self.describe)(part)
        return {name: getattr(part, attribute) for name, attribute in self.attributes.items()}

    def make(self, fields: Fields, subclass: Any = None) -> Any:
        """A field that a dataclass has gained since it was saved takes its default."""
        cls = subclass or self.type
        if self.build:
            return _found(self.build)(cls, fields)
        values = {attribute: fields[name] for name, attribute in self.attributes.items() if name in fields}
        if issubclass(cls, tuple):
            return self.type.__new__(cls, **values)
        part = cls.__new__(cls)
        if is_dataclass(self.type):
            self.type.__init__(part, **values)  # type: ignore[misc]
        else:
            vars(part).update(values)
        if self.finish:
            _found(self.finish)(part)
        return part


def _found(place: Any) -> Any:
    if not isinstance(place, str):
        return place
    return resolve_name(place if place.startswith("scipy.") else f"sddroot.{place}")


def _called(cls: Any, fields: Fields) -> Any:
    return cls(*fields.values())


def _csr(cls: Any, fields: Fields) -> Any:
    """With the arrays themselves. SciPy takes views of them, which a later pickle would not see to be shared."""
    matrix = cls((fields["data"], fields["indices"], fields["indptr"]), fields["shape"])
    for name in ("data", "indices", "indptr"):
        if (fields[name].dtype, len(fields[name])) == (
            getattr(matrix, name).dtype,
            len(getattr(matrix, name)),
        ):
            setattr(matrix, name, fields[name])
    return matrix


def _log_evidence(cls: Any, fields: Fields) -> Any:
    number = float.__new__(cls, fields["value"])
    vars(number)["standard_error"] = fields["standard_error"]
    return number


_SPLIT = "indptr:i4 indices:i4 weights:floats loops:f8 slack:f8 precision:real unit notes null"
_REFINED = "chain:chain series:series condition:real"
_POWER = (
    "split:split mass:f8 projection:map? before:whole after:whole inverse:map? polynomial:series solves:map* "
    "weights:real* fraction:real? fraction_error:real? poles:real*?"
)
_OPERATOR = "block_map error threads"
_SCIPY: Fields = {"finish": "core.operators:set_up", "own": "dtype shape ndim _xp"}
_FOUND = "error max_error exact method labels notes"

KINDS = {
    # What public calls return.
    "operator": Kind("core.operators:Operator", _OPERATOR, **_SCIPY),
    "transposed": Kind(
        "core.operators:Transposed", "operator=A", build=_called, own=_SCIPY["own"],
    ),
    "root_factor": Kind("chains.factor:Factor", f"{_OPERATOR} built power method reason", **_SCIPY),
    "level": Kind(
        "core.whitening:Level", "vertices:whole edges:whole contraction:real gap:real? sampled:bool? origin:text?",
    ),
    "solver": Kind(
        "chains.solver:Solver",
        "rtol threads progress residual iterations method seed=_seed asked=_asked columns=_columns skew=_skew "
        "reduction=_reduction given=_given lift=_lift map=_map",
        finish="chains.solver:Solver._resume", own="_precondition _patience _attempts",
    ),
    "field": Kind(
        "gaussian.field:GaussianField", describe="gaussian.saved:describe", build="gaussian.saved:build",
        own="n mean power threads labels islands _notes _scale_error _trend _paired _progress _distribution",
    ),
    "variances": Kind("gaussian.estimates.variances:Variances", "values standard_errors"),
    "prediction": Kind("gaussian.estimates.variances:Prediction", "values standard_errors mean"),
    "log_determinant": Kind("gaussian.estimates.determinant:LogDeterminant", "value standard_error"),
    "log_evidence": Kind("gaussian.estimates.likelihood:LogEvidence", "value=real standard_error", build=_log_evidence),
    "coefficients": Kind("gaussian.posteriors.regression:Coefficients", "mean standard_errors"),
    "mesh": Kind("gaussian.priors.mesh:Mesh", "vertices cells n dimension notes volumes=_volumes"),
    "matern_fit": Kind(
        "fitting.fit:MaternFit",
        "range variance smoothness noise_variance anisotropy coefficients log_evidence error method notes "
        "kriging=_kriging threads=_threads",
    ),
    "sparsifier": Kind("sparsifier.sparsify:Sparsifier", "matrix adjacency edges error walks attempts labels route"),
    "oracle": Kind("sparsifier.oracle:ResistanceOracle", "points components error labels"),
    "root": Kind("markov.dense.stochastic_roots:Root", f"matrix q {_FOUND} uncertainty=_doubt ranges=_ranges"),
    "generator": Kind("markov.dense.generators:Generator", f"matrix {_FOUND} chain=_chain uncertainty=_uncertainty"),
    "ranges": Kind("markov.dense.ranges:Ranges", "low high"),
    "balance": Kind("markov.balance:Balance", "reversible stationary log_stationary defect worst_pair labels notes"),
    "transition": Kind("markov.sparse.reversible:Transition", f"{_OPERATOR} method labels reason", **_SCIPY),
    "sparse_walk": Kind("markov.sparse.fractional:SparseWalk", "matrix error stationary labels"),
    "comparison": Kind("comparison:Comparison", "rows seeds draws"),
    "row": Kind(
        "comparison:Row",
        "problem n condition q tol method levels nonzeros setup_seconds setup_spread apply_seconds peak_bytes error "
        "error_spread failure chain",
    ),
    "problem": Kind("gallery:Problem", "graph slack shape coordinates"),
    "matrix_file": Kind(
        "io.result:MatrixFile", "matrix labels notes coordinates rounding totals grouping amount_rounding",
    ),
    "observations": Kind("io.result:Observations", "indices values noise_variance notes"),
    "points": Kind("io.result:Points", "coordinates values noise_variance notes covariates geographic columns"),
    "places": Kind("io.result:Places", "coordinates covariates geographic columns notes"),
    "column_names": Kind("io.result:ColumnNames", "coordinates covariates value noise"),
    "resorted": Kind(
        "io.result:Resorted", describe=lambda labels: {"items": list(labels)}, build=_called
    ),
    # The parts of a saved factor.
    "factor": Kind(
        "chains.factorization:Factorization", "block_map:map error:real method:text notes:text* single:bool triangular",
    ),
    "composition": Kind("core.maps:Composition", "maps:map* scale:real"),
    "beside": Kind("core.maps:Beside", "factor:map extra:whole", version=2),
    "centering": Kind("core.maps:Centering", "group:i4 mass:f8?"),
    "sparse_map": Kind("core.maps:SparseMap", "matrix:csr"),
    "split_map": Kind("core.maps:SplitMap", "split:split"),
    "split": Kind("core.split:Split", _SPLIT),
    "plain_split": Kind("core.plain:PlainSplit", f"{_SPLIT} head:f8 tail:f8", version=2),
    "series": Kind("core.series:Series", "coefficients:f8 low:real high:real"),
    "borrowed": Kind("core.whitening:Borrowed", "product:map matrix:matrix", version=2),
    "transform": Kind("solvers.transforms:Transform", "sides:whole* gains:f8 periodic:bool symmetric:bool", version=2),
    "diagonal": Kind("solvers.diagonal:Diagonal", "matrix:split component:i4 gains:f8"),
    "sweeps": Kind(
        "solvers.sweeps:Sweeps",
        "indptr:i8 indices:index multipliers:f8 scale:f8 order:index parts:whole* matrix:split? analysis",
    ),
    "refined": Kind("chains.refinement:Refined", _REFINED),
    "refined_inverse": Kind("chains.refinement:RefinedInverse", _REFINED),
    "power": Kind("chains.powers.power:Power", _POWER),
    "rising_power": Kind("chains.powers.power:RisingPower", f"{_POWER} shifts:real*", version=2),
    "walk_chain": Kind(
        "chains.walks.chain:WalkChain", "splits:split* outers:series* totals:f8 records:level* matrix:split? scale:real"
    ),
    "lumped_chain": Kind(
        "chains.walks.lumped:LumpedChain",
        "matrix:split order:index starts:i4 outer:real* inner:real*? coarse:chain? sampled:bool origin:text? "
        "source:split? degrees:whole*?",
        version=2,
    ),
    "triangular_chain": Kind(
        "chains.newton.chain:TriangularChain",
        "matrix:split order:index starts:i4 parents:i4 parts:whole* coarse:chain? origin:text inner:real*? "
        "one_pass:bool source:split? degrees:whole*?",
        version=3,
    ),
    "csr": Kind("scipy.sparse:csr_array", "data:f8 indices:index indptr:index shape:whole*", build=_csr),
    # The parts that only pickles hold.
    "gram": Kind("core.maps:Gram", "factor"),
    "spectrum": Kind("core.lanczos:Spectrum", "low seen_low seen_high high steps scatter"),
    "shifted": Kind("solvers.shifted:Shifted", "edges slack extra"),
    "analysis": Kind("solvers.cholesky:Analysis", "indptr indices columns dissected"),
    "columns": Kind("solvers.fill:Columns", "order parent counts"),
    "reduction": Kind(
        "solvers.reduction:Reduction", "original split lift projection notes obstacle scaling ungrounding",
    ),
    "shifted_systems": Kind(
        "solvers.unsymmetric:ShiftedSystems", "matrix", build=_called,
    ),
    "walk_polynomial": Kind("sparsifier.polynomial:WalkPolynomial", "split inverse_totals totals quotient even error"),
    "triangular": Kind("chains.triangular:Triangular", "chain spectrum factor scaling offset rank null_error"),
    "solving": Kind("chains.solving:Solving", "matrix factor null_space"),
    "sampler": Kind("gaussian.sampler:Sampler", "factor mean single paired terms"),
    "kriging": Kind("fitting.kriging:Kriging", "survey covariance noise likelihood count"),
    "survey": Kind("fitting.survey:Survey", "points values design noise geographic has_intercept rows"),
    "matern": Kind("fitting.covariance:Matern", "smoothness range variance metric"),
    "likelihood": Kind("fitting.likelihood:Likelihood", "triangle log_determinants degrees_of_freedom rounding"),
    "markov_chain": Kind("markov.checks:Chain", "matrix labels notes axes moved rounding totals amount_rounding"),
    "uncertainty": Kind("markov.dense.ranges:Uncertainty", "rules function X"),
    "rules": Kind(
        "markov.dense.rules:Rules",
        "chain allowed masked possible reversing balanced absorbing keep_absorption monotone weights notes",
    ),
    "principal_root": Kind("markov.dense.functions:PrincipalRoot", "q"),
    "logarithm": Kind("markov.dense.functions:Logarithm"),
    "complement": Kind("markov.sparse.fractional:Complement", "symmetric mass"),
    "identity_less": Kind("markov.sparse.fractional:IdentityLess", "part"),
    "power_series": Kind("markov.sparse.powers:PowerSeries", "matrix coefficients"),
    "deflated_power": Kind("markov.sparse.real_power:DeflatedPower", "matrix vectors values powers polynomial"),
    "krylov_power": Kind("markov.sparse.krylov:KrylovPower", "systems rule error poles plain_steps range_norm"),
    "quadrature": Kind("markov.sparse.quadrature:Rule", "shifts weights norms error"),
}  # fmt: skip


@lru_cache(maxsize=1024)
def kind_of(cls: type) -> str | None:
    """The name of the row of just this class."""
    named = (name for name, kind in KINDS.items() if str(kind.place).endswith(f":{cls.__name__}"))
    return next((name for name in named if KINDS[name].type is cls), None)


def checked(**checks: Callable[[Any], Any]) -> dict[str, Kind]:
    """These rows as a saved factor may hold them, each with the check that a part from a file must pass."""
    return {name: replace(KINDS[name], fits=fits) for name, fits in checks.items()}
