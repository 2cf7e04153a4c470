"""Observations and linear constraints: checked, and gathered over successive calls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array
from sddroot.core.dominance import entry_of
from sddroot.core.errors import InputError, Remedy

Ids = Sequence[Any] | None

#: What a row is: an observation of one variable, any other observation, or a constraint, which is not data.
VARIABLE, LINEAR, CONSTRAINT = range(3)
# Two exact observations of one variable may differ by this share of their size.
AGREEMENT = 1e-12


@dataclass(frozen=True, eq=False)
class Evidence:
    """rows·x + covariates·β + noise = values, where the noise is independent. A variance of 0 makes a row exact."""

    rows: sp.csr_array
    values: Array
    variances: Array
    covariates: Array
    #: For each row, its kind. No two of the kind `VARIABLE` observe the same one.
    kinds: Array
    #: What merging and scaling rows has left out of their log-density.
    log_constant: float = 0.0

    @classmethod
    def of(cls, rows: sp.csr_array, values: Array, variances: Array, kind: int) -> "Evidence":
        return cls(rows, values, variances, np.empty((len(values), 0)), np.full(len(values), kind))

    @classmethod
    def none(cls, n: int) -> "Evidence":
        return cls.of(sp.csr_array((0, n)), np.empty(0), np.empty(0), LINEAR)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array) -> "Evidence":
        parts = self.rows, self.values, self.variances, self.covariates, self.kinds
        return Evidence(*(part[chosen] for part in parts))  # type: ignore[arg-type]

    def __add__(self, other: "Evidence") -> "Evidence":
        """Both share one β. Where one has no covariates, they are 0."""
        counts = sorted({self.covariates.shape[1], other.covariates.shape[1]} - {0}) or [0]
        if len(counts) > 1:
            raise InputError(
                f"there are {other.covariates.shape[1]} covariates, and the earlier observations had "
                f"{self.covariates.shape[1]}.",
                "They share their coefficients: pass the same columns, with 0 for none.",
            )
        both = self, other
        return Evidence(
            sp.vstack([self.rows, other.rows], "csr"),
            np.r_[self.values, other.values],
            np.r_[self.variances, other.variances],
            np.vstack(
                [part.covariates if part.covariates.size else np.zeros((len(part), *counts)) for part in both]
            ),
            np.r_[self.kinds, other.kinds],
            self.log_constant + other.log_constant,
        )

    @property
    def lengths(self) -> Array:
        """The number of variables in each row."""
        return np.diff(self.rows.indptr)

    @property
    def is_exact(self) -> Array:
        return self.variances == 0

    @property
    def is_fixing(self) -> Array:
        """Which rows observe one variable exactly."""
        return self.is_exact & (self.kinds == VARIABLE)

    @property
    def whitened(self) -> sp.csr_array:
        """The noisy rows, each over its standard deviation."""
        noisy = ~self.is_exact
        return scaled_rows(self.rows[noisy], self.variances[noisy] ** -0.5)

    def sizes(self, scale: Array) -> Array:
        """For each row, the largest term that it has when the variables are of this `scale`."""
        return largest_entries(self.rows @ sp.diags_array(scale))

    def are_precise(self, scale: Array) -> Array:
        """Which rows say more about one variable than all the other variables do."""
        return (self.lengths == 1) & (np.sqrt(self.variances) < self.sizes(scale))

    def with_variables(self, indices: Any, values: Any, noise: Any, labels: Ids) -> "Evidence":
        """With the arguments of `condition`. Noisy repeats merge into their mean, and an exact one overrules them."""
        n, earlier = self.rows.shape[1], self[self.kinds == VARIABLE]
        indices = _indices(indices, n, labels)
        values = np.r_[earlier.values, one_or_each(values, "values", len(indices), "index")]
        noise = one_or_each(noise, "noise_variance", len(indices), "index")
        _check_noise(noise, lambda at: name_of(indices[at], labels))
        noise = np.r_[earlier.variances, noise]
        unique, group = np.unique(np.r_[earlier.rows.indices, indices], return_inverse=True)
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
                f"{merged[group[at]]:.15g}.",
                Remedy("Drop one of them, or give them noise with {}.", keyword="noise_variance"),
            )
        repeated = np.bincount(group, minlength=len(unique)) > 1
        noisy, left = repeated[group] & ~exact, repeated & (totals < np.inf)
        scatter = log_normal((values - merged[group])[noisy], noise[noisy]) - log_normal(
            0.0, 1 / totals[left]
        )
        joined = (
            Evidence.of(selection(unique, n), merged, 1 / totals, VARIABLE) + self[self.kinds != VARIABLE]
        )
        return replace(joined, log_constant=self.log_constant + scatter)


def checked_observations(A: Any, y: Any, noise: Any, covariates: Any, n: int) -> Evidence:
    """The arguments of `observe`."""
    rows = checked_rows(A, n, "observation")
    count = rows.shape[0]
    noise = one_or_each(noise, "noise_variance", count, "row of A")
    _check_noise(noise, lambda at: f"observation {at}")
    columns = checked_covariates(
        np.empty((count, 0)) if covariates is None else covariates, count, "row of A"
    )
    return Evidence(rows, one_or_each(y, "y", count, "row of A"), noise, columns, np.full(count, LINEAR))


def checked_constraints(A: Any, b: Any, n: int) -> Evidence:
    """The arguments of `constrain`."""
    rows = checked_rows(A, n, "constraint")
    return Evidence.of(
        rows, one_or_each(b, "b", rows.shape[0], "row of A"), np.zeros(rows.shape[0]), CONSTRAINT
    )


def checked_rows(A: Any, n: int, each: str) -> sp.csr_array:
    """A new sparse matrix with n columns. A vector is one row."""
    A = A if sp.issparse(A) else real_array(A, "A")
    if A.ndim > 2 or (A.shape or (1,))[-1] != n:
        raise InputError(f"A has shape {A.shape}.", f"Pass shape (k, {n}), with one row for each {each}.")
    rows = sp.csr_array(A if A.ndim == 2 else A.reshape(1, n), copy=True)
    if rows.dtype.kind not in "biuf" or not np.isfinite(rows.data).all():
        row, column, value = entry_of(rows, int(np.argmin(np.isfinite(rows.data))))
        raise InputError(f"A[{row}, {column}] is {value}.", "Replace it with a finite real number.")
    rows = rows.astype(np.float64)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def checked_covariates(covariates: Any, count: int, each: str) -> Array:
    """A new matrix with a column for each covariate. A number stands for one that is constant."""
    columns = real_array(covariates, "covariates")
    if columns.ndim > 2 or (columns.ndim and len(columns) != count):
        raise InputError(
            f"covariates has shape {columns.shape}.", f"Pass shape ({count}, p): a row for each {each}."
        )
    return columns.copy() if columns.ndim == 2 else np.full(count, columns)[:, None]


def _check_noise(noise: Array, name: Callable[[int], str]) -> None:
    if (bad := (noise != 0) & ~((noise > 1e-300) & (noise < 1e300))).any():
        raise InputError(
            f"the noise variance of {name(int(bad.argmax()))} is {noise[bad][0]:g}.",
            "Pass a positive number within 1e±300, or 0 for an exact observation.",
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


def scaled_rows(rows: sp.csr_array, factors: Array) -> sp.csr_array:
    scaled = rows.copy()
    scaled.data *= np.repeat(factors, np.diff(rows.indptr))
    return scaled


def largest_entries(rows: sp.csr_array) -> Array:
    """In magnitude, for each row."""
    largest = np.zeros(rows.shape[0])
    np.maximum.at(largest, np.repeat(np.arange(len(largest)), np.diff(rows.indptr)), np.abs(rows.data))
    return largest


def one_or_each(values: Any, name: str, count: int, each: str) -> Array:
    """A new vector of `count` numbers, from one number or that many."""
    array = real_array(values, name)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {array.shape}.",
            f"Pass one number, or a vector of {count}: one for each {each}.",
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
        raise InputError(f"labels is not a list of ids: {error}.", f"Pass {n} strings or numbers.") from error
    if not len(ids) == distinct == n:
        raise InputError(
            f"there are {len(ids)} labels, {distinct} of them distinct.", f"Pass {n} distinct ones."
        )
    return ids


def name_of(index: int, labels: Ids) -> str:
    return f"variable {index}" if labels is None else f"variable {index} (id {labels[index]})"


def _indices(given: Any, n: int, labels: Ids) -> Array:
    try:
        indices = np.atleast_1d(given)
    except ValueError as error:
        raise InputError("indices has rows of different lengths.", "Pass a vector of row numbers.") from error
    if indices.ndim != 1:
        raise InputError(f"indices has shape {indices.shape}.", "Pass a vector; see numpy.ravel_multi_index.")
    if indices.dtype.kind == "b":
        if len(indices) != n:
            raise InputError(f"indices is a mask of length {len(indices)}.", f"Pass one of length {n}.")
        return np.flatnonzero(indices)
    if labels is not None and len(indices) and all(isinstance(item, str) for item in indices):
        rows = {str(label): row for row, label in enumerate(labels)}
        if unknown := [str(item) for item in indices if item not in rows]:
            raise InputError(f"the id {unknown[0]!r} is unknown.", "Pass ids from .labels, or row numbers.")
        return np.array([rows[item] for item in indices])
    numbers = real_array(indices, "indices")
    if (bad := (numbers != np.round(numbers)) | (numbers < 0) | (numbers >= n)).any():
        raise InputError(
            f"indices[{bad.argmax()}] is {numbers[bad][0]:.15g}.", f"Pass whole numbers from 0 to {n - 1}."
        )
    return numbers.astype(np.intp)
