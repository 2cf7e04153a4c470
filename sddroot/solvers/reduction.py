"""Wider inputs, reduced to a positive definite SDDM matrix S with M⁺ = T S⁻¹ Tᵀ.

The signed double cover is Gremban's (1996), and the scaling of an M-matrix follows Daitch and Spielman (2008).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.dominance import is_signed, not_positive_definite, why_not_dominant, why_not_sddm
from sddroot.core.maps import BlockMap, Centering, Composition, SparseMap, SplitMap, identity_less
from sddroot.core.noise import noise_level, probes
from sddroot.core.operators import Operator
from sddroot.core.plain import PlainSplit, as_plain
from sddroot.core.split import OTHER_SHEET, Split
from sddroot.solvers.cg import IndefiniteError, Preconditioner, conjugate_gradients
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.null_spaces import grounding, incomplete

# More null vectors than this stay sparse.
DENSE_NULL_VECTORS = 32


@dataclass(frozen=True, eq=False)
class Reduction:
    """A matrix M, and the positive definite S that is factored in its place."""

    original: Split
    split: Split
    #: The factors of T, from left to right.
    lift: tuple[BlockMap, ...] = ()
    #: The projection onto the range of M, if M is singular.
    projection: BlockMap | None = None
    #: What was done, in words.
    notes: tuple[str, ...] = ()
    #: Why S is not SDDM, if it is not. A chain is then made of a nearby matrix that is.
    obstacle: str | None = None
    #: Without a double cover, S = diag(scaling)·(M + G)·diag(scaling) for a diagonal G that grounds the null space.
    scaling: Array | float = 1.0
    #: log pdet − log det of the matrix that was grounded, before and after.
    ungrounding: float = 0.0

    @property
    def is_covered(self) -> bool:
        return self.split.n > self.original.n

    def null_error(self, chain: BlockMap, rng: np.random.Generator) -> float:
        """What it adds to the error that a null space N is not exact: the size of Π·M·Π − M, whitened by a chain."""
        if (N := self.original.null) is None:
            return 0.0
        # M·N is tiny, and a split's own product keeps its digits. Nᵀ·(M·y) would be all rounding.
        is_few = N.shape[1] <= DENSE_NULL_VECTORS
        images = (
            Operator(SplitMap(self.original)).matmat(N.toarray()) if is_few else self.original.matrix() @ N
        )
        whiten = Composition((*self.lift[2:], chain))  # the first two make Π
        y = whiten.apply(probes(whiten.shape[1], rng))
        residual = images @ (N.T @ y)
        gap = N @ (N.T @ residual - images.T @ y) - residual
        return noise_level(whiten.apply_transposed(blocks.pack(gap)))

    def lifted(self, precondition: Preconditioner) -> Preconditioner:
        """A preconditioner of M from one of S."""
        if not self.lift:
            return precondition
        lift = Composition(self.lift)
        return lambda residual: lift.apply(precondition(lift.apply_transposed(residual)))

    def project(self, x: Block) -> Block:
        return x if self.projection is None else self.projection.apply(x)


def sandwich(lift: tuple[BlockMap, ...], middle: BlockMap) -> Composition:
    """T·middle·Tᵀ, for factors of T that are sparse or symmetric."""
    back = (part.transposed() if isinstance(part, SparseMap) else part for part in reversed(lift))
    return Composition((*lift, middle, *back))


def reduce_to_sddm(original: Split, *, cover: bool = True) -> Reduction:
    """Apply the double cover, the grounding and the scalings, as far as the matrix needs them.

    Each keeps the digits of a small slack, so an error that is measured against S holds against M.
    """
    if original.null is not None:
        return _grounded_at_null_space(original, original.null)
    signed = is_signed(original)
    obstacle = why_not_sddm(original)
    scaling = np.ones(1)
    ungrounding = 0.0
    split = original
    lift = list[BlockMap]()
    projection = None
    notes = list(original.notes)
    if signed and cover and not why_not_dominant(original):
        split = _signed_cover(original)
        obstacle = None
        difference = sp.kron(sp.eye_array(original.n), sp.csr_array([[1.0, -1.0]]) / np.sqrt(2), "csr")
        lift.append(SparseMap(sp.csr_array(difference)))
        notes.append("positive off-diagonal entries: factored the signed double cover")
    if split.floating.any():
        projection = sandwich(tuple(lift), Centering.of(split))
        lift.append(Centering.of(split))
        split, ungrounding = split.grounded(), _ungrounding(split)
        notes.append("components without slack: the inverse is the pseudo-inverse")
    if obstacle:
        split = as_plain(split)
    if obstacle and not _has_natural_units(split):
        split, scaling = as_plain(split).equilibrated()
        lift.append(SparseMap.diagonal(scaling))
    if obstacle and not signed and (scaled := _scaled_to_dominance(as_plain(split), obstacle)):
        split = scaled[0]
        obstacle = None
        scaling = scaling * scaled[1]
        lift.append(SparseMap.diagonal(scaled[1]))
        notes.append("an M-matrix that is not dominant: scaled it to dominance")
    return Reduction(original, split, tuple(lift), projection, tuple(notes), obstacle, scaling, ungrounding)


def _ungrounding(split: Split) -> float:
    """Slack g at one vertex of a floating component of size s multiplies the pseudo-determinant by g/s."""
    added = split.grounding()
    component = split.traversal.component
    grounds = np.flatnonzero(added)
    return float(np.log(np.bincount(component)[component[grounds]] / added[grounds]).sum())


def _grounded_at_null_space(original: Split, null: sp.csr_array) -> Reduction:
    extra, ungrounding = grounding(null, original.diagonal)
    inner = reduce_to_sddm(original.with_slack(extra), cover=False)
    if inner.projection is not None:
        raise incomplete(null.shape[1])
    projection = identity_less(null, null.T)
    notes = *inner.notes, f"a null space of dimension {null.shape[1]}: the inverse is the pseudo-inverse"
    return replace(
        inner, original=original, lift=(*projection, *inner.lift), projection=Composition(projection), notes=notes,
        ungrounding=ungrounding,
    )  # fmt: skip


def nearby_sddm(split: Split) -> tuple[Split, tuple[SparseMap, ...]]:
    """An SDDM matrix S, and maps T with T S⁻¹ Tᵀ near the inverse of a positive definite matrix.

    The positive off-diagonal entries go to the diagonal, keeping the row sums.
    """
    attractive = split.attractive()
    if not _has_natural_units(split) and (scaled := _scaled_to_dominance(as_plain(attractive), None)):
        return scaled[0], (SparseMap.diagonal(scaled[1]),)
    return replace(attractive, slack=np.abs(attractive.slack)).grounded(), ()


def _has_natural_units(split: Split) -> bool:
    """Whether the row sums are mostly positive, as those of a stiffness matrix are. Rescaling would spoil that."""
    shares = split.slack / np.where(split.diagonal > 0, split.diagonal, 1.0)
    return bool(shares.min() > -1 and -np.minimum(shares, 0).sum() <= np.maximum(shares, 0).sum() / 2)


def _signed_cover(split: Split) -> Split:
    """Negative entries stay on their sheet, and positive ones cross over. Vertex u becomes 2u and 2u + 1."""
    graph = split.graph
    cover = sp.kron(graph.maximum(0), sp.eye_array(2), "csr") + sp.kron(
        (-graph).maximum(0), OTHER_SHEET, "csr"
    )
    return replace(Split.from_adjacency(cover, np.repeat(split.surplus, 2)), precision=split.precision)


def _scaled_to_dominance(split: PlainSplit, obstacle: str | None) -> tuple[Split, Array] | None:
    """diag(v)·M·diag(v) for a positive v with Mv > 0, which exists exactly when the M-matrix is positive definite."""
    diagonal = split.diagonal
    v = np.zeros(split.n)
    dominant = replace(split.attractive(), slack=np.abs(split.slack)).grounded()
    precondition = eliminate(dominant, np.random.default_rng(0)).precondition
    image = np.zeros(split.n)
    try:
        for _ in range(4):
            v += conjugate_gradients(
                split, precondition, (diagonal - image)[:, None], 1e-8, 5000, energy=True
            ).x[:, 0]
            image = (split @ v[:, None])[:, 0]
            if v.min() > 0 and (image / diagonal).min() > 0.25:
                scaling = v / (top := np.ldexp(1.0, np.frexp(v.max())[1]))
                weights = split.weights_between(scaling)
                return replace(split.with_weights(weights), slack=scaling * image / top), scaling
    except IndefiniteError:
        if obstacle:
            raise not_positive_definite("x·Mx < 0 for some x", obstacle) from None
    return None
