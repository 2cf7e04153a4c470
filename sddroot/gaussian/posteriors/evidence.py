"""Observations and linear constraints: checked, and gathered over successive calls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array
from sddroot.core.dominance import entry_of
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
    #: What merging repeats left out of the log-likelihood: their scatter round their mean.
    log_scatter: float = 0.0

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
        _check_noise(noise, lambda at: name_of(indices[at], labels))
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
        repeated = np.bincount(group, minlength=len(unique)) > 1
        noisy, left = repeated[group] & ~exact, repeated & (totals < np.inf)
        scatter = log_normal((values - merged[group])[noisy], noise[noisy]) - log_normal(
            0.0, 1 / totals[left]
        )
        return Observed(unique, merged, 1 / totals, self.log_scatter + scatter)


@dataclass(frozen=True, eq=False)
class Readings:
    """rows·x + covariates·β + noise = values, where the noise has these positive variances."""

    rows: sp.csr_array
    values: Array
    variances: Array
    covariates: Array

    @classmethod
    def of(cls, observed: Observed, n: int) -> "Readings":
        """The noisy ones of these observations."""
        noisy = observed.noisy
        return cls(selection(noisy.indices, n), noisy.values, noisy.variances, np.empty((len(noisy), 0)))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def whitened(self) -> sp.csr_array:
        return sp.csr_array(sp.diags_array(self.variances**-0.5) @ self.rows)

    def where(self, chosen: Array) -> "Readings":
        return Readings(
            self.rows[chosen], self.values[chosen], self.variances[chosen], self.covariates[chosen]
        )

    def __add__(self, other: "Readings") -> "Readings":
        """Both share one β. Where one has no covariates, they are 0."""
        counts = sorted({self.covariates.shape[1], other.covariates.shape[1]} - {0}) or [0]
        if len(counts) > 1:
            raise InputError(
                f"there are {other.covariates.shape[1]} covariates, and the earlier observations had "
                f"{self.covariates.shape[1]}. They share their coefficients: pass the same columns, with 0 for none."
            )
        both = self, other
        return Readings(
            sp.vstack([self.rows, other.rows], "csr"),
            np.r_[self.values, other.values],
            np.r_[self.variances, other.variances],
            np.vstack(
                [part.covariates if part.covariates.size else np.zeros((len(part), *counts)) for part in both]
            ),
        )


def checked_readings(A: Any, y: Any, noise: Any, covariates: Any, n: int) -> Readings:
    """The user's arguments to `observe`. Their variances may still be 0."""
    if not sp.issparse(A):
        A = np.atleast_2d(real_array(A, "A"))
    if A.ndim != 2 or A.shape[1] != n:
        raise InputError(f"A has shape {A.shape}. Pass shape (k, {n}), with one row for each observation.")
    rows = sp.csr_array(A, copy=True)
    if rows.dtype.kind not in "biuf" or not np.isfinite(rows.data).all():
        row, column, value = entry_of(rows, int(np.argmin(np.isfinite(rows.data))))
        raise InputError(f"A[{row}, {column}] is {value}. Replace it with a finite real number.")
    rows, count = rows.astype(np.float64), rows.shape[0]
    rows.sum_duplicates()
    rows.eliminate_zeros()
    noise = one_or_each(noise, "noise_variance", count, "row of A")
    _check_noise(noise, lambda at: f"observation {at}")
    columns = checked_covariates(
        np.empty((count, 0)) if covariates is None else covariates, count, "row of A"
    )
    if columns.size and not noise.all():
        raise InputError(
            f"observation {noise.argmin()} has no noise, which covariates do not allow. Give it a small noise_variance."
        )
    return Readings(rows, one_or_each(y, "y", count, "row of A"), noise, columns)


def checked_covariates(covariates: Any, count: int, each: str) -> Array:
    """A new matrix with a column for each covariate. A number stands for one that is constant."""
    columns = real_array(covariates, "covariates")
    if columns.ndim > 2 or (columns.ndim and len(columns) != count):
        raise InputError(
            f"covariates has shape {columns.shape}. Pass shape ({count}, p): a row for each {each}."
        )
    return columns.copy() if columns.ndim == 2 else np.full(count, columns)[:, None]


def _check_noise(noise: Array, name: Callable[[int], str]) -> None:
    if (bad := (noise != 0) & ~((noise > 1e-300) & (noise < 1e300))).any():
        raise InputError(
            f"the noise variance of {name(int(bad.argmax()))} is {noise[bad][0]:g}. "
            "Pass a positive number within 1e±300, or 0 for an exact observation."
        )


def log_normal(residuals: Array | float, variances: Array) -> float:
    """The log-density of independent normal noise."""
    with np.errstate(over="ignore"):
        return -float(((residuals / np.sqrt(variances)) ** 2 + np.log(2 * np.pi * variances)).sum()) / 2


def selection(indices: Array, n: int) -> sp.csr_array:
    """The rows of the identity at these indices."""
    return sp.csr_array(
        (np.ones(len(indices)), indices, np.arange(len(indices) + 1)), shape=(len(indices), n)
    )


@dataclass(frozen=True, eq=False)
class Constraints:
    """rows·x = values."""

    rows: Array
    values: Array
    #: The rows that are exact observations, and so count as data in the evidence.
    observed: tuple[int, ...] = ()

    @classmethod
    def none(cls, n: int) -> "Constraints":
        return cls(np.empty((0, n)), np.empty(0))

    def __len__(self) -> int:
        return len(self.values)

    def joined(self, A: Any, b: Any, *, observed: bool = False) -> "Constraints":
        """These and the user's."""
        n, size = self.rows.shape[1], float(np.prod(getattr(A, "shape", ()), dtype=float))
        require_memory(24 * size, "this matrix of constraints", "To fix single variables, call condition.")
        rows = real_array(A, "A")
        if rows.ndim not in (1, 2) or rows.shape[-1] != n:
            raise InputError(f"A has shape {rows.shape}. Pass one row of {n} numbers for each constraint.")
        rows = np.atleast_2d(rows)
        values = one_or_each(b, "b", len(rows), "row of A")
        data = (*self.observed, *range(len(self), len(self) + len(rows) * observed))
        return Constraints(np.vstack([self.rows, rows]), np.r_[self.values, values], data)

    @property
    def imposed(self) -> "Constraints":
        """Without the observations."""
        return Constraints(np.delete(self.rows, self.observed, 0), np.delete(self.values, self.observed))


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
