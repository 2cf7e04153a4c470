"""The one table of methods. The library, the command line, `solve`, `compare`, the plots and storage read it.

A new method is one file in this folder, which defines ``ALGORITHM``, and one row here. The table imports nothing
heavy, so that ``sddroot --help`` answers at once.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sddroot.chains.algorithm import Algorithm


@dataclass(frozen=True)
class Method:
    #: The module that defines ``ALGORITHM``.
    module: str
    #: Its colour in plots, if it makes factors.
    colour: str | None
    #: Further rows of a comparison: the ending of each one's name, and its keywords for `root_factor`.
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    #: Whether it preconditions solves.
    solves: bool = False

    @property
    def algorithm(self) -> "Algorithm":
        return import_module(self.module).ALGORITHM


_WALK_VARIANTS: dict[str, dict[str, Any]] = {
    "unlumped": {"lump": False},
    "unsparsified": {"lump": False, "density": math.inf},
}

TABLE = {
    "newton": Method(
        "sddroot.chains.methods.newton",
        "#0072b2",
        {"symmetric": {"step": "symmetric"}, **_WALK_VARIANTS},
        solves=True,
    ),
    "maclaurin": Method(
        "sddroot.chains.methods.maclaurin",
        "#d55e00",
        {"series": {"refinement": "maclaurin"}, **_WALK_VARIANTS},
    ),
    "schur": Method("sddroot.chains.methods.schur", "#009e73", solves=True),
    "diagonal": Method("sddroot.chains.methods.diagonal", "#56b4e9", solves=True),
    "exact": Method("sddroot.chains.methods.exact", "#333333", solves=True),
    "rational": Method("sddroot.chains.methods.rational", "#cc79a7"),
    "pyamg": Method("sddroot.chains.methods.multigrid", None, solves=True),
}
METHODS = {name: method for name, method in TABLE.items() if method.colour}
PRECONDITIONERS = {name: method for name, method in TABLE.items() if method.solves}


def method_names() -> tuple[str, ...]:
    """What ``method=`` takes."""
    return ("auto", *METHODS)


def preconditioner_names() -> tuple[str, ...]:
    """What ``preconditioner=`` takes."""
    return ("auto", *PRECONDITIONERS)


def variants() -> dict[str, dict[str, Any]]:
    """What each name in a comparison passes to `root_factor`."""
    return {name: {"method": name} for name in method_names()} | {
        f"{name}-{ending}": {"method": name, **keywords}
        for name, method in METHODS.items()
        for ending, keywords in method.variants.items()
    }
