"""What all the methods of a field rest on: its work, its factor, and what describes it."""

from functools import cached_property
from typing import Any

from sddroot.chains.factor import Factor
from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.progress import Progress, running
from sddroot.gaussian.prior import Distribution


class FieldState:
    n: int
    power: float
    mean: Array
    threads: int | None
    #: The work on the field's model. A field that has only a factor has none.
    _distribution: Distribution | None
    #: The covariates at every variable, in a field that `with_trend` made.
    _trend: Array | None = None
    #: The relative error of the prior's own scale, where that was estimated or rounded.
    _scale_error = 0.0
    #: The constructor's `progress`, for a factor that is made later.
    _progress: Progress = None

    @cached_property
    def factor(self) -> Factor:
        """The `Factor` C, with C Cᵀ near the covariance. It can have more than n columns."""
        with running(self.threads, self._progress or False):
            return Factor(self._needing_matrix("").factor, -self.power, self.threads)

    @cached_property
    def error(self) -> float:
        """The measured error of C Cᵀ."""
        error = self.factor.error + self._scale_error
        distribution = self._distribution
        return error if distribution and error <= distribution.model.settings.tol else self.factor.error

    def _needing_matrix(self, what: str) -> Distribution:
        if self._distribution is None:
            raise InputError(
                f"{what} needs the precision matrix, and this field has only a factor.",
                "Make the field from the matrix instead.",
            )
        if self._trend is not None and what:
            raise InputError(
                f"{what} is not defined for a field with its trend added.", "Call it before with_trend."
            )
        return self._distribution


def vectors_of(values: Any, name: str, length: int) -> tuple[Array, tuple[int, ...]]:
    """The vectors along the last axis as columns, and the shape of the other axes."""
    array = real_array(values, name)
    if array.shape[-1:] != (length,):
        raise InputError(
            f"{name} has shape {array.shape}.", f"Pass an array whose last axis has {length} entries."
        )
    return array.reshape(-1, length).T, array.shape[:-1]
