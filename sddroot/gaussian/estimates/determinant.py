"""Log-determinants: log det M = −log det Z Zᵀ + tr log ZᵀMZ, with the small trace estimated by random probes.

The estimate is Hutchinson's (1989), with a Chebyshev series of the logarithm (Han, Malioutov and Shin, 2015).
"""

from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.chains.refinement import Refined, measure_chain, require_positive
from sddroot.core import blocks, series
from sddroot.core.blocks import Array
from sddroot.core.dominance import why_not_sddm
from sddroot.core.operators import SparseMap
from sddroot.core.progress import stage
from sddroot.core.random import seeds
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, parallel_map, spans
from sddroot.core.whitening import Whitening
from sddroot.gaussian.posteriors.model import Model
from sddroot.solvers import cholesky
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.reduction import reduce_to_sddm
from sddroot.solvers.sweeps import Sweeps

# The series of the logarithm may shift the trace by this times √n·log cond(ZᵀMZ): far below the probes' noise.
SERIES_BIAS = 1e-5
# A standard error below this is the rounding of an exact factor.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class LogDeterminant:
    """The log pseudo-determinant of a field's precision on its support.

    Attributes
    ----------
    value : float
    standard_error : float
        0 where the value is exact to rounding.
    """

    value: float
    standard_error: float

    def __float__(self) -> float:
        return self.value


def log_determinant(model: Model, exact: bool, probes: int, rng: np.random.Generator) -> LogDeterminant:
    model = model.exact if exact else model
    law, power = model.law, model.prior.power
    split, unit = law.precision.split.normalized()
    refined = Factor(law.built, -power).refined if power == 1 else None
    samples = _log_pdet(split, refined, exact, probes, rng)
    value = float(samples.mean() + law.dimension * np.log(unit) - np.log(split.slack[law.fixed]).sum())
    value, error = power * value, power * float(samples.std(ddof=1) / np.sqrt(probes))
    if law.precision.mass is not None:
        value += (1 - power) * float(np.log(law.precision.mass).sum())
    if model.kriging is not None:
        value += model.kriging.log_gain
        # Each contrast's variance comes from the factor, and carries its error.
        error = float(np.hypot(error, model.kriging.basis.shape[1] * model.built.error))
    if exact:  # what keeps the exact factor from being exact is rounding, and that is in the trace too
        error = max(error, law.built.error)
    return LogDeterminant(value, error if error > NEGLIGIBLE else 0.0)


def _log_pdet(
    split: Split, refined: Refined | None, exact: bool, probes: int, rng: np.random.Generator
) -> Array:
    """Independent estimates of log pdet M. `refined` is the field's own factor of M, if it has one."""
    if refined is not None and isinstance(refined.chain, Sweeps) and not why_not_sddm(split):
        ends = refined.series.low, refined.series.high
        return (
            _estimates(refined.chain, *ends, probes, rng)
            - refined.chain.log_determinant()
            + _ungrounding(split)
        )
    reduction = reduce_to_sddm(split)
    reduced = reduction.split
    if reduction.obstacle:
        factor = cholesky.factor_general(reduced, reduction.obstacle)
    else:
        factor = cholesky.factor_exactly(reduced) if exact else eliminate(reduced, rng, 3)
    chain = factor.against(reduced)
    spectrum = measure_chain(chain, 1e-9, probes, rng)
    require_positive(spectrum)
    samples = _estimates(chain, spectrum.low, spectrum.high, probes, rng) - factor.log_determinant()
    if reduced.n > split.n:
        # The double cover has the eigenvalues of M and those of M with every off-diagonal entry made negative.
        unsigned = replace(split.with_weights(np.abs(split.weights)), slack=split.surplus)
        cover = replace(reduced, slack=np.repeat(unsigned.slack, 2))
        return samples + _ungrounding(cover) - _log_pdet(unsigned, None, exact, probes, rng)
    scalings = (part.matrix.diagonal() for part in reduction.lift if isinstance(part, SparseMap))
    return samples + _ungrounding(split) - 2 * sum(np.log(scaling).sum() for scaling in scalings)


def _ungrounding(split: Split) -> float:
    """Slack g at one vertex of a floating component of size s multiplies the pseudo-determinant by g/s."""
    added = split.grounding()
    grounds = np.flatnonzero(added)
    if not len(grounds):
        return 0.0
    component = split.traversal.component
    return float(np.log(np.bincount(component)[component[grounds]] / added[grounds]).sum())


def _estimates(chain: Whitening, low: float, high: float, probes: int, rng: np.random.Generator) -> Array:
    """One estimate of log det ZᵀMZ from each probe, given the ends of the spectrum of ZᵀMZ."""
    n, low, high = chain.shape[0], low * (1 - 1e-9), high * (1 + 1e-9)
    tol = SERIES_BIAS * np.log(high / low) / np.sqrt(n)
    steps = int(series.expected_degree(high / low, tol) / 2) + 1
    coefficients = series.interpolate(np.log, low, high, 2 * steps).coefficients
    a, b = 2 / (high - low), -(high + low) / (high - low)

    def one_block(job: tuple[tuple[int, int], np.uint64]) -> Array:
        (start, stop), seed = job
        current = blocks.empty(n, blocks.full_width())
        current[:] = 2 * np.random.default_rng(seed).integers(0, 2, current.shape, np.int8) - 1
        previous, step = blocks.empty_like(current), chain.stepper(current)
        moments = [np.full(current.shape[1], float(n))]
        # T_(2k+1) = 2·T_(k+1)·T_k − T_1 and T_2k = 2·T_k² − 1 give two moments for each step.
        for k in range(steps):
            checkpoint()
            times = 2.0 if k else 1.0
            step(previous, current, times * a, times * b, 1 - times, current, 0.0)
            current, previous = previous, current
            moments.append(times * blocks.dot(current, previous) - (moments[1] if k else 0))
            moments.append(2 * blocks.dot(current, current) - n)
        advance(stop - start)
        return (coefficients[:, None] * moments).sum(axis=0)[: stop - start]

    runs = spans(probes, blocks.full_width())
    with stage("log-determinant", probes) as advance:
        traces = parallel_map(one_block, list(zip(runs, seeds(rng, len(runs)), strict=True)))
    return np.concatenate(traces)
