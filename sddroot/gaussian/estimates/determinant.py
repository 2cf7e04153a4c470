"""Log-determinants: log det M = −log det Z Zᵀ + tr log ZᵀMZ, with the small trace estimated by random probes.

The estimate is Hutchinson's (1989), with a Chebyshev series of the logarithm (Han, Malioutov and Shin, 2015).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.refinement import measure_chain, require_positive
from sddroot.chains.triangular import Triangular
from sddroot.core import blocks, series
from sddroot.core.blocks import Array
from sddroot.core.lanczos import Spectrum
from sddroot.core.maps import Composition
from sddroot.core.progress import stage
from sddroot.core.random import seeds
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, parallel_map, spans
from sddroot.core.whitening import Borrowed, Whitening
from sddroot.saved import saved
from sddroot.solvers.reduction import nearby_sddm, reduce_to_sddm
from sddroot.solvers.shifted import eliminate_edges, with_slack

# The series of the logarithm may shift the trace by this times √n·log cond(ZᵀMZ): far below the probes' noise.
SERIES_BIAS = 1e-6
# A standard error below this is the rounding of an exact factor.
NEGLIGIBLE = 1e-9
# An exact factor needs no probes if it leaves the eigenvalues this near to 1, in the root mean square.
NEGLIGIBLE_SCATTER = 1e-13
# Up to this size, a product with every unit vector takes about a second at most.
EVERY_COLUMN = 3000
# Beyond this condition number, the guide's elimination gives way to the matrix's own.
STRAYED = 300.0


@saved
@dataclass(frozen=True)
class LogDeterminant:
    """The log pseudo-determinant of a field's precision on its support.

    Attributes
    ----------
    value : float
        The logarithm. ``float(result)`` gives it too.
    standard_error : float
        0 where the value is exact to rounding.

    Examples
    --------
    >>> import sddroot as sr
    >>> result = sr.GaussianField([[2, -1], [-1, 2]]).log_determinant()
    >>> round(float(result), 4), result.standard_error
    (1.0986, 0.0)
    """

    value: float
    standard_error: float

    def __float__(self) -> float:
        return float(self.value)


@dataclass(frozen=True)
class Probing:
    """Whether the value is to be exact, and otherwise the probes."""

    exact: bool
    probes: int
    rng: np.random.Generator

    def aside(self) -> "Probing":
        """With a stream of its own, so that the probes do not depend on how much is taken from that."""
        return replace(self, rng=np.random.default_rng(seeds(self.rng, 1)))


@dataclass(frozen=True)
class Estimation:
    """What the user asked of a determinant. Each of its parts gets the same probes."""

    exact: bool | None
    probes: int
    key: tuple[int, ...]
    #: The seconds that an exact one may take, unless the user has said whether it is to be exact.
    budget: float

    def probing(self, size: int, seconds: Callable[[float], float]) -> Probing:
        """For a matrix of this size, whose exact determinant takes so many `seconds`, given the budget."""
        exact = (
            size <= EVERY_COLUMN or seconds(self.budget) <= self.budget if self.exact is None else self.exact
        )
        return Probing(exact, self.probes, np.random.default_rng(self.key))


def by_triangular(found: Triangular, probing: Probing, every: bool = False) -> tuple[float, float]:
    """log pdet M and its standard error, by an exact factor of M or of a matrix near it."""
    if found.spectrum.scatter <= NEGLIGIBLE_SCATTER:
        return found.offset, found.null_error
    trace, error = log_trace(found.chain, found.spectrum, probing, every)
    return found.offset + trace, error + found.null_error


def by_elimination(split: Split, guide: Split | None, probing: Probing) -> tuple[float, float]:
    """log pdet M by a sampled factor, whose random choices do not change with the slack or the scale of M."""
    reduction = reduce_to_sddm(split)
    reduced = reduction.split
    plain = not reduction.is_covered and np.size(reduction.scaling) == 1
    nearby, lift = nearby_sddm(reduced) if reduction.obstacle else (reduced.attractive(), ())
    rng = probing.aside().rng
    nearby = replace(nearby, slack=np.maximum(nearby.slack, 0))
    for edges in [*([guide.attractive()] if guide and plain and not lift else []), nearby]:
        factor = eliminate_edges(edges, rng)
        weight = edges.weights.sum()
        factor = with_slack(
            factor, nearby.slack[factor.order], nearby.weights.sum() / weight if weight else 1.0
        )
        chain = Borrowed(Composition((*lift, factor)), reduced) if lift else factor.against(reduced)
        limit = np.inf if edges is nearby else STRAYED
        if not (factor.scale < np.inf).all() and edges is not nearby:
            continue
        if (spectrum := measure_chain(chain, 1e-6, probing.probes, rng, limit)).seen_condition <= limit:
            break
    scaling = reduction.scaling * (lift[0].matrix.diagonal() if lift else 1.0)
    trace, error = log_trace(chain, spectrum, probing)
    value = (
        trace
        - factor.log_determinant()
        - 2 * reduced.n * float(np.log(scaling).mean())
        + reduction.ungrounding
    )
    if not reduction.is_covered:
        return value, error + reduction.null_error(chain, rng)
    # The double cover has the eigenvalues of M and those of M with every off-diagonal entry made negative.
    unsigned = replace(split.with_weights(np.abs(split.weights)), slack=split.surplus)
    other, other_error = by_elimination(unsigned, None, probing)
    return value - other, float(np.hypot(error, other_error))


def log_trace(
    chain: Whitening, spectrum: Spectrum | None, probing: Probing, every: bool = False
) -> tuple[float, float]:
    """log det ZᵀMZ and its standard error. An exact one of a small matrix, or with `every`, takes all unit vectors."""
    n = chain.shape[0]
    rng = probing.aside().rng
    spectrum = spectrum or measure_chain(chain, 1e-6, probing.probes, rng)
    require_positive(spectrum)
    low, high = spectrum.low * (1 - 1e-9), spectrum.high * (1 + 1e-9)
    if probing.exact and (every or n <= EVERY_COLUMN):
        # Rounding shows in how far the products fall short of symmetry.
        x, y = rng.standard_normal((2, n, 1))
        step = chain.stepper(x)
        out = np.empty((2, n, 1))
        step(out[0], x, 1.0, 0.0, 0.0, x, 0.0)
        step(out[1], y, 1.0, 0.0, 0.0, y, 0.0)
        rounding = 3 * abs(float((out[0] * y - out[1] * x).sum())) / low
        return float(_forms(chain, low, high, 1e-10 / n, n, None).sum()), rounding
    samples = _forms(
        chain, low, high, SERIES_BIAS * np.log(high / low) / np.sqrt(n), probing.probes, probing.rng
    )
    return float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(probing.probes))


def _forms(
    chain: Whitening, low: float, high: float, tol: float, count: int, rng: np.random.Generator | None
) -> Array:
    """zᵀ·log(ZᵀMZ)·z for `count` vectors z of random signs, or without `rng` for the unit vectors."""
    n = chain.shape[0]
    steps = int(series.expected_degree(high / low, tol) / 2) + 1
    coefficients = series.interpolate(np.log, low, high, 2 * steps).coefficients
    a, b = 2 / (high - low), -(high + low) / (high - low)

    def one_block(job: tuple[tuple[int, int], np.uint64 | None]) -> Array:
        (start, stop), seed = job
        current = blocks.empty(n, blocks.full_width())
        size = 1.0 if seed is None else float(n)
        if seed is None:
            current[:] = np.eye(n, current.shape[1], -start)
        else:
            current[:] = 2 * np.random.default_rng(seed).integers(0, 2, current.shape, np.int8) - 1
        previous = blocks.empty_like(current)
        step = chain.stepper(current)
        moments = [np.full(current.shape[1], size)]
        # T_(2k+1) = 2·T_(k+1)·T_k − T_1 and T_2k = 2·T_k² − 1 give two moments for each step.
        for k in range(steps):
            checkpoint()
            times = 2.0 if k else 1.0
            step(previous, current, times * a, times * b, 1 - times, current, 0.0)
            current, previous = previous, current
            moments.append(times * blocks.dot(current, previous) - (moments[1] if k else 0))
            moments.append(2 * blocks.dot(current, current) - size)
        advance(stop - start)
        return (coefficients[:, None] * moments).sum(axis=0)[: stop - start]

    runs = spans(count, blocks.full_width())
    with stage("log-determinant", count) as advance:
        jobs = zip(runs, [None] * len(runs) if rng is None else seeds(rng, len(runs)), strict=True)
        return np.concatenate(parallel_map(one_block, list(jobs)))
