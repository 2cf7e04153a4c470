"""Observations and linear constraints: checked, and gathered over successive calls."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import require_memory

Ids = Sequence[Any] | None

# Two exact observations of one variable may differ by this share of their size.
AGREEMENT = 1e-12


@dataclass(frozen=True, eq=False)
class Observed:
    """At most one observation of each variable. A variance of 0 marks an exact one."""

    indices: Array = field(default_factory=lambda: np.empty(0, np.intp))
    values: Array = field(default_factory=lambda: np.empty(0))
    variances: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def exact(self) -> "Observed":
        return self._where(self.variances == 0)

    @property
    def noisy(self) -> "Observed":
        return self._where(self.variances > 0)

    def _where(self, chosen: Array) -> "Observed":
        return Observed(self.indices[chosen], self.values[chosen], self.variances[chosen])

    def joined(self, indices: Any, values: Any, noise: Any, n: int, labels: Ids) -> "Observed":
        """These and the user's. Noisy repeats merge into their weighted mean, and an exact one overrules them."""
        indices = _indices(indices, n, labels)
        values = one_or_each(values, "values", len(indices), "index")
        noise = one_or_each(noise, "noise_variance", len(indices), "index")
        if (bad := (noise != 0) & ~((noise > 1e-300) & (noise < 1e300))).any():
            raise InputError(
                f"the noise variance of {name_of(indices[bad.argmax()], labels)} is {noise[bad][0]:g}. "
                "Pass a positive number within 1e±300, or 0 for an exact observation."
            )
        unique, group = np.unique(np.r_[self.indices, indices], return_inverse=True)
        values, noise = np.r_[self.values, values], np.r_[self.variances, noise]
        exact = noise == 0
        weights = np.divide(1.0, noise, out=np.zeros(len(noise)), where=~exact)
        totals = np.bincount(group, weights, len(unique)).astype(float)
        totals[group[exact]] = np.inf
        merged = np.bincount(group, values * (weights / totals[group]), len(unique)).astype(float)
        merged[group[exact]] = values[exact]
        if (clash := exact & (np.abs(merged[group] - values) > AGREEMENT * np.abs(values))).any():
            at = clash.argmax()
            raise InputError(
                f"{name_of(unique[group[at]], labels)} is observed exactly as both {values[at]:.15g} and "
                f"{merged[group[at]]:.15g}. Drop one of them, or give them a noise_variance."
            )
        return Observed(unique, merged, 1 / totals)


@dataclass(frozen=True, eq=False)
class Constraints:
    """rows·x = values."""

    rows: Array
    values: Array

    @classmethod
    def none(cls, n: int) -> "Constraints":
        return cls(np.empty((0, n)), np.empty(0))

    def __len__(self) -> int:
        return len(self.values)

    def joined(self, A: Any, b: Any) -> "Constraints":
        """These and the user's."""
        n, size = self.rows.shape[1], float(np.prod(getattr(A, "shape", ()), dtype=float))
        require_memory(24 * size, "this matrix of constraints", "To fix single variables, call condition.")
        rows = real_array(A, "A")
        if rows.ndim not in (1, 2) or rows.shape[-1] != n:
            raise InputError(f"A has shape {rows.shape}. Pass one row of {n} numbers for each constraint.")
        rows = np.atleast_2d(rows)
        values = one_or_each(b, "b", len(rows), "row of A")
        return Constraints(np.vstack([self.rows, rows]), np.r_[self.values, values])


def one_or_each(values: Any, name: str, count: int, each: str) -> Array:
    """A new vector of `count` numbers, from one number or that many."""
    array = real_array(values, name)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {array.shape}. Pass one number, or a vector of {count}: one for each {each}."
        )
    return np.full(count, array)


def checked_ids(labels: Any, n: int) -> list[Any] | None:
    """One distinct id for each variable, or None."""
    if labels is None:
        return None
    try:
        ids = labels.tolist() if isinstance(labels, np.ndarray) else list(labels)
        distinct = len(set(ids))
    except TypeError as error:
        raise InputError(f"labels is not a list of ids: {error}. Pass {n} strings or numbers.") from error
    if not len(ids) == distinct == n:
        raise InputError(f"there are {len(ids)} labels, {distinct} of them distinct. Pass {n} distinct ones.")
    return ids


def name_of(index: int, labels: Ids) -> str:
    return f"variable {index}" if labels is None else f"variable {index} (id {labels[index]})"


def _indices(given: Any, n: int, labels: Ids) -> Array:
    try:
        indices = np.atleast_1d(given)
    except ValueError as error:
        raise InputError("indices has rows of different lengths. Pass a vector of row numbers.") from error
    if indices.ndim != 1:
        raise InputError(f"indices has shape {indices.shape}. Pass a vector; see numpy.ravel_multi_index.")
    if indices.dtype.kind == "b":
        if len(indices) != n:
            raise InputError(f"indices is a mask of length {len(indices)}. Pass one of length {n}.")
        return np.flatnonzero(indices)
    if labels is not None and len(indices) and all(isinstance(item, str) for item in indices):
        rows = {str(label): row for row, label in enumerate(labels)}
        if unknown := [str(item) for item in indices if item not in rows]:
            raise InputError(f"the id {unknown[0]!r} is unknown. Pass ids from .labels, or row numbers.")
        return np.array([rows[item] for item in indices])
    numbers = real_array(indices, "indices")
    if (bad := (numbers != np.round(numbers)) | (numbers < 0) | (numbers >= n)).any():
        raise InputError(
            f"indices[{bad.argmax()}] is {numbers[bad][0]:.15g}. Pass whole numbers from 0 to {n - 1}."
        )
    return numbers.astype(np.intp)
