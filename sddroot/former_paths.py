"""Where classes used to live. A pickle names modules and classes, and those of released versions must load."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: For each former module, the present home of its classes.
FORMER_MODULES = {
    "sddroot.chains.rational": "sddroot.chains.powers.power",
    "sddroot.chains.walk_chain": "sddroot.chains.walks.chain",
    "sddroot.gaussian.determinant": "sddroot.gaussian.estimates.determinant",
    "sddroot.gaussian.draws": "sddroot.gaussian.sampler",
    "sddroot.gaussian.variances": "sddroot.gaussian.estimates.variances",
    "sddroot.markov.fractional": "sddroot.markov.sparse.fractional",
    "sddroot.markov.generators": "sddroot.markov.dense.generators",
    "sddroot.markov.powers": "sddroot.markov.sparse.powers",
    "sddroot.markov.reversible": "sddroot.markov.sparse.reversible",
    "sddroot.markov.roots": "sddroot.markov.dense.stochastic_roots",
    "sddroot.solvers.solve": "sddroot.chains.solver",
}
#: Classes that have another name now. A module that still exists asks for them by `attributes_of`.
FORMER_CLASSES = {
    "sddroot.chains.factor.Built": "sddroot.chains.factorization.Factorization",
    "sddroot.gaussian.kriging.Beside": "sddroot.core.maps.Beside",
    **{
        f"sddroot.core.operators.{name}": f"sddroot.core.maps.{name}"
        for name in ("Beside", "Centering", "Composition", "Gram", "SparseMap", "SplitMap")
    },
    "sddroot.gaussian.kriging.NoisyFactor": "sddroot.chains.factor.Factor",
}
#: The classes that fields used to hold. They load as a `Record`, from which a field is made again.
RETIRED_CLASSES = {
    "sddroot.gaussian.conditions": "Conditions",
    "sddroot.gaussian.evidence": "Constraints Observed",
    "sddroot.gaussian.kriging": "Kriging",
    "sddroot.gaussian.law": "Law",
    "sddroot.gaussian.model": "Model Settings",
    "sddroot.gaussian.posteriors.conditions": "Conditions",
    "sddroot.gaussian.posteriors.evidence": "Constraints Observed Readings",
    "sddroot.gaussian.posteriors.kriging": "Kriging",
    "sddroot.gaussian.posteriors.model": "Model Settings",
    "sddroot.gaussian.posteriors.updated": "Updated",
    "sddroot.gaussian.precision": "Precision",
    "sddroot.gaussian.spectral": "Lattice Spectral",
}


class Record:
    """The attributes of an object whose class is gone."""


def attributes_of(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module that classes have left."""

    def find(name: str) -> Any:
        if name in RETIRED_CLASSES.get(module, "").split():
            return Record
        home, _, present = FORMER_CLASSES.get(f"{module}.{name}", f".{name}").rpartition(".")
        if name.startswith("__") or not (home := home or FORMER_MODULES.get(module, "")):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(home), present)

    return find


class _FormerModules:
    """Finds and loads a former module, as an empty one that looks its classes up."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in FORMER_MODULES | RETIRED_CLASSES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = attributes_of(module.__name__)


def install() -> None:
    sys.meta_path.append(_FormerModules())
