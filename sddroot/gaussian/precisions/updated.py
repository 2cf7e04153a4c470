"""The precision Q + BᵀB of a field after any number of sparse observations, with memory that is linear in both."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.inverse import measured_chain
from sddroot.chains.methods import METHODS
from sddroot.chains.methods.choice import choose
from sddroot.chains.refinement import measure_chain, refine
from sddroot.chains.request import Request
from sddroot.chains.roots import symmetric_factor
from sddroot.chains.triangular import Triangular
from sddroot.core.blocks import Array
from sddroot.core.costs import AFFORDABLE_SECONDS
from sddroot.core.lanczos import Spectrum
from sddroot.core.limits import require_memory
from sddroot.core.maps import BlockMap, Composition, SparseMap, identity_less
from sddroot.core.operators import Operator
from sddroot.core.split import Split
from sddroot.core.whitening import Borrowed, Whitening
from sddroot.gaussian.estimates.determinant import Probing, by_triangular, log_trace
from sddroot.gaussian.estimates.variances import by_selected_inversion
from sddroot.gaussian.evidence import selection
from sddroot.gaussian.precisions.assembly import (
    as_split,
    assembled,
    exact_factor,
    gram_entries,
    plus_gram,
    whole_product,
)
from sddroot.gaussian.precisions.base import PowerPrecision, Precision, exactly, tightest
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.solvers import cholesky
from sddroot.solvers.fill import Fill, Size
from sddroot.solvers.null_spaces import grounding, unobservable
from sddroot.solvers.reduction import nearby_sddm, reduce_to_sddm

# Products with the precision for each draw, about, and the error of a crude factor that has no chain of its own.
STEPS, LUMPED_TOL = 20, 0.3
# Up to this size such a factor is written out, since its hundreds of calls take longer than a product with all entries.
WRITTEN_OUT = 100
# Peak bytes for each entry of the assembled sum.
ASSEMBLY_BYTES = 55


@dataclass(frozen=True, eq=False)
class Updated(Precision):
    """The `prior`'s precision plus BᵀB, on all but the `fixed` variables, whose variance is 0.

    It is known by its products. Its factor is Z·p(Zᵀ(Q + BᵀB)Z), where Z comes from a sparse matrix that is near it.
    """

    prior: PowerPrecision
    #: B: the rows of the noisy observations, each over its standard deviation.
    rows: sp.csr_array
    fixed: Array
    #: How many draws its factor is to serve.
    draws: float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", self.prior.tol)

    @property
    def n(self) -> int:
        return self.prior.n

    @property
    def scale(self) -> Array:
        return (self.prior.scale**-2 + self.rows.power(2).sum(axis=0)) ** -0.5

    @cached_property
    def _free(self) -> sp.csr_array:
        return SparseMap.diagonal(1.0 - np.bincount(self.fixed, minlength=self.n)).matrix

    @cached_property
    def null_space(self) -> sp.csr_array:
        null = self.prior.null_space
        if not null.shape[1]:
            return null
        evidence = sp.vstack([self.rows, selection(self.fixed, self.n)], "csr")
        return sp.csr_array(self._free @ null @ unobservable(evidence, null))

    @cached_property
    def grounding(self) -> tuple[Array, float]:
        """The diagonal that makes it positive definite, and what that takes from the log pseudo-determinant."""
        diagonal = self.prior.scale**-2
        extra, ungrounding = grounding(self.null_space, diagonal)
        extra[self.fixed] = diagonal[self.fixed]
        return extra, ungrounding - float(np.log(diagonal[self.fixed]).sum())

    @cached_property
    def _grounded_rows(self) -> sp.csr_array:
        held = np.flatnonzero(extra := self.grounding[0])
        ground = sp.diags_array(np.sqrt(extra[held])) @ selection(held, self.n)
        return sp.vstack([self.rows @ self._free, ground], "csr")

    @cached_property
    def prior_product(self) -> BlockMap:
        prior = self.prior
        return whole_product(prior, int(prior.power)) if prior.is_whole else prior.product

    @cached_property
    def product(self) -> BlockMap:
        return plus_gram(self.prior_product, self._free, self.rows @ self._free)

    @cached_property
    def _grounded_product(self) -> BlockMap:
        return plus_gram(self.prior_product, self._free, self._grounded_rows)

    @cached_property
    def nearby(self) -> Split:
        """The grounded sum as a sparse matrix. In a fractional power, a multiple of G + c stands for G^fraction."""
        prior, rows = self.prior, self._grounded_rows
        unit, shift = (1.0, 0.0) if prior.is_whole else _line_through(prior.power % 1, prior)
        what = f"the precision with {rows.shape[0]:,} observations in it"
        require_memory(ASSEMBLY_BYTES * self.size.nonzeros, what, "Use fewer.", cholesky.TooLargeError)
        whole = assembled(prior, math.ceil(prior.power), shift)
        return as_split(unit * (self._free @ whole @ self._free) + rows.T @ rows)

    @property
    def has_long_rows(self) -> bool:
        return bool(np.diff(self.rows.indptr).max(initial=0) > 1)

    @cached_property
    def size(self) -> Size:
        """That of `nearby`, told without it. Long rows can leave far more fill than this."""
        size = self.prior.size.power(math.ceil(self.prior.power))
        if not self.has_long_rows:
            return size
        added = gram_entries(self.rows)
        fill = Fill(max(size.fill.nonzeros, added / 2), size.fill.flops)
        return replace(size, nonzeros=max(size.nonzeros, added), cancels=True, fill=fill)

    @cached_property
    def triangular(self) -> Triangular | None:
        """The exact factor of `nearby`, measured against the sum itself."""
        rank = self.n - self.null_space.shape[1]
        request = replace(exactly(self.tol), draws=self.draws)
        return exact_factor(self.nearby, self._grounded_product, request, self.grounding[1], rank)

    def nearby_seconds(self, within: float) -> float:
        """Predicted for the exact factor of `nearby`."""
        return cholesky.exact_seconds(self.size, lambda: self.nearby, within)

    def exact_seconds(self, within: float, variances: bool = False) -> float:
        return self.nearby_seconds(within) if self.prior.is_whole else np.inf

    @cached_property
    def _lumped(self) -> MatrixPower:
        """A prior with so much more slack that its power is near the diagonal of what was added."""
        prior = self.prior
        added = self.rows.power(2).sum(axis=0) + self.grounding[0]
        split = prior.matrix.with_slack(prior.masses * (added / prior.masses) ** (1 / prior.power))
        return MatrixPower(
            split.cut_at(self.fixed) if len(self.fixed) else split, prior.power, self.tol, prior.mass
        )

    def _lumped_factor(self, request: Request) -> Factorization:
        split, unit = self._lumped.split.normalized()
        power = self.prior.power
        return symmetric_factor(split, -power, request, self.prior.mass).after(scale=unit ** (-power / 2))

    def factor(self, request: Request) -> Factorization:
        """Its error is infinite where no crude factor comes as near to the sum as the request asks."""
        chain, spectrum, crude = self._crude(request)
        lift = (*identity_less(self.null_space, self.null_space.T), SparseMap(self._free))
        if not request.accepts(spectrum):
            return replace(crude.after(*lift), error=np.inf, triangular=None)
        matrix = self._grounded_product
        inherited = 0.0 if self.prior.is_whole else self.prior.measured_product[1]
        refined, error, _ = refine(Composition((chain,)), matrix, spectrum, request, matrix, inherited, lift)
        notes = (*crude.notes, "refined against the posterior precision")
        return Factorization(refined, error, crude.method, notes, False, crude.triangular)

    def _crude(self, request: Request) -> tuple[Whitening, Spectrum, Factorization]:
        auto, linear = request.method == "auto", self.prior.power == 1
        exact = request.method == "exact"
        if auto and linear:
            exact = choose(self.nearby, request).method == "exact"
        elif auto:
            exact = self.nearby_seconds(AFFORDABLE_SECONDS) <= AFFORDABLE_SECONDS
        if exact and (found := self.triangular):
            notes = (cholesky.order_note(found.factor),)
            crude = Factorization(Composition((found.chain,)), np.inf, "exact", notes, triangular=found)
            return found.chain, found.spectrum, crude
        if linear and not exact and (auto or METHODS[request.method].algorithm.build is not None):
            reduction = reduce_to_sddm(self.nearby, cover=False)
            if reduction.obstacle and not auto:  # rows of several variables have added positive entries
                sddm, lift = nearby_sddm(reduction.split)
                reduction = replace(reduction, split=sddm, lift=(*reduction.lift, *lift), obstacle=None)
            own = measured_chain(reduction, request)
            crude = Factorization(Composition(own.maps), np.inf, own.method, own.notes)
        else:
            lumped = self._lumped_factor(replace(request, tol=LUMPED_TOL, draws=STEPS * request.draws))
            crude = replace(lumped, triangular=None)
            if self.n <= WRITTEN_OUT:
                entries = sp.csr_array(Operator(crude.block_map) @ np.eye(self.n))
                crude = replace(crude, block_map=Composition((SparseMap(entries),)))
        chain = Borrowed(crude.block_map, self._grounded_product)
        return chain, measure_chain(chain, request.tol, request.draws, request.rng, request.give_up), crude

    def solver(self, factor: Factorization) -> tuple[BlockMap, float]:
        solver, error = super().solver(factor)
        return Composition((solver, SparseMap(self._free))), error

    def log_determinant(self, probing: Probing, factor: Factorization | None) -> tuple[float, float]:
        every = probing.exact and not self.prior.is_whole
        if found := self.triangular if probing.exact else factor and factor.triangular:
            return by_triangular(found, probing, every)
        request = Request("auto", 1.0, 100 * probing.probes, probing.rng)
        lumped = tightest(lambda tol: self._lumped_factor(replace(request, tol=tol)), self.tol)
        value, error = self._lumped.log_determinant(probing.aside(), None)
        trace, spread = log_trace(Borrowed(lumped.block_map, self._grounded_product), None, probing, every)
        return value + trace + self.grounding[1], float(np.hypot(error, spread) + lumped.error * self.n**0.5)

    def variances(self, rows: sp.csr_array) -> tuple[Array, Array] | None:
        if not (self.prior.is_whole and self.triangular):
            return None
        return by_selected_inversion(self.triangular, self.null_space, self.prior.matrix, rows @ self._free)


class UpdatedDiagonal(Updated):
    """At power 1, observing a variable only adds slack to M, or cuts the variable out of it. So M stays explicit."""

    @cached_property
    def _explicit(self) -> MatrixPower:
        split = self.prior.matrix
        guide = getattr(self.prior, "guide", None)
        if len(self.fixed):
            split = split.cut_at(self.fixed)
            guide = None
        return MatrixPower(split.with_slack(self.rows.power(2).sum(axis=0)), 1, self.tol, guide=guide)

    @cached_property
    def null_space(self) -> sp.csr_array:
        return self._explicit.null_space

    @cached_property
    def product(self) -> BlockMap:
        return self._explicit.product

    def factor(self, request: Request) -> Factorization:
        factor = self._explicit.factor(request)
        return factor.after(SparseMap(self._free)) if len(self.fixed) else factor

    def log_determinant(self, probing: Probing, factor: Factorization | None) -> tuple[float, float]:
        value, error = self._explicit.log_determinant(probing, factor)
        return value - float(np.log(self._explicit.split.slack[self.fixed]).sum()), error

    def variances(self, rows: sp.csr_array) -> tuple[Array, Array] | None:
        return self._explicit.variances(rows @ self._free)

    def exact_seconds(self, within: float, variances: bool = False) -> float:
        return self._explicit.exact_seconds(within)


def updated(prior: PowerPrecision, rows: sp.csr_array, fixed: Array, draws: float) -> Updated:
    explicit = prior.power == 1 and prior.matrix.null is None and np.diff(rows.indptr).max(initial=0) <= 1
    return (UpdatedDiagonal if explicit else Updated)(prior, rows, fixed, draws)


def _line_through(fraction: float, prior: PowerPrecision) -> tuple[float, float]:
    """The a and c for which a·(t + c) is nearest to t^fraction on the spectrum of G, by their ratio."""
    low, high = prior.ends
    # Unlike a measurement, the Rayleigh quotient of a constant varies smoothly with the matrix.
    constant = float(prior.matrix.slack.sum() / prior.masses.sum())
    low = constant if 0 < constant <= 2 * low else low
    high = max(high, 2 * low)
    shift = (high * low**fraction - low * high**fraction) / (high**fraction - low**fraction)
    peak = fraction * shift / (1 - fraction)
    return math.sqrt(low**fraction / (low + shift) * peak**fraction / (peak + shift)), shift
