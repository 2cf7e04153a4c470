"""Null spaces that are not one constant for each component: checked, found, narrowed and grounded."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array
from sddroot.core.dominance import is_signed, why_not_dominant
from sddroot.core.errors import InputError
from sddroot.core.plain import as_plain
from sddroot.core.split import EPSILON, Split
from sddroot.solvers.cg import IndefiniteError, conjugate_gradients
from sddroot.solvers.elimination import eliminate

# A given null vector may leave this share of the terms of its product. What that does is added to the error.
LEAST_CANCELLATION = 1e-5
# Below this share of the largest, a singular value is 0. For a Gram matrix that is all that float64 resolves.
RANK_TOL, GRAM_RANK_TOL = 1e-10, 1e-14
FOUND = "an M-matrix that is singular to rounding: found its null space"


def with_null_space(split: Split, given: Any = None) -> Split:
    """The split with the `given` null space, or else with that of a singular M-matrix."""
    if given is None:
        return (
            _with_positive_null_vectors(split) if why_not_dominant(split) and not is_signed(split) else split
        )
    vectors = real_array(given, "null_space")
    if vectors.ndim not in (1, 2) or len(vectors) != split.n:
        raise InputError(
            f"null_space has shape {vectors.shape}.", f"Pass shape ({split.n}, k), with one column a vector."
        )
    vectors = vectors.reshape(split.n, -1)
    vectors = vectors / np.abs(vectors).max(axis=0, initial=1e-300)
    matrix = split.matrix()
    images = np.abs(matrix @ vectors)
    terms = abs(matrix) @ np.abs(vectors)
    if (
        wrong := images.max(axis=0) > LEAST_CANCELLATION * terms.max(axis=0) + 1e-14 * split.diagonal.max()
    ).any():
        column = int(wrong.argmax())
        row = int(images[:, column].argmax())
        raise InputError(
            f"column {column} of null_space is not a null vector: scaled to a largest entry of 1, its product with "
            f"the matrix is {(matrix @ vectors[:, column])[row]:.3g} in row {row}.",
            "Correct that column, or drop it.",
        )
    basis = scipy.linalg.orth(vectors, RANK_TOL) if vectors.any() else vectors[:, :0]
    if not basis.shape[1]:
        return with_null_space(split)
    if basis.shape[1] == split.nullity and not why_not_dominant(split):
        return split  # the graph says the same
    # Combined afresh from the given vectors, each entry has only its own rounding. Those of the SVD have more.
    mixture = np.linalg.lstsq(vectors, basis, RANK_TOL)[0]
    return replace(
        split,
        null=sp.csr_array(vectors @ mixture if np.abs(mixture).max() * np.sqrt(split.n) < 100 else basis),
    )


def incomplete(count: int) -> InputError:
    return InputError(
        f"the matrix has more null vectors than the {count} that null_space spans, or is not positive semidefinite, "
        "or has further eigenvalues that float64 cannot tell from 0.",
        "If a null vector is missing, add it; for a small matrix, scipy.linalg.null_space finds them all.",
        "Otherwise add a little to the diagonal, and drop null_space.",
    )


def _with_positive_null_vectors(split: Split) -> Split:
    """A component of an M-matrix is singular if the solution for a load at one grounded vertex has no energy."""
    scaled, scaling = as_plain(split).equilibrated()
    component = split.traversal.component
    load = np.zeros(split.n)
    grounds = np.unique(component, return_index=True)[1]
    load[grounds] = 1
    dominant = replace(scaled.attractive(), slack=np.abs(scaled.slack) + load)
    precondition = eliminate(dominant, np.random.default_rng(0)).precondition
    try:
        v = conjugate_gradients(
            scaled.with_slack(load), precondition, load[:, None], 1e-14, 5000, energy=True
        ).x
    except IndefiniteError:
        return split
    energies, sizes = (
        np.bincount(component, v[:, 0] * side) for side in ((scaled @ v)[:, 0], scaled.head * v[:, 0])
    )
    if not len(rows := np.flatnonzero((np.abs(energies) <= 4 * EPSILON * sizes)[component])):
        return split
    columns, values = np.unique(component[rows], return_inverse=True)[1], (v[:, 0] * scaling)[rows]
    values /= np.bincount(columns, np.abs(values))[columns]
    values /= np.sqrt(np.bincount(columns, values**2))[columns]
    null = sp.csr_array((values, (rows, columns)), (split.n, columns.max() + 1))
    return replace(split, null=null, notes=(*split.notes, FOUND))


def is_disjoint(null: sp.csr_array) -> bool:
    """Whether no two columns share a row."""
    return bool(np.diff(null.indptr).max(initial=0) <= 1)


def grounding(null: sp.csr_array, diagonal: Array) -> tuple[Array, float]:
    """A diagonal G with Π·(M + G)⁻¹·Π = M⁺, and log pdet M − log det(M + G).

    G has an entry for each null vector, on rows where those vectors are far from dependent.
    """
    extra = np.zeros(len(diagonal))
    sizes = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    if not null.shape[1]:
        return extra, 0.0
    weighed = sp.csr_array(sp.diags_array(np.sqrt(sizes / sizes.max())) @ null)
    if is_disjoint(null):
        rows = np.ravel(abs(weighed).argmax(axis=0))
        log_volume = np.log(np.abs(null[rows].sum(axis=1))).sum()
    else:
        rows = scipy.linalg.qr(weighed.toarray().T, mode="r", pivoting=True)[1][: null.shape[1]]
        log_volume = np.linalg.slogdet(null[rows].toarray())[1]
    extra[rows] = sizes[rows]
    return extra, -float(np.log(sizes[rows]).sum() + 2 * log_volume)


def unobservable(rows: sp.csr_array, basis: sp.csr_array) -> sp.csr_array:
    """An orthonormal C with rows·basis·C = 0. Columns that no row ties together are dealt with apart."""
    seen = sp.csr_array(rows @ basis)
    terms = (abs(rows) @ abs(basis)).sum(axis=1)
    seen = sp.csr_array(sp.diags_array(1 / np.where(terms > 0, terms, 1.0)) @ seen)
    gram = sp.csr_array(seen.T @ seen)
    group = connected_components(gram, directed=False)[1]
    alone = np.bincount(group)[group] == 1
    identity = sp.eye_array(len(group), format="csc")
    parts = [identity[:, alone & (gram.diagonal() <= RANK_TOL**2)]]
    for members in (np.flatnonzero(group == label) for label in np.unique(group[~alone])):
        values, vectors = np.linalg.eigh(gram[members][:, members].toarray())
        vanishing = values <= GRAM_RANK_TOL * values[-1] + RANK_TOL**2
        parts.append(identity[:, members] @ sp.csc_array(vectors[:, vanishing]))
    return sp.csr_array(sp.hstack(parts))


def observable(rows: sp.csr_array, basis: sp.csr_array) -> Array:
    """Orthonormal columns that span the rest of the `basis`, beside what is `unobservable`."""
    touched = np.flatnonzero((abs(rows) @ abs(basis)).sum(axis=0))
    if not len(touched):
        return np.empty((basis.shape[0], 0))
    hidden = unobservable(rows, basis[:, touched]).toarray()
    return basis[:, touched] @ np.linalg.qr(hidden, "complete")[0][:, hidden.shape[1] :]
