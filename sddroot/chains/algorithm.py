"""What the file of a method defines. Refinement, measurement, powers and storage are shared."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from sddroot.chains.forecast import Crude
from sddroot.chains.request import Request
from sddroot.chains.walks.scheme import Scheme
from sddroot.core.lanczos import Spectrum
from sddroot.core.maps import Beside, BlockMap, SparseMap
from sddroot.core.split import Split
from sddroot.core.whitening import Whitening
from sddroot.saved.kinds import Kind
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.fill import Size
from sddroot.solvers.independent import FOR_FEW, FOR_MANY, Head, eliminate_independent_sets


@dataclass(frozen=True)
class Candidate:
    """A crude chain Z, not yet measured, and the maps T with M⁻¹ ≈ T Z Zᵀ Tᵀ."""

    chain: Whitening
    #: The matrix that it whitens, with its `head`.
    split: Split
    #: What ran, in words.
    notes: tuple[str, ...] = ()
    lift: tuple[BlockMap, ...] = ()
    #: A measurement of the chain that has begun already.
    estimates: Iterator[Spectrum] | None = None
    #: The vertices that were eliminated exactly. The chain is that of the rest.
    head: Head | None = None
    #: How far rounding can move the chain's own product with ZᵀMZ, beyond that of a product with M.
    rounding: float = 0.0

    def around(self, part: BlockMap) -> tuple[BlockMap, ...]:
        """The maps that make a factor of `split` from the chain, or from a refinement of it."""
        if self.head is None or self.head.lift is None:
            return (part,)
        return SparseMap(self.head.lift), Beside(part, self.head.eliminated)

    @property
    def maps(self) -> tuple[BlockMap, ...]:
        """Those of the whole crude factor."""
        return *self.lift, *self.around(self.chain)


def head_of(split: Split, request: Request) -> Head:
    """The exact steps before a chain. A method that "auto" has tried leaves them to the next."""
    degrees = FOR_MANY if request.draws >= 4 else FOR_FEW
    known, limits, head = request.shared.get("head", (None, None, None))
    if known is not split or limits != degrees:
        head = eliminate_independent_sets(split, degrees)
        request.shared["head"] = split, degrees, head
    return head


#: Makes a chain of a positive definite SDDM matrix. The number, from 1, multiplies the samples of a sampled one.
Builder = Callable[[Split, Request, int], Candidate]


@dataclass(frozen=True)
class Forecast:
    """How long a method would take, set-up included: forever, for the reason given, if it cannot run."""

    seconds: float
    reason: str = ""
    #: A builder that reuses the work of the prediction.
    build: Builder | None = None
    crude: Crude | None = None
    #: Whether the method can be far quicker than this.
    is_bound: bool = False
    #: The seconds of its trial. They count for the job, but no longer for the choice.
    spent: float = 0.0

    @classmethod
    def of(cls, crude: Crude, request: Request, build: Builder | None = None) -> "Forecast":
        return cls(crude.seconds(request), build=build, crude=crude)


@dataclass(frozen=True)
class Algorithm:
    #: None for a method that has no chain, and makes every power from shifted solves that "auto" chooses.
    build: Builder | None
    #: Whether a poor chain is worth building again with more samples.
    sampled: bool = False
    #: Whether `build` takes any positive definite matrix. The others get a nearby SDDM matrix in its place.
    general: bool = False
    #: What can be told of its chain from the size of a matrix, and a bound on its condition number.
    guess: Callable[[Size, float, Request], Crude] | None = None
    #: For "auto": a prediction, given the seconds of the best method so far. None where it is no contender.
    predict: Callable[[Split, Request, float], Forecast | None] | None = None
    #: Whether that prediction makes a trial that only a rival's time can cut short. It then comes last.
    tries: bool = False
    #: For `solve`: an unmeasured preconditioner of a positive definite SDDM matrix, with arguments as for `build`.
    precondition: Callable[[Split, Request, int], Preconditioner] | None = None
    #: For a chain of walk polynomials: its identity for M^(1/q).
    scheme: Callable[[int], Scheme] | None = None
    #: The parts that it adds to saved factors, by their names in a file.
    kinds: Mapping[str, Kind] = field(default_factory=dict)
