"""The precision Q + BᵀB of a field after any number of sparse observations, with memory that is linear in both."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.inverse import HOPELESS_CONDITION, measured_chain
from sddroot.chains.methods import METHODS
from sddroot.chains.methods.choice import choose
from sddroot.chains.refinement import measure_chain, refine
from sddroot.chains.request import Request
from sddroot.chains.roots import symmetric_factor
from sddroot.chains.triangular import Triangular
from sddroot.core.blocks import Array
from sddroot.core.lanczos import Spectrum
from sddroot.core.maps import BlockMap, Composition, SparseMap, identity_less
from sddroot.core.split import Split
from sddroot.core.whitening import Borrowed, Whitening
from sddroot.gaussian.estimates.determinant import Probing, by_triangular, log_trace
from sddroot.gaussian.estimates.variances import by_selected_inversion
from sddroot.gaussian.evidence import selection
from sddroot.gaussian.precisions.assembly import (
    as_split,
    assembled,
    exact_factor,
    is_cheap_to_factor,
    plus_gram,
    whole_product,
)
from sddroot.gaussian.precisions.base import PowerPrecision, Precision, exactly, tightest
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.solvers import cholesky
from sddroot.solvers.null_spaces import grounding, unobservable
from sddroot.solvers.reduction import nearby_sddm, reduce_to_sddm

# Products with the precision for each draw, about.
STEPS = 20


@dataclass(frozen=True, eq=False)
class Updated(Precision):
    """The `prior`'s precision plus BᵀB, on all but the `fixed` variables, whose variance is 0.

    It is known by its products. Its factor is Z·p(Zᵀ(Q + BᵀB)Z), where Z comes from a sparse matrix that is near it.
    """

    prior: PowerPrecision
    #: B: the rows of the noisy observations, each over its standard deviation.
    rows: sp.csr_array
    fixed: Array

    def __post_init__(self) -> None:
        vars(self)["tol"] = self.prior.tol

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
        whole = assembled(prior, math.ceil(prior.power), shift)
        return as_split(unit * (self._free @ whole @ self._free) + rows.T @ rows)

    @cached_property
    def triangular(self) -> Triangular | None:
        """The exact factor of `nearby`, measured against the sum itself."""
        return self._exactly(exactly(1e-9))

    def _exactly(self, request: Request) -> Triangular | None:
        rank = self.n - self.null_space.shape[1]
        return exact_factor(self.nearby, self._grounded_product, request, self.grounding[1], rank)

    @property
    def has_cheap_factor(self) -> bool:
        return "triangular" in vars(self) or is_cheap_to_factor(self.prior, lambda: self.nearby)

    def is_affordable(self, *, variances: bool) -> bool:
        return self.prior.is_whole and self.has_cheap_factor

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
        """Its error is infinite where no crude factor comes near the sum."""
        chain, spectrum, method, notes = self._crude(request)
        lift = (*identity_less(self.null_space, self.null_space.T), SparseMap(self._free))
        if not spectrum.condition <= HOPELESS_CONDITION:
            return Factorization(Composition((*lift, chain)), np.inf, method, notes)
        matrix = self._grounded_product
        inherited = 0.0 if self.prior.is_whole else self.prior.measured_product[1]
        refined, error, _ = refine(Composition((chain,)), matrix, spectrum, request, matrix, inherited, lift)
        notes = (*notes, "refined against the posterior precision")
        return Factorization(refined, error, method, notes, False, vars(self).get("triangular"))

    def _crude(self, request: Request) -> tuple[Whitening, Spectrum, str, tuple[str, ...]]:
        auto, linear = request.method == "auto", self.prior.power == 1
        exact = request.method == "exact" or (
            auto and (choose(self.nearby, request).method == "exact" if linear else self.has_cheap_factor)
        )
        if exact and (found := self._exactly(request)):
            vars(self)["triangular"] = found
            return found.chain, found.spectrum, "exact", (cholesky.order_note(found.factor),)
        if linear and not exact and (auto or METHODS[request.method].algorithm.build is not None):
            reduction = reduce_to_sddm(self.nearby, cover=False)
            if reduction.obstacle and not auto:  # rows of several variables have added positive entries
                sddm, lift = nearby_sddm(reduction.split)
                reduction = replace(reduction, split=sddm, lift=(*reduction.lift, *lift), obstacle=None)
            own = measured_chain(reduction, request)
            crude = Composition(own.maps)
            method = own.method
            notes = own.notes
        else:
            lumped = self._lumped_factor(replace(request, tol=0.3, draws=STEPS * request.draws))
            crude, method, notes = lumped.block_map, lumped.method, lumped.notes
        chain = Borrowed(crude, self._grounded_product)
        return (
            chain,
            measure_chain(chain, request.tol, request.draws, request.rng, HOPELESS_CONDITION),
            method,
            notes,
        )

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

    def is_affordable(self, *, variances: bool) -> bool:
        return self._explicit.is_affordable(variances=variances)


def updated(prior: PowerPrecision, rows: sp.csr_array, fixed: Array) -> Updated:
    explicit = prior.power == 1 and prior.matrix.null is None and np.diff(rows.indptr).max(initial=0) <= 1
    return (UpdatedDiagonal if explicit else Updated)(prior, rows, fixed)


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
