"""From drafts to a sparsifier: thin, measure, and on a miss try again with more edges.

Theorem 2.2 asks for O(n log n/ε²) samples. Measuring each attempt lets the constant be small.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sddroot.core.blocks import Array, Block
from sddroot.core.errors import AccuracyError, InputError, Remedy
from sddroot.core.limits import MAX_ENTRIES, available_memory, format_bytes
from sddroot.core.progress import stage
from sddroot.core.spelling import keyword
from sddroot.core.split import EPSILON, Split
from sddroot.sparsifier.embedding import Metric
from sddroot.sparsifier.measure import UNBOUNDED, measure
from sddroot.sparsifier.polynomial import WalkPolynomial, walk_nullity
from sddroot.sparsifier.sampling import own_resistances, thinned
from sddroot.sparsifier.thinning import fit_degrees
from sddroot.sparsifier.walks import Sample

# Edges in units of n/ε². The first is what the benchmark's graphs need; the second is what the docs promise.
FIRST_DENSITY, MAX_DENSITY = 3.0, 6.0
# That promise is given up only after this many misses at the most edges, since a miss can be bad luck.
ATTEMPTS_AT_MAX = 6
# Three attempts reach that limit, which leaves five to go up to 32 times beyond it.
MAX_ATTEMPTS = 14
# Peak bytes for each edge of the result, measured on a power-law graph of a million vertices.
SPARSIFIER_BYTES_AN_EDGE = 260
# Above this many edges, an attempt takes seconds: it samples less generously, and reuses the cover's resistances.
MANY_EDGES = 1_000_000
# An exact product that misses an eps below this has met rounding, which more edges cannot mend.
ROUNDING_EPS = 1e-4


@dataclass(frozen=True)
class Target:
    """The matrix to be approximated, as far as thinning and measuring need to know it."""

    slack: Array
    nullity: int
    #: Given a relative tolerance, its product with a block and the error of that.
    operator: Callable[[float], tuple[Callable[[Block], Block], float]]
    #: Limits on the degrees. Without them a Laplacian is rescaled to centre its spectrum.
    cap: Array | None = None
    #: A bound on the error of a draft that was multiplied out. Without one, that is measured too.
    rounding: float | None = None

    @classmethod
    def polynomial(cls, split: Split, lengths: Array, coefficients: Array, slack: Array) -> "Target":
        def operator(tol: float) -> tuple[Callable[[Block], Block], float]:
            polynomial = WalkPolynomial.of(split, lengths, coefficients, tol)
            return polynomial.apply, polynomial.error

        # Sums and products of nonnegative numbers do not cancel, so each edge keeps its digits.
        nonnegative = min(split.weights.min(initial=0.0), split.slack.min()) >= 0
        rounding = 4 * EPSILON * float(lengths[-1] * np.sqrt(split.n)) if nonnegative else None
        return cls(slack, walk_nullity(split, even=not (lengths % 2).any()), operator, rounding=rounding)


@dataclass(frozen=True)
class Draft:
    """A graph denser than the result, and estimates of its edges' resistances if they come cheap."""

    sample: Sample
    #: How it was made, in words.
    route: str
    metric: Metric | None = None
    parity: int = -1
    exact: bool = False


#: Makes a draft from the edges wanted in the end, the edges that the draft may have, and the attempt's number.
Drafter = Callable[[float, float, int], Draft]


@dataclass(frozen=True)
class SparsifiedSplit:
    split: Split
    error: float
    walks: int
    attempts: int
    route: str


@dataclass(frozen=True)
class Effort:
    """The edges that one attempt may use."""

    #: n/ε², and the multiple of it that the result may have.
    unit: float
    density: float
    attempt: int = 0
    misses_at_max: int = 0

    @property
    def budget(self) -> float:
        return self.density * self.unit

    @property
    def draft_size(self) -> float:
        return self.budget * 4 * min(1 + self.attempt, 4) if self.budget < MANY_EDGES else self.budget * 2

    @property
    def trusts_the_draft(self) -> bool:
        """Whether the draft's own estimates of the resistances will do."""
        return self.budget >= MANY_EDGES and self.attempt < 2

    def after_miss(self, ratio: float) -> "Effort":
        """The next attempt, after an error of `ratio` times eps. The error falls as the root of the edges."""
        misses = self.misses_at_max + (self.density >= MAX_DENSITY)
        density = self.density * float(np.clip(1.3 * ratio**2, 1.3, 2))
        density = min(density, MAX_DENSITY) if misses < ATTEMPTS_AT_MAX else density
        return Effort(self.unit, density, self.attempt + 1, misses)


