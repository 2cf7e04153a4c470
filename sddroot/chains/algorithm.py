"""What the file of a method defines. Refinement, measurement, powers and storage are shared."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from sddroot.chains.kinds import Kind
from sddroot.chains.request import Request
from sddroot.chains.walks.scheme import Scheme
from sddroot.core.lanczos import Spectrum
from sddroot.core.operators import BlockMap
from sddroot.core.split import Split
from sddroot.core.whitening import Whitening


@dataclass(frozen=True)
class Candidate:
    """A crude chain Z, not yet measured, and the maps T with M⁻¹ ≈ T Z Zᵀ Tᵀ."""

    chain: Whitening
    #: The matrix that Z whitens.
    split: Split
    #: What ran, in words.
    notes: tuple[str, ...] = ()
    lift: tuple[BlockMap, ...] = ()
    #: A measurement of the chain that has begun already.
    estimates: Iterator[Spectrum] | None = None


#: Makes a chain of a positive definite SDDM matrix. The number, from 1, multiplies the samples of a sampled one.
Builder = Callable[[Split, Request, int], Candidate]


@dataclass(frozen=True)
class Forecast:
    """How long a method would take, set-up included: forever, for the reason given, if it cannot run."""

    seconds: float
    reason: str = ""
    #: A builder that reuses the work of the prediction.
    build: Builder | None = None


@dataclass(frozen=True)
class Algorithm:
    #: None for a method that has no chain, and makes every power from shifted solves that "auto" chooses.
    build: Builder | None
    #: Whether a poor chain is worth building again with more samples.
    sampled: bool = False
    #: Whether `build` takes any positive definite matrix. The others get a nearby SDDM matrix in its place.
    general: bool = False
    #: For "auto": a prediction, given the seconds of the best method so far. None where it is no contender.
    predict: Callable[[Split, Request, float], Forecast | None] | None = None
    #: For a chain of walk polynomials: its identity for M^(1/q).
    scheme: Callable[[int], Scheme] | None = None
    #: The parts that it adds to saved factors, by their names in a file.
    kinds: Mapping[str, Kind] = field(default_factory=dict)
