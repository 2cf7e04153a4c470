"""From a crude chain Z to C = Z·p(ZᵀMZ), which meets any tolerance that float64 allows.

C Cᵀ = M⁻¹ where p(t) = t^(−1/2). This is the refinement of arXiv 1410.5392, with a Chebyshev series for p.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np

from sddroot.chains.request import Request
from sddroot.core import series
from sddroot.core.binomial import maclaurin_power
from sddroot.core.blocks import Block
from sddroot.core.errors import AccuracyError, Remedy, either, rounding_error
from sddroot.core.lanczos import Spectrum, first_spectrum
from sddroot.core.maps import Beside, BlockMap, Centering, Composition, Matrix, innermost, with_innermost
from sddroot.core.noise import noise_level, probes, rounding_gap
from sddroot.core.progress import stage
from sddroot.core.series import Series
from sddroot.core.split import EPSILON, Split
from sddroot.core.whitening import Borrowed, Whitening

#: Given an exponent, an interval and a tolerance: a series for that power, and its error.
Expansion = Callable[[float, float, float, float], tuple[Series, float]]

# This many steps measure a condition number of some 10,000.
MAX_LANCZOS_STEPS = 2000
# Below this tolerance, the rounding of float32 has no chance.
SINGLE_TOL = 5e-5
# Finding the complex series takes time in proportion to the square of its degree, and loses digits with it.
MAX_PAIRED_DEGREE = 4000


@dataclass(frozen=True, eq=False)
class Refined(BlockMap):
    """C = Z·p(ZᵀMZ). A block of float32 is worked on in that precision, and comes back as float64."""

    chain: Whitening
    series: Series
    condition: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.chain.shape

    @property
    def nonzeros(self) -> int:
        return self.chain.nonzeros

    @cached_property
    def _single(self) -> Whitening:
        return self.chain.astype(np.float32)

    def apply(self, x: Block) -> Block:
        chain = self._single if x.dtype == np.float32 else self.chain
        return chain.apply(self._polynomial(chain, x)).astype(np.float64, copy=False)

    def apply_transposed(self, x: Block) -> Block:
        return self._polynomial(self.chain, self.chain.apply_transposed(x))

    def _polynomial(self, chain: Whitening, x: Block) -> Block:
        if self.series.degree == 0 and self.series.coefficients[0] == 1:
            return x
        return self.series.apply(chain.stepper(x), x)


def in_pairs(factor: BlockMap) -> BlockMap | None:
    """The factor for pairs of lanes, whose joint covariance is as accurate as its own. None if that saves no step.

    Only the covariance has to be right, so p may be complex, with |p(t)|² ≈ 1/t at half the degree. The real and the
    imaginary part of Z·p(ZᵀMZ)·(z₁ + i·z₂) are then independent draws, because polynomials in ZᵀMZ commute.
    """
    core = innermost(factor)
    if type(core) is not Refined or not 1 < core.series.degree <= MAX_PAIRED_DEGREE:
        return None
    error = core.series.root_error()
    paired = series.paired_root(core.series.low, core.series.high, error)
    if paired.degree >= core.series.degree or paired.root_error() > 1.01 * error:
        return None
    return with_innermost(factor, replace(core, series=paired))


@dataclass(frozen=True, eq=False)
class RefinedInverse(Refined):
    """Z·p(ZᵀMZ)·Zᵀ with p ≈ 1/x: a solve that is a fixed symmetric operator."""

    def apply(self, x: Block) -> Block:
        return self.chain.apply(super().apply_transposed(x))

    def apply_transposed(self, x: Block) -> Block:
        return self.apply(x)


def chebyshev_power(exponent: float, low: float, high: float, tol: float) -> tuple[Series, float]:
    """The default expansion."""
    # A spectrum this narrow is mostly rounding, and so is a part of its measurement: hence the factor 2.
    if (error := 2 * abs(exponent) * max(np.log(high), -np.log(low))) <= tol:
        return Series(np.ones(1), low, high), float(error)
    return series.approximate(lambda t: t**exponent, low, high, tol)


#: The choices of ``refinement=``.
REFINEMENTS: dict[str, Expansion] = {"chebyshev": chebyshev_power, "maclaurin": maclaurin_power}


def measure_chain(
    chain: Whitening,
    tol: float,
    uses: float,
    rng: np.random.Generator,
    give_up: float = np.inf,
    estimates: Iterator[Spectrum] | None = None,
) -> Spectrum:
    """The spectrum of ZᵀMZ, tightened for as long as that saves work over `uses` products with the result.

    It ends early if the condition number proves to be above `give_up`.
    """

    def enough(spectrum: Spectrum) -> bool:
        if spectrum.seen_condition > give_up or spectrum.seen_low <= 0:
            return True
        if spectrum.low <= 0:
            return False
        if spectrum.error <= tol / 4:
            return True
        if spectrum.condition <= 1.001:
            return spectrum.steps >= 8
        excess = series.expected_degree(spectrum.condition, tol) - series.expected_degree(
            spectrum.seen_condition, tol
        )
        # The margin falls as 1/steps², a vector in a block costs a sixth of a single one, and pairs halve the steps.
        return excess * (0.7 + uses / 6) < spectrum.steps

    return first_spectrum(estimates or chain.spectra(rng), enough, MAX_LANCZOS_STEPS, "measuring the chain")


def refine(
    crude: Composition, split: Matrix, spectrum: Spectrum, request: Request, original: Matrix, inherited: float = 0.0,
    lift: tuple[BlockMap, ...] = (),
) -> tuple[Composition, float, bool]:  # fmt: skip
    """The refined factor T·C, its error, and whether that error covers float32 as well.

    The `crude` factor whitens `split`, and ends in the chain that has the `spectrum`. The error is that against the
    `original`, where T is the `lift`. It includes an `inherited` one, which no refinement removes.
    """
    chain = innermost(crude)
    assert isinstance(chain, Whitening)
    tol = request.tol
    draws = request.draws
    rng = request.rng
    expand = REFINEMENTS[request.refinement]
    require_positive(spectrum)
    room = max(tol - inherited, tol / 2)
    if request.refuses and not inherited <= tol / 2:
        raise rounding_error(
            "the inverse of this matrix", inherited, tol, "if you have more accurate null vectors, pass those"
        )

    def with_error(target: float) -> tuple[Composition, float]:
        root, error = expand(-0.5, spectrum.low, spectrum.high, target * room / tol / 2)
        refined = with_innermost(
            Composition((*lift, *crude.maps)), Refined(chain, root, spectrum.seen_condition)
        )
        return cast(Composition, refined), 2 * error + inherited

    factor, error = with_error(0.9 * tol)
    if not error <= tol:
        refuse_if_cut_short(factor)
    if tol >= SINGLE_TOL and draws >= 32 and spectrum.error > tol**0.5 and _takes_differences(original):
        sharper, sharper_error = with_error(0.6 * tol)
        if (total := sharper_error + _rounding_seen(sharper, original, np.float32, rng)) <= tol:
            return sharper, total, True
    whole = Borrowed(crude, split)
    rounding = _rounding_bound(whole, split, spectrum, 0.05 * tol)
    if isinstance(split, Split) and any(isinstance(part, Centering) for part in lift):
        rounding += _centering_bound(whole, split, spectrum)
    if rounding > 0.05 * tol:
        with stage("checking the factor"):
            rounding = _rounding_seen(factor, original, np.float64, rng)
        if error + rounding > tol > 1.1 * rounding:
            factor, error = with_error(0.9 * (tol - rounding))
    if request.refuses and not error + rounding <= tol:
        raise rounding_error("the inverse of this matrix", max(rounding, error if error > tol else 0), tol)
    return factor, error + rounding, False


def require_positive(spectrum: Spectrum) -> None:
    if spectrum.low <= 0:
        raise AccuracyError(
            "the matrix is too ill conditioned for this method in float64: the least eigenvalue could not be told "
            "from 0.",
            Remedy("Use {}, drop the weakest edges, or add to the diagonal.", method="schur"),
        )


def refuse_if_cut_short(part: BlockMap) -> None:
    """For a map that misses its tolerance: where a series in it ran out of terms, rounding is not the cause."""
    if isinstance(part, Composition):
        for inner in part.maps:
            refuse_if_cut_short(inner)
    elif isinstance(part, Beside):
        refuse_if_cut_short(part.factor)
    elif isinstance(part, Refined) and part.series.is_longest:
        raise AccuracyError(
            f"this method leaves a condition number of {part.condition:.1g}, for which the longest series, of degree "
            f"{part.series.degree:,}, does not reach the tolerance.",
            *either("Use {}.", method=["schur", "exact"]),
        )


def _takes_differences(matrix: Matrix) -> TypeGuard[Split]:
    return isinstance(matrix, Split) and not matrix.cancels


def _rounding_bound(chain: Whitening, split: Matrix, spectrum: Spectrum, enough: float) -> float:
    """Rounding in an SDDM matrix's products grows as 1/√gap, where the gap is the least eigenvalue of D⁻¹M."""
    if not _takes_differences(split):
        return np.inf  # its inverse has no sign to bound the gap by
    unit = 8 * EPSILON * spectrum.condition
    if (
        split.slack.min() > 1e-290
        and (bound := unit * np.sqrt((split.diagonal / split.slack).max())) <= enough
    ):
        return float(bound)
    # The largest entry of M⁻¹·diag(M) is at least 1/gap.
    return float(unit * np.sqrt(np.abs(chain.precondition(split.diagonal[:, None])).max() / spectrum.low))


def _centering_bound(chain: Whitening, split: Split, spectrum: Spectrum) -> float:
    """Taking a component's mean away leaves its rounding at every vertex, however tightly that is held."""
    component = split.traversal.component
    variances = np.abs(chain.precondition(1 / np.bincount(component)[component, None])[:, 0]) / spectrum.low
    means = np.bincount(component, variances) / np.bincount(component)
    return float(8 * EPSILON * np.sqrt(means @ np.bincount(component, split.diagonal)))


def _rounding_seen(factor: BlockMap, split: Matrix, dtype: type, rng: np.random.Generator) -> float:
    """The noise of C·z in M's norm, for single draws and for pairs."""
    x = probes(factor.shape[1], rng)
    gaps = (rounding_gap(way.apply, x, rng, dtype) for way in (factor, in_pairs(factor)) if way)
    return max(noise_level(gap, split @ gap) for gap in gaps)
