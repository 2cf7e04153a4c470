"""Wider inputs, reduced to a positive definite SDDM matrix S with M⁺ = T S⁻¹ Tᵀ.

The signed double cover is Gremban's (1996), and the scaling of an M-matrix follows Daitch and Spielman (2008).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array, Block
from sddroot.core.errors import InputError
from sddroot.core.inputs import dominance, settle_rounding, why_not_dominant
from sddroot.core.operators import BlockMap, Centering, Composition, SparseMap
from sddroot.core.split import OTHER_SHEET, Split
from sddroot.solvers.cg import IndefiniteError, Preconditioner, conjugate_gradients
from sddroot.solvers.elimination import eliminate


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
    #: Why S is not SDDM, if it is not. Only an exact factorization can then take it.
    obstacle: str | None = None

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


def reduce_to_sddm(original: Split) -> Reduction:
    """Apply the double cover, the grounding and the scaling, as far as the matrix needs them."""
    signed, obstacle = original.weights.min(initial=0.0) < 0, why_not_dominant(original)
    split, lift, projection, notes = original, list[BlockMap](), None, []
    if signed and not obstacle:
        split = _signed_cover(original)
        difference = sp.kron(sp.eye_array(original.n), sp.csr_array([[1.0, -1.0]]) / np.sqrt(2), "csr")
        lift.append(SparseMap(sp.csr_array(difference)))
        notes.append("positive off-diagonal entries: factored the signed double cover")
    if split.floating.any():
        projection = sandwich(tuple(lift), Centering.of(split))
        lift.append(Centering.of(split))
        split = split.grounded()
        notes.append("components without slack: the inverse is the pseudo-inverse")
    if obstacle and not signed:
        scaling = _dominating_vector(split, obstacle)
        split = _congruent(split, scaling)
        lift.append(SparseMap.diagonal(scaling))
        notes.append("an M-matrix that is not dominant: scaled it to dominance")
    return Reduction(original, split, tuple(lift), projection, tuple(notes), obstacle if signed else None)


def _signed_cover(split: Split) -> Split:
    """Negative entries stay on their sheet, and positive ones cross over. Vertex u becomes 2u and 2u + 1."""
    graph = split.graph
    cover = sp.kron(graph.maximum(0), sp.eye_array(2), "csr") + sp.kron(
        (-graph).maximum(0), OTHER_SHEET, "csr"
    )
    doubled = Split.from_adjacency(cover, np.repeat(dominance(split), 2))
    return settle_rounding(replace(doubled, precision=split.precision))


def _dominating_vector(split: Split, obstacle: str) -> Array:
    """A positive v with Mv > 0, which exists exactly when the M-matrix is positive definite."""
    diagonal = split.diagonal[:, None]
    raised = replace(split, slack=np.abs(split.slack))
    precondition = eliminate(raised.grounded(), np.random.default_rng(0)).precondition
    v = np.zeros_like(diagonal)
    try:
        for _ in range(3):
            v += conjugate_gradients(split, precondition, diagonal - split @ v, 1e-8, 5000, energy=True).x
            if v.min() > 0 and ((split @ v) / diagonal).min() > 0.5 and v.max() < 1e14:
                return v[:, 0] / v.max()
    except IndefiniteError:
        pass
    raise InputError(
        f"the matrix is not positive definite (it is indefinite, or singular to rounding), and {obstacle}. "
        "Raise the diagonal until each entry is at least its row's off-diagonal sum."
    )


def _congruent(split: Split, v: Array) -> Split:
    """diag(v)·M·diag(v)."""
    weights = split.weights * (np.repeat(v, np.diff(split.indptr)) * v[split.indices])
    return replace(split, weights=weights, slack=v * (split @ v.reshape(-1, 1))[:, 0])
