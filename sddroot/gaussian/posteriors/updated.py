"""The precision Q + BᵀB of a field of any power after any number of observations, with memory that is linear in both.

It is known by its products. Its factor is Z·p(Zᵀ(Q + BᵀB)Z), where Z comes from a sparse matrix that is near it.
"""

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
from sddroot.core.errors import AccuracyError
from sddroot.core.lanczos import Spectrum
from sddroot.core.operators import Beside, BlockMap, Composition, Matrix, SparseMap, identity_less
from sddroot.core.plain import split_with_diagonal
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.core.whitening import Borrowed, Whitening
from sddroot.gaussian.posteriors.evidence import selection
from sddroot.gaussian.precision import Precision, exactly
from sddroot.solvers import cholesky
from sddroot.solvers.null_spaces import grounding, unseen
from sddroot.solvers.reduction import reduce_to_sddm

# Products with the precision for each draw, about.
STEPS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Updated(Precision):
    """The `prior`'s precision plus BᵀB. The `fixed` variables have no edges in it, only a diagonal entry."""

    prior: Precision
    #: B: the rows of the noisy observations, each over its standard deviation.
    rows: sp.csr_array
    fixed: Array
    #: The condition number that a crude factor may leave.
    limit: float = HOPELESS_CONDITION

    @classmethod
    def of(
        cls, prior: Precision, rows: sp.csr_array | None = None, fixed: Array | None = None,
        limit: float = HOPELESS_CONDITION,
    ) -> "Updated":  # fmt: skip
        rows, fixed = (
            sp.csr_array((0, prior.n)) if rows is None else rows,
            np.empty(0, int) if fixed is None else fixed,
        )
        return cls(
            prior.split, prior.power, prior.tol, prior.mass, prior=prior, rows=rows, fixed=fixed, limit=limit
        )

    @property
    def scale(self) -> Array:
        return (self.prior.scale**-2 + self.rows.power(2).sum(axis=0)) ** -0.5

    @cached_property
    def null_space(self) -> sp.csr_array:
        levels = self.prior.null_space
        if not levels.shape[1]:
            return levels
        evidence = sp.vstack([self.rows, selection(self.fixed, self.n)], "csr")
        return sp.csr_array(self._free @ levels @ unseen(evidence, levels))

    @cached_property
    def _free(self) -> sp.csr_array:
        return zeroing(self.fixed, self.n).matrix

    @cached_property
    def grounding(self) -> tuple[Array, float]:
        """The diagonal that makes it positive definite, and what that takes from the log pseudo-determinant."""
        diagonal = self.prior.scale**-2
        extra, ungrounding = grounding(self.null_space, diagonal)
        extra[self.fixed] = diagonal[self.fixed]
        return extra, ungrounding - float(np.log(diagonal[self.fixed]).sum())

    def _rows(self, grounded: bool) -> sp.csr_array:
        held = np.flatnonzero(extra := self.grounding[0] * grounded)
        return sp.vstack(
            [self.rows @ self._free, sp.diags_array(np.sqrt(extra[held])) @ selection(held, self.n)], "csr"
        )

    def _around(self, product: BlockMap, grounded: bool) -> BlockMap:
        """The sum, from a product with the prior's precision."""
        stacked = SparseMap(sp.vstack([self._free, self._rows(grounded)], "csr"))
        return Composition((stacked.transposed(), Beside(product, stacked.shape[0] - self.n), stacked))

    @cached_property
    def product(self) -> BlockMap:
        return self._around(self.prior.product, False)

    @property
    def solvable(self) -> Matrix:
        return self.product

    @cached_property
    def nearby(self) -> Split:
        """The grounded sum as a sparse matrix. In a fractional power, a multiple of G + c stands for G^fraction."""
        prior, unit = self.prior, 1.0
        if not self.is_whole:
            unit, shift = _line_through(self.power % 1, prior)
            prior = prior.whole(math.ceil(self.power), shift)
        rows = self._rows(True)
        total = sp.csr_array(unit * (self._free @ prior.assembled() @ self._free) + rows.T @ rows)
        total = sp.csr_array((total + total.T) / -2)
        total.sort_indices()
        edges = Split.from_adjacency(total)
        return split_with_diagonal(replace(edges, loops=np.zeros(self.n)), -edges.loops)

    @property
    def is_affordable(self) -> bool:
        try:
            return "triangular" in vars(self) or (
                self.prior.is_affordable and cholesky.is_affordable(self.nearby)
            )
        except cholesky.TooLargeError:
            return False

    @cached_property
    def triangular(self) -> Triangular | None:
        """The exact factor of `nearby`, measured against the sum itself."""
        return self._exactly(self._around(self.prior.product, True), exactly(1e-9))

    def _exactly(self, matrix: BlockMap, request: Request) -> Triangular | None:
        try:
            with stage("exact factorization"):
                chain = Borrowed(Composition((cholesky.factor_exactly(self.nearby),)), matrix)
        except cholesky.PivotError:
            return None
        spectrum = measure_chain(chain, request.tol, request.draws, request.rng, self.limit)
        if spectrum.condition > self.limit:
            return None
        return Triangular.of(chain, spectrum, 1.0, self.grounding[1], self.n - self.null_space.shape[1])

    @cached_property
    def raised(self) -> Precision:
        """A prior with so much more slack that its power is near the diagonal of what was added."""
        added = self.rows.power(2).sum(axis=0) + self.grounding[0]
        split = self.split.with_slack(self.masses * (added / self.masses) ** (1 / self.power))
        return Precision(
            split.cut_at(self.fixed) if len(self.fixed) else split, self.power, self.tol, self.mass
        )

    def whitened_by_raised(
        self, request: Request, matrix: BlockMap | None = None
    ) -> tuple[Borrowed, Factorization]:
        """The symmetric factor of `raised`, against the grounded sum."""
        split, unit = self.raised.split.normalized()
        built = symmetric_factor(split, -self.power, request, self.mass).after(
            scale=unit ** (-self.power / 2)
        )
        return Borrowed(built.block_map, matrix or self._around(self.prior.product, True)), built

    def factor(self, request: Request) -> Factorization:
        # The mean needs an accurate product anyway, and only a loose one would repay a second set-up.
        loose = request.tol / 4 if request.tol >= 1e-3 else None
        product, inherited = self.prior.measured_product(request.method, STEPS * request.draws, loose)
        matrix = self._around(product, True)
        chain, spectrum, method, notes = self._crude(matrix, request)
        if not spectrum.condition <= self.limit:
            raise AccuracyError(
                f"method={request.method!r} leaves the posterior precision a condition number above {self.limit:g}. "
                'Give the observations more noise, or use method="exact".'
            )
        lift = (*identity_less(self.null_space, self.null_space.T), zeroing(self.fixed, self.n))
        refined, error, _ = refine(chain, matrix, spectrum, request, lift, matrix, inherited)
        notes = (*notes, "refined against the posterior precision")
        return Factorization(
            Composition((*lift, refined)), error, method, notes, False, vars(self).get("triangular")
        )

    def _crude(self, matrix: BlockMap, request: Request) -> tuple[Whitening, Spectrum, str, tuple[str, ...]]:
        def measured(chain: Borrowed) -> Spectrum:
            return measure_chain(chain, request.tol, request.draws, request.rng, self.limit)

        auto, linear = request.method == "auto", self.power == 1
        exact = request.method == "exact" or (
            auto and (choose(self.nearby, request).method == "exact" if linear else self.is_affordable)
        )
        if exact and (found := self._exactly(matrix, request)):
            vars(self)["triangular"] = found
            return found.chain, found.spectrum, "exact", (cholesky.order_note(found.factor),)
        if linear and not exact and (auto or METHODS[request.method].algorithm.build is not None):
            crude = measured_chain(reduce_to_sddm(self.nearby, cover=False), request)
            chain = Borrowed(Composition((*crude.lift, crude.chain)), matrix)
            return chain, measured(chain), crude.method, crude.notes
        chain, built = self.whitened_by_raised(replace(request, tol=0.3, draws=STEPS * request.draws), matrix)
        return chain, measured(chain), built.method, built.notes


def _line_through(fraction: float, prior: Precision) -> tuple[float, float]:
    """The a and c for which a·(t + c) is nearest to t^fraction on the spectrum of G, by their ratio."""
    low, high = prior.ends
    constant = float(
        prior.split.slack.sum() / prior.masses.sum()
    )  # which, unlike a measurement, varies smoothly
    low = constant if 0 < constant <= 2 * low else low
    high = max(high, 2 * low)
    shift = (high * low**fraction - low * high**fraction) / (high**fraction - low**fraction)
    peak = fraction * shift / (1 - fraction)
    return math.sqrt(low**fraction / (low + shift) * peak**fraction / (peak + shift)), shift


def zeroing(indices: Array, n: int) -> SparseMap:
    """The map that sets these entries to 0."""
    mask = np.ones(n)
    mask[indices] = 0
    return SparseMap.diagonal(mask)