def sample_until_within(
    target: Target, draft: Drafter, eps: float, rng: np.random.Generator
) -> SparsifiedSplit:
    """Thin a draft to 3n/ε² edges and measure the result; on a miss, try again with more."""
    n, walks, best = len(target.slack), 0, np.inf
    effort = Effort(max(n / max(min(eps, 1.0), 1e-100) ** 2, 1), first_density(n))
    while effort.attempt < MAX_ATTEMPTS:
        candidate, exact = _thin_and_fit(
            draft(effort.budget, effort.draft_size, effort.attempt), target, effort, rng
        )
        candidate, seen = _measured(candidate, exact, target, eps, rng)
        walks += candidate.walks
        if candidate.error <= eps:
            return replace(candidate, walks=walks)
        best = min(best, candidate.error)
        if exact and eps < ROUNDING_EPS:
            break
        effort = effort.after_miss(seen / eps)
    raise AccuracyError(
        f"the sparsifier reached an error of {best:.3g}, not " + keyword("eps", eps) + ".", "Raise eps."
    )


def _thin_and_fit(
    draft: Draft, target: Target, effort: Effort, rng: np.random.Generator
) -> tuple[SparsifiedSplit, bool]:
    """The draft within the budget, not yet measured, and whether it is still exact."""
    sample, edges, route = draft.sample, draft.sample.edges, draft.route
    exact = draft.exact and len(edges) <= effort.budget
    if len(edges) > effort.budget:
        with stage("thinning"):
            if draft.metric and effort.trusts_the_draft:
                resistances = draft.metric.between(edges.heads, edges.tails, draft.parity)
            else:
                resistances = own_resistances(sample, target.slack, rng)
            edges, route = (
                thinned(sample, target.slack, resistances, effort.budget, rng),
                f"{route}, then thinned",
            )
            del resistances
    split = (edges if exact else fit_degrees(edges, sample.degrees, target.cap)).split(target.slack)
    return SparsifiedSplit(split, np.inf, sample.walks, effort.attempt + 1, route), exact


def _measured(
    candidate: SparsifiedSplit, exact: bool, target: Target, eps: float, rng: np.random.Generator
) -> tuple[SparsifiedSplit, float]:
    """The candidate with its error, rescaled where the target allows that, and a lower bound on the error."""
    if (
        exact
        and target.rounding is not None
        and target.rounding <= eps
        and candidate.split.nullity == target.nullity
    ):
        return replace(candidate, error=target.rounding), 0.0
    apply, reference_error = target.operator(0.0 if exact else eps / 200)
    rescale, distortion = not exact and target.cap is None and not target.slack.any(), UNBOUNDED
    if candidate.split.nullity == target.nullity:
        distortion = measure(candidate.split, apply, rng, lambda d: d.settles(eps - reference_error, rescale))
    error = distortion.error(rescale) + reference_error
    factor = np.exp((distortion.low + distortion.high) / 2) if rescale and error <= eps else 1.0
    return replace(candidate, split=candidate.split.scaled(factor), error=error), distortion.seen(rescale)


def first_density(n: int) -> float:
    """The worst of n vertices sets the error, so beyond some 20,000 of them it takes a little more."""
    return FIRST_DENSITY + 0.45 * max(0.0, float(np.log10(n / 20_000)))


def affordable_edges() -> float:
    return min(available_memory() / SPARSIFIER_BYTES_AN_EDGE, MAX_ENTRIES / 4)


def require_room(n: int, budget: float, eps: float) -> None:
    """Refuse a sample that could not fit, with the eps that would."""
    if min(budget, n * n / 2) > affordable_edges():
        fitting = 1.05 * np.sqrt(first_density(n) * n / affordable_edges())
        larger = Remedy("{} would fit.", eps=float(f"{fitting:.2g}"))
        remedy = larger if fitting <= 1 else "No eps would fit: use a smaller graph."
        raise InputError(
            keyword("eps", eps)
            + f" takes about {min(budget, n * n / 2):.2g} edges, and the {format_bytes(available_memory())} of free "
            f"memory can build {affordable_edges():.2g}.",
            remedy,
        )
